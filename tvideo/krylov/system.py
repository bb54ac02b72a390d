"""An equation as a solver meets it: checked, and moved into the operator's space."""

import math
from dataclasses import dataclass

import dask.array as da

from tvideo.algebra.arrays import Array, as_array, is_lazy
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked
from tvideo.krylov.space import Space, Vector
from tvideo.krylov.tproduct import TProductOperator

BREAKDOWN = 16  # a new direction this many roundings long, or less, is no direction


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


def system_of(
    operator: Operator | Array, rhs: Array, guess: Array = None, *, square: bool = False
) -> System:
    """For an operator, or a tensor that stands for the T-product with it."""
    if not isinstance(operator, Operator):
        rhs = as_array(rhs)
        operator = TProductOperator(operator, columns=rhs.shape[1] if rhs.ndim > 1 else 1)
    if square and operator.domain_shape != operator.range_shape:
        raise InputError(
            f"The operator maps {operator.domain_shape} to {operator.range_shape}, and Arnoldi "
            "needs a square one; use the Golub-Kahan functions."
        )
    rhs = checked(rhs, operator.range_shape)
    if guess is not None:
        guess = checked(guess, operator.domain_shape).astype(rhs.dtype, copy=False)
        if is_lazy(rhs, guess):
            rhs, guess = da.asarray(rhs), da.asarray(guess)
    space = operator.space(rhs)
    entered = None if guess is None else space.enter(guess, domain=True)
    return System(space, space.enter(rhs, domain=False), entered)


def finite(norm: float) -> float:
    if not math.isfinite(norm):
        raise InputError("The data or the operator holds NaN or infinity; replace those values.")
    return norm


def require_at_least(least: float, **values: float) -> None:
    for name, value in values.items():
        if not value >= least:
            raise InputError(f"{name} cannot be {value}; give {least} or more.")
