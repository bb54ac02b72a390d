"""Matrices, tensors and the operators of SciPy and PyLops, as an `Operator`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse

from tvideo.algebra.arrays import Array, inexact, is_lazy
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked
from tvideo.krylov.tproduct import TProductOperator

Shape = Sequence[int]


def as_operator(
    source: Any, domain_shape: Shape | None = None, range_shape: Shape | None = None
) -> Operator:
    """Return a matrix, a tensor, or an operator of SciPy or PyLops as an `Operator`.

    The solvers call this themselves. Call it to compose such maps, or to give them shapes.

    Parameters
    ----------
    source : Operator, LinearOperator, sparse matrix or array
        A third-order tensor stands for the T-product with it. Anything else acts on tensors
        flattened in C order, or on each column of a matrix that has one row for each unknown.
    domain_shape, range_shape : tuple of int, optional
        The shapes of the argument and of the result. By default they are the `dims` and `dimsd`
        of a PyLops operator, the same as each other for a square map, and otherwise flat.

    Returns
    -------
    Operator
        On a Dask array, a dense matrix works block by block. A sparse matrix or a
        `LinearOperator` gets the whole array in one task.

    Raises
    ------
    InputError
        If `source` is complex or no linear map, or the shapes do not fit it.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> krylov.as_operator(np.ones((2, 6)), domain_shape=(2, 3)) @ np.ones((2, 3))
    array([6., 6.])
    """
    if isinstance(source, Operator):
        return source
    if not (hasattr(source, "matvec") or scipy.sparse.issparse(source)):
        source = inexact(source)
        if source.ndim == 3:
            known = tuple(domain_shape or range_shape or ())
            return TProductOperator(source, columns=known[1] if len(known) > 1 else 1)
    if len(source.shape) != 2:
        raise InputError(
            f"An operator cannot have shape {source.shape}; give a matrix, a tensor of "
            "(rows, columns, depth), a LinearOperator or an Operator."
        )
    if np.dtype(source.dtype).kind == "c":
        raise InputError("The operator is complex, and the solvers are real; give a real one.")
    return _Matrix(source, domain_shape, range_shape)


class _Matrix(Operator):
    """Wraps anything that has a shape of (rows, columns) and multiplies vectors."""

    def __init__(self, matrix: Any, domain_shape: Shape | None, range_shape: Shape | None) -> None:
        self._matrix = matrix
        rows, columns = map(int, matrix.shape)
        dims, dimsd = getattr(matrix, "dims", None), getattr(matrix, "dimsd", None)
        if domain_shape is None and range_shape is None:
            domain_shape = dims or (columns,)
        if domain_shape is None:
            domain_shape = _other_side(range_shape or (), rows, columns, dimsd, dims)
        if range_shape is None:
            range_shape = _other_side(domain_shape, columns, rows, dims, dimsd)
        self.domain_shape, self.range_shape = tuple(domain_shape), tuple(range_shape)
        count = math.prod(domain_shape) // columns
        if (math.prod(range_shape), math.prod(domain_shape)) != (rows * count, columns * count) or (
            count != 1 and (range_shape[0], domain_shape[0]) != (rows, columns)
        ):
            raise InputError(
                f"An operator of {rows} x {columns} cannot map shape {self.domain_shape} to "
                f"{self.range_shape}; give tensors with {columns} and {rows} entries."
            )

    def apply(self, tensor: Array) -> Array:
        return self._map(checked(tensor, self.domain_shape), self.range_shape, adjoint=False)

    def adjoint(self, tensor: Array) -> Array:
        return self._map(checked(tensor, self.range_shape), self.domain_shape, adjoint=True)

    def _map(self, tensor: Array, shape: tuple[int, ...], adjoint: bool) -> Array:
        matrix = self._matrix
        if is_lazy(tensor) and not isinstance(matrix, np.ndarray | da.Array):
            whole = dask.delayed(self._map)(tensor, shape, adjoint)
            return da.from_delayed(whole, shape, tensor.dtype)
        columns = tensor.reshape(matrix.shape[0 if adjoint else 1], -1)
        if hasattr(matrix, "matvec"):
            image = _by_column(matrix.rmatvec if adjoint else matrix.matvec, columns)
        else:
            image = (matrix.T if adjoint else matrix) @ columns
        return image.reshape(shape).astype(tensor.dtype, copy=False)


def _by_column(multiply: Callable[[np.ndarray], np.ndarray], columns: np.ndarray) -> np.ndarray:
    try:
        return np.stack([np.ravel(multiply(column)) for column in columns.T], axis=1)
    except NotImplementedError:
        raise InputError("The operator has no adjoint; give it `rmatvec`, or use gmres.") from None


def _other_side(
    shape: Shape, size: int, other_size: int, dims: Shape | None, other_dims: Shape | None
) -> Shape:
    """Return the shape on one side of a matrix, from the `shape` on its other side."""
    if dims and other_dims and tuple(shape) == tuple(dims):
        return other_dims
    if math.prod(shape) != size:  # several columns at once
        return other_size, *shape[1:]
    return shape if size == other_size else (other_size,)
