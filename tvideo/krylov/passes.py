"""One pass over Dask vectors: a task for each block, and a tree that adds up their sums."""

import math
import uuid
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef
from dask.typing import Key

from tvideo.algebra.arrays import Array, chunked, is_lazy
from tvideo.algebra.reductions import combine, inner
from tvideo.algebra.tree import sum_tree


def combination(
    name: str, tensors: Sequence[Array], weights: list[float], with_norm: bool
) -> tuple[da.Array, float]:
    """Compute and persist a weighted sum of tensors, and return it with its norm, or else NaN.

    The last tensor may be an operator's lazy result. The task that makes each of its blocks is
    fused with the sum, under `name`, so that the block never waits in memory.
    """
    *others, last = tensors = _aligned(tensors)
    if not all(layer.is_materialized() for layer in last.dask.layers.values()):
        (last,) = dask.optimize(last)  # fuses an operator that is written with array functions
    graph, token = _graph_of([*others, last]), uuid.uuid4().hex
    sums: list[Key] = []
    for index in np.ndindex(last.numblocks):
        blocks: list[Any] = [TaskRef((tensor.name, *index)) for tensor in (*others, last)]
        if isinstance(maker := graph[(last.name, *index)], Task):
            blocks[-1] = maker
        key = (f"{name}-{token}", *index)
        graph[key] = Task(key, combine, List(*blocks), weights)
        sums.append((f"partial-sum-{token}", *index))
        graph[sums[-1]] = Task(sums[-1], _inner_products, TaskRef(key), TaskRef(key))
    dtype = np.result_type(*(tensor.dtype for tensor in tensors))
    total = da.Array(graph, f"{name}-{token}", last.chunks, meta=np.empty((0,) * last.ndim, dtype))
    if not with_norm:
        return total.persist(optimize_graph=False), math.nan
    total, square = dask.persist(total, _summed(graph, sums, token), optimize_graph=False)
    return total, math.sqrt(square.compute(optimize_graph=False)[0])


def inner_products(tensors: Sequence[Array], other: Array) -> np.ndarray:
    """Compute the inner product of each tensor with `other`, in one task for each block."""
    tensors = _aligned([other, *tensors])
    graph, token = _graph_of(tensors), uuid.uuid4().hex
    sums: list[Key] = []
    for blocks in zip(*(flatten(tensor.__dask_keys__()) for tensor in tensors), strict=True):
        sums.append((f"inner-{token}", len(sums)))
        graph[sums[-1]] = Task(sums[-1], _inner_products, *map(TaskRef, blocks))
    return _summed(graph, sums, token).compute(optimize_graph=False)


def _aligned(tensors: Sequence[Array]) -> list[da.Array]:
    chunks = next(tensor.chunks for tensor in tensors if is_lazy(tensor))
    return [chunked(tensor, chunks) for tensor in tensors]


def _graph_of(tensors: Sequence[da.Array]) -> dict[Key, Any]:
    return {key: node for tensor in tensors for key, node in tensor.dask.items()}


def _summed(graph: dict[Key, Any], sums: list[Key], token: str) -> Any:
    tree, root = sum_tree(sums, token)
    return Delayed(root, graph | tree)


def _inner_products(other: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
    return np.array([inner(block, other) for block in blocks])
