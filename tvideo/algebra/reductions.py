"""Inner products and linear combinations of tensors of any order."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import ArrayLike

from tvideo.algebra.arrays import Array, as_array, chunked, inexact, is_lazy
from tvideo.algebra.tree import sum_tree
from tvideo.errors import InputError

_SLAB = 1 << 15  # values widened to float64 at a time, so that the copies stay in cache


def inner(a: Array, b: Array) -> Array:
    """Return the Frobenius inner product: the sum of the products of all entries.

    It is accumulated in float64. For complex tensors it is the real part of the Hermitian product.

    Parameters
    ----------
    a, b : array
        NumPy or Dask tensors of one shape, of any order.

    Returns
    -------
    float
        For Dask arrays a lazy scalar, tree-reduced from one partial sum a block.

    Raises
    ------
    InputError
        If the shapes differ.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> algebra.inner(np.ones((2, 3, 4)), np.full((2, 3, 4), 0.5))
    12.0
    """
    a, b = as_array(a), as_array(b)
    if a.shape != b.shape:
        raise InputError(f"Shapes {a.shape} and {b.shape} have no inner product; make them equal.")
    if not is_lazy(a, b):
        return _dot(a, b)
    chunks = (a if is_lazy(a) else b).chunks
    partial = da.map_blocks(
        _block_dot,
        chunked(a, chunks),
        chunked(b, chunks),
        chunks=tuple((1,) * len(sizes) for sizes in chunks),
        meta=np.empty((0,) * a.ndim),
        token="partial-sum",
    )
    token = tokenize(partial)
    graph, root = sum_tree(list(flatten(partial.__dask_keys__())), token)
    name = f"inner-{token}"
    graph[name,] = Task((name,), np.sum, TaskRef(root))
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[partial])
    return da.Array(layers, name, (), np.float64)


def norm(a: Array) -> Array:
    """Return the Frobenius norm.

    Parameters
    ----------
    a : array
        A NumPy or Dask tensor of any order.

    Returns
    -------
    float
        A lazy scalar for a Dask array.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> algebra.norm(np.array([[[3, 4]]]))
    5.0
    """
    return inner(a, a) ** 0.5


def diamond(a: Sequence[Array] | Array, b: Sequence[Array] | Array, width: int = 0) -> Array:
    """Return the diamond product: the matrix of the inner products of two sets of tensors.

    Parameters
    ----------
    a, b : sequence of arrays, or array
        Each is a list of tensors, or one tensor that holds them side by side.
    width : int, optional
        The number of columns of each tensor, where they are held side by side.

    Returns
    -------
    array
        Entry (i, j) is ``inner(a[i], b[j])``.

    Raises
    ------
    InputError
        If the tensors differ in shape, or `width` does not divide the columns.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> ones = np.ones((2, 2, 1))
    >>> algebra.diamond([ones], [ones, 2 * ones])
    array([[4., 8.]])
    """
    rows = [[inner(left, right) for right in _members(b, width)] for left in _members(a, width)]
    return da.block(rows) if is_lazy(*(x for row in rows for x in row)) else np.array(rows)


def combine(tensors: Sequence[Array] | Array, weights: ArrayLike) -> Array:
    """Return the linear combination of tensors: the sum of ``weights[j] * tensors[j]``.

    Parameters
    ----------
    tensors : sequence of arrays, or array
        A list of tensors, or one tensor that holds them side by side.
    weights : array_like
        One weight for each tensor, or a matrix with one row for each.

    Returns
    -------
    array or list of arrays
        For a matrix, one combination for each of its columns, in the form that `tensors` has.

    Raises
    ------
    InputError
        If the tensors differ in shape, or their number is not that of the weights.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> algebra.combine([np.ones((1, 1, 2)), np.array([[[0, 1]]])], [2, 3])
    array([[[2., 5.]]])
    """
    weights = np.asarray(weights)
    if weights.ndim not in (1, 2) or weights.size == 0:
        raise InputError(f"Weights cannot have shape {weights.shape}; give a vector or a matrix.")
    joined = _is_joined(tensors)
    members = _members(tensors, as_array(tensors).shape[1] // len(weights) if joined else 0)
    if len(members) != len(weights):
        raise InputError(f"{len(members)} tensors have {len(weights)} weights; give one each.")
    if weights.ndim == 2:
        columns = [combine(members, column) for column in weights.T]
        return np.concatenate(columns, axis=1) if joined else columns
    members = [inexact(member) for member in members]
    if not is_lazy(*members):
        return _weighted_sum(*members, weights=weights.tolist())
    chunks = next(member.chunks for member in members if is_lazy(member))
    dtype = np.result_type(*(member.dtype for member in members), *weights.tolist())
    return da.map_blocks(
        _weighted_sum,
        *(chunked(member, chunks) for member in members),
        weights=weights.tolist(),
        meta=np.empty((0,) * len(chunks), dtype),
        token="combine",
    )


def _is_joined(tensors: Sequence[Array] | Array) -> bool:
    return isinstance(tensors, np.ndarray | da.Array) and tensors.ndim == 3


def _members(tensors: Sequence[Array] | Array, width: int) -> list[Array]:
    if _is_joined(tensors):
        joined = as_array(tensors)
        if width < 1 or joined.shape[1] % width:
            raise InputError(
                f"{joined.shape[1]} columns do not split into tensors of width {width}; "
                "give a width that divides them, or a list of tensors."
            )
        return [joined[:, start : start + width] for start in range(0, joined.shape[1], width)]
    members = [as_array(tensor) for tensor in tensors]
    if len(shapes := {member.shape for member in members}) != 1:
        raise InputError(f"The tensors have shapes {sorted(shapes)}; give some, of one shape.")
    return members


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    wide = np.result_type(a.dtype, b.dtype, np.float64)
    same = a is b
    a = a.ravel()
    b = a if same else b.ravel()
    total = 0.0
    for start in range(0, a.size, _SLAB):
        left = a[start : start + _SLAB].astype(wide, copy=False)
        right = left if same else b[start : start + _SLAB].astype(wide, copy=False)
        total += float(np.vdot(left, right).real)
    return total


def _block_dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.full((1,) * a.ndim, _dot(a, b))


def _weighted_sum(*members: np.ndarray, weights: list[float]) -> np.ndarray:
    """Return the weighted sum. The weights are Python floats, so that float32 is not widened."""
    total = np.empty(members[0].shape, np.result_type(*members, *weights))
    flat, sources = total.reshape(-1), [member.ravel() for member in members]
    for start in range(0, flat.size, 4 * _SLAB):
        part = slice(start, start + 4 * _SLAB)
        np.multiply(sources[0][part], weights[0], out=flat[part])
        for weight, source in zip(weights[1:], sources[1:], strict=True):
            flat[part] += source[part] if weight == 1 else weight * source[part]
    return total
