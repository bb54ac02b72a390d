"""Linear maps between tensors, with exact adjoints."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from tvideo.algebra.arrays import Array, inexact
from tvideo.errors import InputError
from tvideo.krylov.space import ArraySpace, Map, Space

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(ABC):
    """A real linear map from tensors of `domain_shape` to tensors of `range_shape`.

    To make one, set the two shapes and write `apply` and `adjoint`. Operators compose as matrices
    do: ``A @ x`` applies one to an array, and ``A @ B``, ``A.T``, ``A + B`` and ``2 * A`` are
    operators again.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> class Doubling(krylov.Operator):
    ...     domain_shape = range_shape = (3,)
    ...
    ...     def apply(self, tensor):
    ...         return 2 * tensor
    ...
    ...     adjoint = apply
    >>> krylov.gmres(Doubling(), np.array([2.0, 4.0, 6.0])).solution.round(9)
    array([1., 2., 3.])
    """

    domain_shape: tuple[int, ...]
    range_shape: tuple[int, ...]
    __array_ufunc__ = None  # makes NumPy leave ``array @ operator`` to the methods below

    @abstractmethod
    def apply(self, tensor: Array) -> Array:
        """Return the image of a NumPy or Dask array."""

    @abstractmethod
    def adjoint(self, tensor: Array) -> Array:
        """Apply the map for which ``inner(apply(x), y) == inner(x, adjoint(y))``."""

    @cached_property
    def T(self) -> "Operator":
        """The adjoint, as an operator."""
        return _Composite(self.range_shape, self.domain_shape, self.adjoint, self.apply)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator) or hasattr(other, "matvec") or scipy.sparse.issparse(other):
            return _product(self, _adapted(other, None, self.domain_shape))
        return self.apply(checked(other, self.domain_shape))

    def __rmatmul__(self, other: Any) -> "Operator":
        return _product(_adapted(other, self.range_shape, None), self)

    def __add__(self, other: Any) -> "Operator":
        other = _adapted(other, self.domain_shape, self.range_shape)
        if (other.domain_shape, other.range_shape) != (self.domain_shape, self.range_shape):
            raise _mismatch("sum", self, other)
        return _Composite(
            self.domain_shape,
            self.range_shape,
            lambda x: self.apply(x) + other.apply(x),
            lambda y: self.adjoint(y) + other.adjoint(y),
        )

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, Real):
            raise InputError("An operator can be multiplied only by a real number; use @ instead.")
        factor = float(factor)  # a NumPy scalar would widen float32
        return _Composite(
            self.domain_shape,
            self.range_shape,
            lambda x: factor * self.apply(x),
            lambda y: factor * self.adjoint(y),
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1

    def __sub__(self, other: Any) -> "Operator":
        return self + -_adapted(other, self.domain_shape, self.range_shape)

    def __rsub__(self, other: Any) -> "Operator":
        return -self + other

    def space(self, like: Array) -> Space:
        """Return the vectors on which solvers run fastest, for data of this kind and precision."""
        return self.plain_space(like)

    def plain_space(self, like: Array) -> ArraySpace:
        """Return the space whose vectors are the tensors themselves."""
        return ArraySpace(self.apply, self.adjoint, like, math.prod(self.domain_shape))

    def as_scipy(self, dtype: DTypeLike = np.float64) -> "LinearOperator":
        """Return a view on tensors flattened in C order, for the solvers of SciPy and PyLops."""
        from scipy.sparse.linalg import LinearOperator  # slow to import, and seldom needed

        return LinearOperator(
            (math.prod(self.range_shape), math.prod(self.domain_shape)),
            matvec=lambda x: np.asarray(self.apply(np.reshape(x, self.domain_shape))).ravel(),
            rmatvec=lambda y: np.asarray(self.adjoint(np.reshape(y, self.range_shape))).ravel(),
            dtype=np.dtype(dtype),
        )


class _Composite(Operator):
    """An operator that is given by two functions."""

    def __init__(
        self, domain_shape: tuple[int, ...], range_shape: tuple[int, ...], apply: Map, adjoint: Map
    ) -> None:
        self.domain_shape, self.range_shape = tuple(domain_shape), tuple(range_shape)
        self._apply, self._adjoint = apply, adjoint

    def apply(self, tensor: Array) -> Array:
        return self._apply(tensor)

    def adjoint(self, tensor: Array) -> Array:
        return self._adjoint(tensor)


def _product(outer: Operator, inner: Operator) -> Operator:
    if outer.domain_shape != inner.range_shape:
        raise _mismatch("product", outer, inner)
    return _Composite(
        inner.domain_shape,
        outer.range_shape,
        lambda x: outer.apply(inner.apply(x)),
        lambda y: inner.adjoint(outer.adjoint(y)),
    )


def _mismatch(what: str, first: Operator, second: Operator) -> InputError:
    return InputError(
        f"Operators from {first.domain_shape} to {first.range_shape} and from "
        f"{second.domain_shape} to {second.range_shape} have no {what}; make their shapes fit."
    )


def _adapted(source: Any, domain_shape: Any, range_shape: Any) -> Operator:
    from tvideo.krylov.adapters import as_operator  # its classes derive from Operator

    return as_operator(source, domain_shape, range_shape)


def checked(tensor: Array, shape: tuple[int, ...]) -> Array:
    """Return a tensor as real floats, after checking that it has the shape an operator needs."""
    tensor = inexact(tensor)
    if tensor.shape != tuple(shape):
        raise InputError(f"The tensor has shape {tensor.shape}; the operator needs {shape}.")
    if tensor.dtype.kind == "c":
        raise InputError("The tensor is complex; give its real and imaginary parts in turn.")
    return tensor
