"""Inverse, t-SVD and t-QR: matrix factorisations of the Fourier slices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import delayed

from tvideo.algebra.arrays import Array, is_lazy, third_order
from tvideo.algebra.fourier import are_real, from_slices, to_slices
from tvideo.errors import InputError
from tvideo.options import switch


class TSVD(NamedTuple):
    """``a == tprod(tprod(u, s), transpose(v))``, with orthonormal u and v and f-diagonal s."""

    u: Array
    s: Array
    v: Array


class TQR(NamedTuple):
    """``a == tprod(q, r)``, with orthonormal q and upper triangular frontal slices in r."""

    q: Array
    r: Array


def inverse(a: Array) -> Array:
    """Return the inverse under the T-product.

    Parameters
    ----------
    a : array of shape (n, n, n3)
        A NumPy or Dask tensor.

    Returns
    -------
    array of shape (n, n, n3)
        Its T-product with `a` is the identity.

    Raises
    ------
    InputError
        If `a` is not square, or is singular to working precision (for Dask, once computed).

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.random.default_rng(0).normal(size=(3, 3, 5))
    >>> np.allclose(algebra.tprod(a, algebra.inverse(a)), algebra.identity(3, 5))
    True
    """
    a = third_order(a)
    if a.shape[0] != a.shape[1]:
        raise InputError(f"Shape {a.shape} has no inverse; give square frontal slices.")
    slices = to_slices(a, real=are_real(a))
    # Rounding in the transform is relative to the largest slice, so singularity is too.
    largest = abs(slices).sum(axis=1).max()
    return _by_slice(a, _inverse, [a.shape[:2]], slices, largest)[0]


def tsvd(a: Array, rank: int | None = None, *, full: bool = False) -> TSVD:
    """Return the singular value decomposition under the T-product.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.
    rank : int, optional
        Keep only so many tubes, which gives the best approximation of that tubal rank.
    full : bool, default False
        Make u and v square, and s of the shape of `a`.

    Returns
    -------
    u, s, v : array
        Orthonormal u and v, and f-diagonal s with ``min(n1, n2)`` tubes in falling order of norm.

    Raises
    ------
    InputError
        If `rank` is out of range, or is given with `full`.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.random.default_rng(0).normal(size=(4, 3, 5))
    >>> u, s, v = algebra.tsvd(a)
    >>> np.allclose(algebra.tprod(algebra.tprod(u, s), algebra.transpose(v)), a)
    True
    """
    a, full = third_order(a), switch("full", full)
    rows, columns, _ = a.shape
    most = min(rows, columns)
    if rank is not None and (full or not 1 <= rank <= most):
        raise InputError(f"The rank cannot be {rank} here; give 1 to {most}, without full=True.")
    left, right = (rows, columns) if full else (rank or most, rank or most)
    shapes = [(rows, left), (left, right), (columns, right)]
    return TSVD(*_by_slice(a, partial(_svd, left=left, right=right), shapes))


def tubal_rank(a: Array, tolerance: float | None = None) -> Array:
    """Count the singular tubes that are not negligible.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.
    tolerance : float, optional
        A tube counts if its norm is above this fraction of the first's. Default: rounding error.

    Returns
    -------
    int
        A lazy scalar for a Dask array.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.random.default_rng(0).normal(size=(4, 3, 5))
    >>> algebra.tubal_rank(algebra.tprod(a[:, :2], a[:2]))
    2
    """
    a = third_order(a)
    (tubes,) = _by_slice(a, _singular_values, [(min(a.shape[:2]), 1)])
    if tolerance is None:
        tolerance = max(a.shape) * float(np.finfo(tubes.dtype).eps)
    sizes = np.sqrt((abs(tubes) ** 2).sum(axis=(1, 2)))
    count = (sizes > tolerance * sizes[0]).sum()
    return count if is_lazy(count) else int(count)


def tqr(a: Array, *, full: bool = False) -> TQR:
    """Return the QR factorisation under the T-product.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.
    full : bool, default False
        Give q n1 columns rather than ``min(n1, n2)``.

    Returns
    -------
    q, r : array
        Orthonormal q, and r with upper triangular frontal slices.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.random.default_rng(0).normal(size=(4, 3, 5))
    >>> q, r = algebra.tqr(a)
    >>> np.allclose(algebra.tprod(q, r), a)
    True
    """
    a, full = third_order(a), switch("full", full)
    rows, columns, _ = a.shape
    kept = rows if full else min(rows, columns)
    factorise = partial(np.linalg.qr, mode="complete" if full else "reduced")
    return TQR(*_by_slice(a, factorise, [(rows, kept), (kept, columns)]))


def _by_slice(
    a: Array,
    factorise: Callable[..., Sequence[np.ndarray]],
    shapes: Sequence[tuple[int, int]],
    slices: Array = None,
    *arguments: Array,
) -> list[Array]:
    """Factorise each Fourier slice, and return the factors as tensors with these slice shapes.

    On Dask each slice is one task, and is held whole.
    """
    real, depth = are_real(a), a.shape[2]
    if slices is None:
        slices = to_slices(a, real=real)
    tasks = [partial(_factors, factorise, real and 2 * k % depth == 0) for k in range(len(slices))]
    if not is_lazy(slices):
        results = [task(matrix, *arguments) for task, matrix in zip(tasks, slices, strict=True)]
        stacks = [np.stack(factor) for factor in zip(*results, strict=True)]
        return [from_slices(stack, depth, real=real) for stack in stacks]
    matrices = da.rechunk(slices, (1, -1, -1)).to_delayed(optimize_graph=False).ravel()
    extras = [argument.to_delayed(optimize_graph=False).item() for argument in arguments]
    lazy = [
        delayed(task, name="factorise", pure=True)(matrix[0], *extras)
        for task, matrix in zip(tasks, matrices, strict=True)
    ]
    side = max(a.chunksize[:2])
    lazy_stacks = [
        da.stack([da.from_delayed(factors[i], shape, slices.dtype) for factors in lazy])
        for i, shape in enumerate(shapes)
    ]
    return [from_slices(each.rechunk((-1, side, side)), depth, real=real) for each in lazy_stacks]


def _factors(
    factorise: Callable[..., Sequence[np.ndarray]],
    real: bool,
    matrix: np.ndarray,
    *arguments: float,
) -> list[np.ndarray]:
    """Factorise one slice, in real arithmetic if `real`.

    The slices at frequency 0 and Nyquist need real factors, or the tensors would not be real.
    """
    factors = factorise(matrix.real if real else matrix, *arguments)
    return [factor.astype(matrix.dtype, copy=False) for factor in factors]


def _svd(matrix: np.ndarray, left: int, right: int) -> list[np.ndarray]:
    u, values, vh = np.linalg.svd(matrix, full_matrices=left != right)
    s = np.zeros((left, right), values.dtype)
    np.fill_diagonal(s, values[: min(left, right)])
    return [u[:, :left], s, vh[:right].conj().T]


def _singular_values(matrix: np.ndarray) -> list[np.ndarray]:
    return [np.linalg.svd(matrix, compute_uv=False)[:, None]]


def _inverse(matrix: np.ndarray, largest: float) -> list[np.ndarray]:
    singular = InputError("The tensor is singular to working precision; regularise it first.")
    try:
        result = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise singular from None
    if not np.linalg.norm(result, 1) * largest * np.finfo(matrix.dtype).eps < 1:
        raise singular
    return [result]
