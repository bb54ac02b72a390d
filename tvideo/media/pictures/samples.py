"""Conversions that several picture formats share. Pictures are (channel, y, x)."""

import base64

import numpy as np

from tvideo.frames.pixels import full_scale, round_into


def upright(picture: np.ndarray, orientation: int) -> np.ndarray:
    """Turn the last two axes as an EXIF orientation asks."""
    if orientation in (5, 6, 7, 8):
        picture = picture.swapaxes(-1, -2)
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return picture[..., :: -1 if rows else 1, :: -1 if columns else 1]


def stretched(samples: np.ndarray, white: int, dtype: type[np.integer]) -> np.ndarray:
    """Scale samples from the range 0 to `white` to the full range of `dtype`."""
    scaled = samples.astype(np.uint32) * np.uint32(np.iinfo(dtype).max)
    return ((scaled + white // 2) // white).clip(max=np.iinfo(dtype).max).astype(dtype)


def times_alpha(picture: np.ndarray, power: int) -> np.ndarray:
    """Premultiply colours by the last channel (`power` 1), or undo that (-1).

    Wholly transparent pixels are left alone, so that undoing and redoing gives the same integers.
    """
    alpha = picture[-1] / np.float64(full_scale(picture.dtype))
    result = picture.copy()
    round_into(picture[:-1] * np.where(alpha > 0, alpha, 1) ** power, result[:-1])
    return result


def as_text(content: bytes | str | None) -> str | None:
    """Return content as base64, in which `VideoInfo` keeps binary metadata, or None if empty."""
    content = content.encode() if isinstance(content, str) else content
    return base64.b64encode(content).decode() if content else None
