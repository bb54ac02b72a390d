"""What NumPy and Dask arrays have in common, and the checks on a third-order tensor."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from tvideo.errors import InputError

Array: TypeAlias = Any  # a NumPy or a Dask array; results are lazy if any argument is
Chunks: TypeAlias = tuple[tuple[int, ...], ...]


def is_lazy(*arrays: Array) -> bool:
    return any(isinstance(array, da.Array) for array in arrays)


def as_array(array: Any) -> Array:
    return array if is_lazy(array) else np.asarray(array)


def inexact(array: Any) -> Array:
    """Return an array as float32 or wider, so that arithmetic neither wraps nor overflows."""
    array = as_array(array)
    if array.dtype.kind in "fc" and array.dtype.itemsize >= 4:
        return array
    if array.dtype.kind not in "biuf":
        raise InputError(f"A tensor cannot hold {array.dtype}; give an array of numbers.")
    return array.astype(np.float32 if array.dtype.kind == "f" else np.float64)


def chunked(array: Array, chunks: Chunks) -> da.Array:
    """Return a Dask array with these chunks. A NumPy array is not hashed for its name."""
    return array.rechunk(chunks) if is_lazy(array) else da.from_array(array, chunks, name=False)


def cut_like(sizes: tuple[int, ...], length: int) -> tuple[int, ...]:
    """Return `sizes` if they add up to `length`, and otherwise as many even parts of it."""
    if sum(sizes) == length:
        return sizes
    return tuple(map(len, np.array_split(range(length), min(len(sizes), length))))


def chunks_like(like: da.Array, shape: Sequence[int]) -> Chunks:
    """Return chunks for `shape` that follow those of `like`, with the last axes matched."""
    sizes = ((1,),) * len(shape) + like.chunks
    return tuple(map(cut_like, sizes[len(sizes) - len(shape) :], shape))


def third_order(array: Any) -> Array:
    array = as_array(array)
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(
            f"A tensor cannot have shape {array.shape}; give (rows, columns, depth), none empty."
        )
    return array
