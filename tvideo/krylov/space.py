"""The vector operations that solvers use. A new space, not a new solver, adds speed or scale."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dscal

from tvideo.algebra.arrays import Array, is_lazy
from tvideo.algebra.reductions import combine, inner
from tvideo.krylov import passes

Vector: TypeAlias = Any  # a space's form of a tensor, never changed once it is made
Terms: TypeAlias = Sequence[tuple[float, Vector]]
Map: TypeAlias = Callable[[Array], Array]

_MOST_SPARE_BYTES = 2**29  # the limit under any budget, since checkpoints must save them too


def spare_vectors(room: float, size: int) -> int:
    """Return how many vectors of `size` bytes a solver may keep in `room`, to save passes."""
    return max(int(min(room, _MOST_SPARE_BYTES) // size), 0)


class Space(ABC):
    """An operator A together with the vectors on its two sides.

    Each call is one pass over the data, and gives the norm of what it makes in the same pass.

    Attributes
    ----------
    precision
        The rounding error of the vectors' entries.
    spare_vectors
        How many vectors a solver may hold beyond those it needs, to save passes.
    """

    precision: float
    spare_vectors = 0

    @abstractmethod
    def product(
        self,
        scale: float,
        vector: Vector,
        plus: Terms = (),
        *,
        adjoint: bool = False,
        norm: float | None = None,
    ) -> tuple[Vector, float]:
        """Return ``scale * A(vector)`` plus the weighted vectors of `plus`, and its norm.

        A caller that knows the `norm` gives it, so that a cluster need not be waited for.
        """

    @abstractmethod
    def combine(self, terms: Terms) -> tuple[Vector, float]:
        """Return the sum of weighted vectors, and its norm."""

    @abstractmethod
    def inner(self, vectors: Sequence[Vector], other: Vector) -> np.ndarray:
        """Return the inner product of each of `vectors` with `other`."""

    def sum(self, terms: Terms) -> Vector:
        """Return the sum of weighted vectors, for callers that do not need its norm."""
        return self.combine(terms)[0]

    def enter(self, tensor: Array, *, domain: bool) -> Vector:
        """Convert a tensor of the operator's domain, or else of its range, to a vector."""
        return tensor

    def leave(self, vector: Vector, *, domain: bool) -> Array:
        return vector

    def norm(self, vector: Vector) -> float:
        return math.sqrt(self.inner([vector], vector)[0])


class ArraySpace(Space):
    """A space of NumPy or Dask arrays. Dask vectors are persisted, so graphs do not grow.

    `like` has the precision of the vectors, and `size` is the most entries that one has.
    """

    def __init__(self, apply: Map, adjoint: Map, like: Array, size: int = 0) -> None:
        self._apply, self._adjoint = apply, adjoint
        self.precision = float(np.finfo(like.dtype).eps)
        if size:
            self.spare_vectors = spare_vectors(math.inf, size * like.dtype.itemsize)

    def product(
        self,
        scale: float,
        vector: Vector,
        plus: Terms = (),
        *,
        adjoint: bool = False,
        norm: float | None = None,
    ) -> tuple[Vector, float]:
        image = self._adjoint(vector) if adjoint else self._apply(vector)
        total, measured = self._sum("slice-product", [*plus, (scale, image)], norm is None)
        return total, measured if norm is None else norm

    def combine(self, terms: Terms) -> tuple[Vector, float]:
        return self._sum("combine", terms)

    def sum(self, terms: Terms) -> Vector:
        return self._sum("combine", terms, with_norm=False)[0]

    def inner(self, vectors: Sequence[Vector], other: Vector) -> np.ndarray:
        if is_lazy(*vectors, other):
            return passes.inner_products(vectors, other)
        return np.array([inner(vector, other) for vector in vectors])

    def enter(self, tensor: Array, *, domain: bool) -> Vector:
        return tensor.persist() if is_lazy(tensor) else tensor

    def _sum(self, name: str, terms: Terms, with_norm: bool = True) -> tuple[Vector, float]:
        weights, vectors = [float(weight) for weight, _ in terms], [vector for _, vector in terms]
        if is_lazy(*vectors):
            return passes.combination(name, vectors, weights, with_norm)
        total = combine(vectors, weights)
        return total, math.sqrt(inner(total, total)) if with_norm else math.nan


class DiagonalSpace(Space):
    """A space of float64 vectors, whose operator multiplies them entrywise by `values`."""

    precision = float(np.finfo(np.float64).eps)

    def __init__(self, values: np.ndarray, spare_vectors: int = 0) -> None:
        self._values, self.spare_vectors = values, spare_vectors

    def product(
        self,
        scale: float,
        vector: Vector,
        plus: Terms = (),
        *,
        adjoint: bool = False,
        norm: float | None = None,
    ) -> tuple[Vector, float]:
        return self._sum(dscal(scale, self._values * vector), plus)

    def combine(self, terms: Terms) -> tuple[Vector, float]:
        return self._sum(terms[0][0] * terms[0][1], terms[1:])

    def inner(self, vectors: Sequence[Vector], other: Vector) -> np.ndarray:
        return np.array([ddot(vector, other) for vector in vectors])

    def _sum(self, total: np.ndarray, plus: Terms) -> tuple[Vector, float]:
        for weight, vector in plus:
            total = daxpy(vector, total, a=weight)
        return total, math.sqrt(ddot(total, total))
