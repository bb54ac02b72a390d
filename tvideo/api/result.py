"""What `restore` returns, and how it shows itself in a notebook."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvideo import media
from tvideo.display.notebook import result_html
from tvideo.display.plots import plot_report
from tvideo.estimation.sampling import centre
from tvideo.frames.pixels import to_float
from tvideo.methods.report import Report

_SHOWN_PIXELS = 640 * 360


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
        The point-spread function that was undone.
    """

    video: Any
    report: Report
    kernel: np.ndarray
    _source: media.Video = field(kw_only=True)
    _axes: str | None = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<tvideo.Result {self.video.shape}: {self.report}>"

    def plot(self) -> Any:
        """A Matplotlib figure of the convergence, and of the curve that chose the weight."""
        return plot_report(self.report)

    def _repr_html_(self) -> str:
        """Computes the block that holds the middle frame, and no other."""
        report, number = self.report, self.report.shape[0] // 2
        tile = centre(report.shape, _SHOWN_PIXELS)
        before, after = (
            to_float(
                frames.blocks(slice(number, number + 1), [tile])[0].compute()[
                    0, : self._source.colours
                ]
            )
            for frames in (
                self._source.frames,
                media.open_source(self.video, axes=self._axes).frames,
            )
        )
        return result_html(report, self.kernel, number, before, after)
