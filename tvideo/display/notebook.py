"""A restoration as HTML, for a notebook."""

import base64
import html

import numpy as np
from PIL import Image

from tvideo.display import sheets
from tvideo.methods.report import Report
from tvideo.spelling import spelled


def result_html(
    report: Report, kernel: np.ndarray, number: int, before: np.ndarray, after: np.ndarray
) -> str:
    """Show frame `number` before and after, the kernel, and a table of what was chosen."""
    white, side = sheets.white_of(before), max(kernel.shape)
    square = np.pad(kernel, [((side - n) // 2,) * 2 for n in kernel.shape])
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
        "notes": spelled(" ".join(report.estimate.notes)) if report.estimate else "",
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
