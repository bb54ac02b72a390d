"""The Fourier domain of mode 3, where a T-product is one matrix product per slice."""

from typing import Any

import dask.array as da
import numpy as np
import scipy.fft
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from tvideo.algebra.arrays import Array, chunked, cut_like, inexact, is_lazy
from tvideo.algebra.tree import sum_tree

_TASK_BYTES = 2**27  # the most bytes of blocks that one task multiplies and adds up


def to_slices(tensor: Array, *, real: bool) -> Array:
    """Return the Fourier slices along a new first axis; if `real`, only ``depth // 2 + 1``."""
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
    """Return the matrix product of each pair of slices.

    On Dask, one `slice-product` task makes a block of the result if the blocks that it needs are
    small together. Otherwise several do, and `tree-sum` adds up their parts.
    """
    if not is_lazy(left, right):
        return left @ right
    # The shared axis takes the chunks of one operand, since merging both would make tiny chunks.
    shared = max(
        (a.chunks[axis] for a, axis in ((left, 2), (right, 1)) if is_lazy(a)),
        key=len,
    )
    rows = left.chunks[1] if is_lazy(left) else cut_like(shared, left.shape[1])
    columns = right.chunks[2] if is_lazy(right) else cut_like(shared, right.shape[2])
    depth, dtype = left.shape[:1], np.result_type(left.dtype, right.dtype)
    left, right = chunked(left, (depth, rows, shared)), chunked(right, (depth, shared, columns))
    pair_bytes = depth[0] * max(shared) * (max(rows) + max(columns)) * dtype.itemsize
    group = max(_TASK_BYTES // pair_bytes, 1)
    token = tokenize(left, right)
    name = f"{'slice-product' if group >= len(shared) else 'tree-sum'}-{token}"
    graph: dict[Any, Task] = {}
    for i, k in np.ndindex(len(rows), len(columns)):
        products = []
        for first in range(0, len(shared), group):
            pairs = range(first, min(first + group, len(shared)))
            blocks = [key for j in pairs for key in ((left.name, 0, i, j), (right.name, 0, j, k))]
            products.append(key := (f"slice-product-{token}", first, i, k))
            graph[key] = Task(key, _summed_products, *map(TaskRef, blocks))
        if len(products) > 1:
            tree, root = sum_tree(products, f"{token}-{i}-{k}")
            last = tree.pop(root)
            graph |= tree | {(name, 0, i, k): Task((name, 0, i, k), last.func, *last.args)}
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[left, right])
    return da.Array(layers, name, (depth, rows, columns), meta=np.empty((0, 0, 0), dtype))


def are_real(*tensors: Array) -> bool:
    return all(tensor.dtype.kind != "c" for tensor in tensors)


def _summed_products(*blocks: np.ndarray) -> np.ndarray:
    """Return ``a @ b + c @ d + ...`` for the blocks a, b, c, d and so on."""
    total = blocks[0] @ blocks[1]
    for left, right in zip(blocks[2::2], blocks[3::2], strict=True):
        total += left @ right
    return total
