"""Linear maps between tensors, with exact adjoints."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from tvideo.algebra.arrays import Array, inexact
from tvideo.errors import InputError
from tvideo.krylov.space import ArraySpace, Space

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(ABC):
    """A real linear map from tensors of `domain_shape` to tensors of `range_shape`.

    To make one, set the two shapes and write `apply` and `adjoint`.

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

    @abstractmethod
    def apply(self, tensor: Array) -> Array:
        """The image of a NumPy or Dask array."""

    @abstractmethod
    def adjoint(self, tensor: Array) -> Array:
        """The map for which ``inner(apply(x), y) == inner(x, adjoint(y))``."""

    def space(self, like: Array) -> Space:
        """The vectors on which solvers run fastest, for data of this kind and precision."""
        return ArraySpace(self.apply, self.adjoint, like.dtype)

    def as_scipy(self, dtype: DTypeLike = np.float64) -> "LinearOperator":
        """A view on tensors flattened in C order, for the solvers of SciPy and PyLops."""
        from scipy.sparse.linalg import LinearOperator  # slow to import, and seldom needed

        return LinearOperator(
            (math.prod(self.range_shape), math.prod(self.domain_shape)),
            matvec=lambda x: np.asarray(self.apply(np.reshape(x, self.domain_shape))).ravel(),
            rmatvec=lambda y: np.asarray(self.adjoint(np.reshape(y, self.range_shape))).ravel(),
            dtype=np.dtype(dtype),
        )


def checked(tensor: Array, shape: tuple[int, ...]) -> Array:
    """As floats, if it has the shape that an operator needs."""
    tensor = inexact(tensor)
    if tensor.shape != tuple(shape):
        raise InputError(f"The tensor has shape {tensor.shape}; the operator needs {shape}.")
    if tensor.dtype.kind == "c":
        raise InputError("The tensor is complex; give its real and imaginary parts in turn.")
    return tensor
