"""What `restore` returns, and how it shows itself in a notebook."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvideo import media
from tvideo.display.notebook import result_html
from tvideo.display.plots import plot_report
from tvideo.methods.report import Report
from tvideo.pipeline.footage import Footage
from tvideo.pipeline.job import Job


@dataclass(frozen=True, eq=False)
class Result:
    """A restored video, and how it came about.

    Attributes
    ----------
    video
        Float on the pixel scale, unclipped, in the layout of the input and lazy where that was.
    report
        What was found and chosen.
    kernel
        The point-spread function that was undone: of several shots, that of the longest with one.
    """

    video: Any
    report: Report
    kernel: np.ndarray
    _footage: Footage = field(kw_only=True)
    _job: Job = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<tvideo.Result {self.video.shape}: {self.report}>"

    def plot(self) -> Any:
        """Return a Matplotlib figure of the blur over time, if it varies, and of the solve."""
        return plot_report(self.report, self._footage.analysis)

    def _repr_html_(self) -> str:
        """Compute the blocks that hold the few frames shown, and no others."""
        after = media.open_source(self.video, axes=self._job.options.axes).frames
        return result_html(self.report, self.kernel, self._job, self._footage, after)
