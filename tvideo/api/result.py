"""What `restore` returns, and how it shows itself in a notebook."""

import base64
import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image

from tvideo import media
from tvideo.api import sheets
from tvideo.blur.pixels import to_float
from tvideo.methods.report import Report
from tvideo.methods.sampling import centre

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
        from tvideo.api.plots import plot_report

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
        white, side = sheets.white_of(before), max(self.kernel.shape)
        square = np.pad(self.kernel, [((side - n) // 2,) * 2 for n in self.kernel.shape])
        figures = [
            _figure(sheets.picture_of(before, white), f"before (frame {number})", "flex:1 1 240px"),
            _figure(sheets.picture_of(after, white), "after", "flex:1 1 240px"),
            _figure(
                sheets.picture_of(square[None], square.max()),
                f"kernel, {side} px",
                "width:96px;image-rendering:pixelated",
            ),
        ]
        blur, (count, channels, height, width) = report.blur, report.shape
        if report.estimate:
            blur += f" (estimated, confidence {report.estimate.confidence:.0%})"
        facts = {
            "video": f"{count} frames of {width} x {height}, {channels} channels",
            "blur": blur,
            "noise": f"{255 * report.noise:.2g}/255 ({report.noise_source})",
            "method": f"{report.method}, {report.boundary} boundary, strength {report.strength:g}",
            "weight": f"{report.weight:.3g}",
            "steps": f"{report.steps}: {report.stopped}",
            "notes": " ".join(report.estimate.notes) if report.estimate else "",
        }
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in facts.items()
            if text
        )
        strip = '<div style="display:flex;flex-wrap:wrap;gap:8px;max-width:1400px">'
        return f"<div>{strip}{''.join(figures)}</div><table>{rows}</table></div>"


def _figure(picture: Image.Image, caption: str, style: str) -> str:
    content = base64.b64encode(sheets.png(picture)).decode()
    return (
        f'<figure style="margin:0;{style}"><img alt="{caption}" style="width:100%" '
        f'src="data:image/png;base64,{content}"><figcaption>{caption}</figcaption></figure>'
    )
