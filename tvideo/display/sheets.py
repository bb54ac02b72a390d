"""Pictures side by side, each with its caption."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tvideo.frames.pixels import to_dtype

_USUAL_BRIGHTEST = 0.1, 1.5  # data whose maximum is outside this range has its own scale
_GAP, _LINE, _TEXT = 10, 19, 14
_PAPER, _INK, _MARK = (24, 24, 27), (236, 236, 236), (255, 196, 0)


@dataclass(frozen=True)
class Panel:
    """A captioned picture. `frame` is (channel, y, x) on the pixel scale, with no alpha."""

    frame: np.ndarray
    caption: Sequence[str]
    marked: bool = False


def picture_of(frame: np.ndarray, white: float = 1) -> Image.Image:
    """Return an RGB image of a frame. Unless it has three channels, their mean is shown as grey."""
    shown = frame if len(frame) == 3 else frame.mean(axis=0, dtype=np.float32)[None].repeat(3, 0)
    return Image.fromarray(to_dtype(shown / white, np.uint8).transpose(1, 2, 0))


def white_of(frame: np.ndarray) -> float:
    """Return the value to show as white: 1, or the maximum if the data is on another scale."""
    brightest = float(frame.max())
    least, most = _USUAL_BRIGHTEST
    return brightest if brightest > most or 0 < brightest < least else 1


def sheet(rows: Sequence[Sequence[Panel | None]], title: str = "", least_width: int = 300) -> bytes:
    """Return a PNG of the panels. Small ones are enlarged by a whole factor, unsmoothed."""
    panels = [panel for row in rows for panel in row if panel]
    font, white = ImageFont.load_default(_TEXT), white_of(panels[0].frame)
    height, width = panels[0].frame.shape[1:]
    zoom = max(least_width // max(width, height), 1)
    longest = max(font.getlength(line) for panel in panels for line in panel.caption)
    step_x = int(max(zoom * width, longest)) + _GAP
    step_y = zoom * height + _LINE * max(len(panel.caption) for panel in panels) + 2 * _GAP
    top = _GAP + (_LINE + _GAP) * bool(title)
    across = max(step_x * max(map(len, rows)), int(font.getlength(title)) + _GAP) + _GAP
    page = Image.new("RGB", (across, top + step_y * len(rows) - _GAP), _PAPER)
    pen = ImageDraw.Draw(page)
    pen.text((_GAP, _GAP), title, _INK, font)
    for i, j in np.ndindex(len(rows), max(map(len, rows))):
        if j < len(rows[i]) and (panel := rows[i][j]):
            x, y = _GAP + j * step_x, top + i * step_y
            size = (zoom * width, zoom * height)
            page.paste(
                picture_of(panel.frame, white).resize(size, Image.Resampling.NEAREST), (x, y)
            )
            for number, line in enumerate(panel.caption):
                place = (x, y + size[1] + 4 + number * _LINE)
                pen.text(place, line, _MARK if panel.marked else _INK, font)
    return png(page)


def png(picture: Image.Image) -> bytes:
    content = io.BytesIO()
    picture.save(content, "PNG")
    return content.getvalue()
