"""A caller's equation, checked and converted to the operator's space."""

import math
from dataclasses import dataclass
from typing import Any

from tvideo.algebra.arrays import Array, as_array, chunked, chunks_like, is_lazy
from tvideo.errors import InputError
from tvideo.krylov.adapters import as_operator
from tvideo.krylov.operator import Operator, checked
from tvideo.krylov.space import Space, Vector

BREAKDOWN = 16  # a new direction of at most this many rounding errors counts as zero


@dataclass(frozen=True)
class System:
    """``A(x) = rhs`` in a space, with an initial guess or None for zero."""

    space: Space
    rhs: Vector
    guess: Vector = None

    def residual(self, solution: Vector) -> tuple[Vector, float]:
        if solution is None:
            residual, norm = self.rhs, self.space.norm(self.rhs)
        else:
            residual, norm = self.space.product(-1.0, solution, [(1.0, self.rhs)])
        return residual, finite(norm)

    def or_zero(self, solution: Vector) -> Vector:
        return self.space.product(0.0, self.rhs, adjoint=True)[0] if solution is None else solution


@dataclass(frozen=True)
class Equation:
    """``A(x) = rhs`` for the caller's tensors, with an initial guess or None for zero."""

    operator: Operator
    rhs: Array
    guess: Array

    def system(self, *, plain: bool = False) -> System:
        """Move into the operator's fastest space or, if `plain`, that of the tensors themselves."""
        space = (self.operator.plain_space if plain else self.operator.space)(self.rhs)
        guess = None if self.guess is None else space.enter(self.guess, domain=True)
        return System(space, space.enter(self.rhs, domain=False), guess)


def equation_of(source: Any, rhs: Array, guess: Array = None, *, square: bool = False) -> Equation:
    """Check a caller's arguments. `source` is anything that `as_operator` takes."""
    rhs = as_array(rhs)
    operator = as_operator(source, None, rhs.shape)
    if square and operator.domain_shape != operator.range_shape:
        raise InputError(
            f"The operator maps {operator.domain_shape} to {operator.range_shape}, and Arnoldi "
            "needs a square one; use the Golub-Kahan functions."
        )
    rhs = checked(rhs, operator.range_shape)
    if guess is not None:
        guess = checked(guess, operator.domain_shape).astype(rhs.dtype, copy=False)
        if is_lazy(guess) and not is_lazy(rhs):
            rhs = chunked(rhs, chunks_like(guess, rhs.shape))
        elif is_lazy(rhs) and not is_lazy(guess):
            guess = chunked(guess, chunks_like(rhs, guess.shape))
    return Equation(operator, rhs, guess)


def finite(norm: float) -> float:
    if not math.isfinite(norm):
        raise InputError("The data or the operator holds NaN or infinity; replace those values.")
    return norm


def require_at_least(least: float, **values: float) -> None:
    for name, value in values.items():
        if not value >= least:
            raise InputError(f"{name} cannot be {value}; give {least} or more.")
