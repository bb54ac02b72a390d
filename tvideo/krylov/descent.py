"""Conjugate gradients for Tikhonov problems with a penalty operator, bounds or a preconditioner."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.errors import InputError
from tvideo.krylov.space import Space, Vector
from tvideo.krylov.system import finite

_HALVINGS = 30  # the most times that a step is halved when projection onto the bounds spoils it
_SUFFICIENT = 1e-2  # a step must give this fraction of the decrease that the slope predicts


class Iterate(NamedTuple):
    """An iterate x, with the norms of its residual, its penalty and its projected gradient."""

    solution: Vector
    residual: float
    size: float
    gradient: float


@dataclass(frozen=True)
class Objective:
    """The objective ``|A(x) - rhs|^2 + weight |L(x - guess)|^2``, for x within bounds.

    Attributes
    ----------
    data, penalty
        The spaces of A and L. Their vectors are the tensors themselves, so that the bounds apply.
    preconditioner
        For a weight, the space of an approximate inverse of ``A^T A + weight L^T L``.
    """

    data: Space
    penalty: Space
    rhs: Vector
    guess: Vector
    bounds: tuple[Array, Array] | None = None
    preconditioner: Callable[[float], Space] | None = None

    def clipped(self, tensor: Array) -> Vector:
        """Return the nearest tensor within the bounds."""
        if self.bounds is not None:
            tensor = np.minimum(np.maximum(tensor, self.bounds[0]), self.bounds[1])
        return self.data.sum([(1.0, tensor)])

    def iterates(self, weight: float, x: Vector) -> Iterator[Iterate]:
        """Yield `x` and then ever better solutions, until rounding allows no further progress.

        Without bounds this is preconditioned CGLS. With them, entries that are pressed against a
        bound are held still, each step is projected onto the bounds, and the Polak-Ribiere
        formula restarts the directions when that spoils their conjugacy.
        """
        data, penalty = self.data, self.penalty
        inverse = self.preconditioner and self.preconditioner(weight)
        misfit, residual = data.product(-1.0, x, [(1.0, self.rhs)])
        rough, size = penalty.product(1.0, data.sum([(1.0, x), (-1.0, self.guess)]))
        direction, previous, energy = None, None, 0.0
        while True:
            pulled, _ = penalty.product(-weight, rough, adjoint=True)
            downhill, gradient = data.product(1.0, misfit, [(1.0, pulled)], adjoint=True)
            free = self._free(x, downhill)
            if free is not None:
                downhill, gradient = data.combine([(1.0, free * downhill)])
            yield Iterate(x, finite(residual), size, finite(gradient))

            scaled = inverse.product(1.0, downhill)[0] if inverse else downhill
            if direction is None:
                terms, energy = [(1.0, scaled)], data.inner([downhill], scaled)[0]
                slope = energy
            else:
                slope, overlap = data.inner([downhill, previous], scaled)
                beta = max((slope - overlap) / energy, 0.0)
                carried = beta * data.inner([direction], downhill)[0]
                terms, energy = [(1.0, scaled)], slope
                if slope + carried > 0:  # otherwise the sum would lead uphill
                    terms, slope = [*terms, (beta, direction)], slope + carried
            if energy <= 0:
                if gradient and inverse:
                    raise InputError(
                        "The preconditioner is not positive definite; give a symmetric "
                        "approximation of the inverse of A.T @ A + weight * L.T @ L."
                    )
                return
            direction, previous = data.sum(terms), downhill
            if free is not None:
                direction = data.sum([(1.0, free * direction)])
            if (move := self._move(weight, x, direction, downhill, slope)) is None:
                return
            x, length, image, bend = move
            misfit, residual = data.combine([(1.0, misfit), (-length, image)])
            rough, size = penalty.combine([(1.0, rough), (length, bend)])

    def _free(self, x: Vector, downhill: Vector) -> Array | None:
        """Return which entries are not pressed against a bound, or None without bounds."""
        if self.bounds is None:
            return None
        return np.where(downhill > 0, x < self.bounds[1], x > self.bounds[0])

    def _move(
        self, weight: float, x: Vector, direction: Vector, downhill: Vector, slope: float
    ) -> tuple[Vector, float, Vector, Vector] | None:
        """Return the next x, then t, A(s) and L(s) for the step ``t * s``; or None if stuck."""

        def images(step: Vector) -> tuple[Vector, Vector, float]:
            (image, a), (bend, b) = self.data.product(1.0, step), self.penalty.product(1.0, step)
            return image, bend, a**2 + weight * b**2

        image, bend, curvature = images(direction)
        if curvature == 0 or math.isinf(length := float(slope / curvature)):
            return None
        if self.bounds is None:
            return self.data.sum([(1.0, x), (length, direction)]), length, image, bend
        for _ in range(_HALVINGS):
            moved = self.clipped(x + length * direction)
            step, distance = self.data.combine([(1.0, moved), (-1.0, x)])
            if distance == 0:
                break
            image, bend, curvature = images(step)
            if curvature / 2 < (1 - _SUFFICIENT) * self.data.inner([step], downhill)[0]:
                return moved, 1.0, image, bend
            length /= 2
        return None
