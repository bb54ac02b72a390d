"""What `restore` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvideo.media import Video
from tvideo.methods.report import Report


@dataclass(frozen=True, eq=False)
class Result:
    video: Any
    report: Report
    kernel: np.ndarray = field(repr=False)
    _source: Video = field(repr=False)
    _axes: str | None = field(repr=False)
