"""Mode 3 in the Fourier domain, where a T-product is one matrix product a slice."""

import dask.array as da
import numpy as np
import scipy.fft

from tvideo.algebra.arrays import Array, inexact, is_lazy
from tvideo.algebra.tree import FAN_IN


def to_slices(tensor: Array, *, real: bool) -> Array:
    """The Fourier slices, stacked first. If `real`, only the ``depth // 2 + 1`` that differ."""
    tensor = inexact(tensor)
    transform = scipy.fft.rfft if real else scipy.fft.fft
    if not is_lazy(tensor):
        return np.ascontiguousarray(transform(np.moveaxis(tensor, 2, 0), axis=0))
    rows, columns, (depth,) = (tubes := tensor.rechunk({2: -1})).chunks
    dtype = np.result_type(tensor.dtype, np.complex64)
    return tubes.transpose(2, 0, 1).map_blocks(
        transform,
        axis=0,
        token="mode-fft",
        chunks=((depth // 2 + 1 if real else depth,), rows, columns),
        meta=np.empty((0, 0, 0), dtype),
    )


def from_slices(slices: Array, depth: int, *, real: bool) -> Array:
    transform = scipy.fft.irfft if real else scipy.fft.ifft
    if not is_lazy(slices):
        return transform(np.moveaxis(slices, 0, 2), n=depth, axis=2)
    rows, columns, _ = (tubes := slices.rechunk({0: -1}).transpose(1, 2, 0)).chunks
    dtype = np.finfo(slices.dtype).dtype if real else slices.dtype
    return tubes.map_blocks(
        transform,
        n=depth,
        axis=2,
        token="mode-fft",
        chunks=(rows, columns, (depth,)),
        meta=np.empty((0, 0, 0), dtype),
    )


def slice_product(left: Array, right: Array) -> Array:
    """The matrix product of each pair of slices."""
    if not is_lazy(left, right):
        return left @ right
    # The shared axis is cut as one operand has it: the union of two ragged cuts makes slivers.
    shared = max(
        (a.chunks[axis] for a, axis in ((left, 2), (right, 1)) if is_lazy(a)),
        key=len,
    )
    left = da.asarray(left).rechunk({0: -1, 2: shared})
    right = da.asarray(right).rechunk({0: -1, 1: shared})
    dtype = np.result_type(left.dtype, right.dtype)
    partial = da.blockwise(
        _partial_product,
        "jsik",
        left,
        "sij",
        right,
        "sjk",
        token="slice-product",
        adjust_chunks={"j": 1},
        meta=np.empty((0, 0, 0, 0), dtype),
    )
    return da.reduction(
        partial, np.sum, np.sum, 0, dtype=dtype, split_every=FAN_IN, name="tree-sum"
    )


def are_real(*tensors: Array) -> bool:
    return all(tensor.dtype.kind != "c" for tensor in tensors)


def _partial_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left @ right)[None]
