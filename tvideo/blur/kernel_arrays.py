"""Conversion of arrays in the usual layouts to a centred kernel that sums to 1."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from tvideo.blur import psf
from tvideo.errors import InputError, TVideoWarning

MAX_VALUES = 2**27  # room for a kernel padded to an 8K colour frame

_ROUND_OFF = 1e-12  # taps below this fraction of the largest are round-off
_SMALLEST_FRAME = 64  # a kernel with sides this long may have been padded to a frame's size
_COLOUR_TOLERANCE = 0.2  # a grey kernel's channels differ by at most this fraction of its peak


def as_kernel(values: ArrayLike) -> np.ndarray:
    """Return the normalised kernel that a row, a table or a grey picture with channels holds."""
    check_size(getattr(values, "shape", ()))
    try:
        taps = np.asarray(values)
    except ValueError:
        raise InputError("The kernel's rows differ in length; make them equal.") from None
    if taps.dtype.kind not in "biuf" or taps.ndim == 0:
        raise InputError(
            "The kernel is no table of real numbers; give one, or a blur such as 'gaussian:2'."
        )
    if taps.ndim > 2:
        taps = np.atleast_2d(taps.squeeze())
    if taps.ndim == 3 and 2 <= taps.shape[2] <= 4:
        taps = grey_taps(taps)
    if taps.ndim == 2 and min(taps.shape) >= _SMALLEST_FRAME and np.isfinite(taps).all():
        taps = _without_padding(taps)
    return psf.normalised(taps)


def grey_taps(picture: np.ndarray) -> np.ndarray:
    """Return the taps in a grey picture of shape (y, x, channel), multiplied by any alpha."""
    has_alpha = picture.shape[2] in (2, 4)
    colours = picture[..., :-1] if has_alpha else picture
    grey = colours.mean(axis=2, dtype=np.float64)
    if np.abs(colours[..., 0] - grey).max() + np.abs(colours[..., -1] - grey).max() > (
        _COLOUR_TOLERANCE * np.abs(grey).max()
    ):
        raise InputError(
            "The kernel's channels differ, as in a colour plot or a stack; give one grey table."
        )
    if not has_alpha or picture[..., -1].min() == picture[..., -1].max():
        return grey
    # Black on a transparent background is stored in alpha alone.
    return picture[..., -1] * (grey if grey.any() else 1.0)


def _without_padding(taps: np.ndarray) -> np.ndarray:
    """Return a frame-sized kernel without its round-off, centred if it was laid out for an FFT."""
    if taps.dtype.kind == "f":
        taps = np.where(np.abs(taps) > _ROUND_OFF * np.abs(taps).max(), taps, 0)
    rows, columns = np.nonzero(taps)
    height, width = taps.shape
    in_corners = (np.minimum(rows, height - rows) < height / 4) & (
        np.minimum(columns, width - columns) < width / 4
    )
    if not rows.size or not in_corners.all():
        return taps
    if np.ptp(rows) > height / 2 or np.ptp(columns) > width / 2:
        _warn("The kernel wraps round the corners; its first tap is taken as its centre.")
        return np.fft.fftshift(taps)
    _warn("The kernel lies in a corner of its padding; the middle of its taps is taken as centre.")
    return taps[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"The kernel has shape {shape}, over {MAX_VALUES:,} values; crop it.")


def _warn(message: str) -> None:
    warnings.warn(message, TVideoWarning, stacklevel=2)
