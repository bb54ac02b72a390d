"""The pixel scale: integers stand for 0 to 1 over their full range, floats for themselves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike


def working_dtype(dtype: DTypeLike) -> np.dtype:
    """Return float64 for 64-bit pixels, and otherwise float32.

    The squares of small int64 counts need the range of float64.
    """
    given = np.dtype(dtype)
    return np.dtype(np.float64 if given.itemsize >= 8 else np.float32)


def full_scale(dtype: DTypeLike) -> float:
    """Return the stored value that stands for 1."""
    given = np.dtype(dtype)
    return float(np.iinfo(given.name).max) if given.kind in "iu" else 1.0


def to_float(pixels: np.ndarray) -> np.ndarray:
    """Return pixels on the pixel scale, in the working precision. The result may be `pixels`."""
    dtype = working_dtype(pixels.dtype)
    if pixels.dtype.kind in "iu":
        return np.divide(pixels, full_scale(pixels.dtype), dtype=dtype)
    return pixels.astype(dtype, copy=False)


def to_dtype(pixels: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Convert pixels to another type. Integers are rounded and clipped; floats are not."""
    target = np.dtype(dtype)
    if pixels.dtype == target:
        return pixels
    if target.kind == "f":
        return to_float(pixels).astype(target, copy=False)
    exact = np.float32 if target.itemsize <= 2 else np.float64
    result = np.empty_like(pixels, target)
    round_into(np.multiply(to_float(pixels), full_scale(target), dtype=exact), result)
    return result


def round_into(values: np.ndarray, out: np.ndarray, limits: Sequence[int] = ()) -> None:
    """Round into `out`, overwriting `values`. Integers are clipped to `limits` or their range."""
    if out.dtype.kind in "iu":
        values = values.astype(float, copy=False) if out.itemsize >= 4 else values
        least, most = limits or (np.iinfo(out.dtype.name).min, np.iinfo(out.dtype.name).max)
        np.rint(values.clip(least, most, out=values), out=values)
    out[...] = values
