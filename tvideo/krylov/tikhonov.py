"""Tikhonov regularisation by Golub-Kahan, with the weight from the discrepancy principle."""

import math
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.errors import InputError
from tvideo.krylov.golub_kahan import golub_kahan_steps
from tvideo.krylov.operator import Operator
from tvideo.krylov.process import Direction
from tvideo.krylov.quadrature import Quadrature
from tvideo.krylov.result import Callback, Choice, Result, Step, Stop
from tvideo.krylov.space import Vector
from tvideo.krylov.system import System, require_at_least, system_of

_CURVE = np.logspace(-3, 3, 49)


def golub_kahan_tikhonov(
    operator: Operator | Array,
    rhs: Array,
    noise_norm: float,
    *,
    guess: Array = None,
    eta: float = 1.1,
    max_steps: int = 500,
    weight_limits: tuple[float, float] = (0.0, math.inf),
    callback: Callback | None = None,
) -> Result:
    """Minimise ``|A(x) - rhs|^2 + weight |x - guess|^2``, so that the residual is the noise.

    Parameters
    ----------
    operator : Operator or array
        The linear map A. A tensor stands for the T-product with it.
    rhs : array
        The right-hand side, as a NumPy or Dask tensor.
    noise_norm : float
        A bound on the Frobenius norm of the noise in `rhs`.
    guess : array, optional
        What the penalty pulls towards. Default: zero.
    eta : float, default 1.1
        The safety factor: the residual may end at `eta` times `noise_norm`.
    max_steps : int, default 500
        The most steps to take.
    weight_limits : pair of float, default (0, inf)
        The least and the greatest weight allowed. Equal limits fix the weight.
    callback : callable, optional
        Called with a `Step` after every step.

    Returns
    -------
    Result
        The `solution`, lazy where `rhs` is, and how the solver went.

    Raises
    ------
    InputError
        If a shape does not fit, or a setting is out of range.

    Notes
    -----
    After each step Newton's method finds the weight at which the Gauss rule, a lower bound on
    the residual, equals `noise_norm`. It is accepted once the Gauss-Radau rule, an upper bound,
    is within `eta` of that. The basis is not kept: the steps are then run again to sum the
    solution, so that memory does not depend on their number.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra, krylov
    >>> rng = np.random.default_rng(0)
    >>> a = rng.normal(size=(8, 8, 3)) + 10 * algebra.identity(8, 3)
    >>> b = rng.normal(size=(8, 2, 3))
    >>> result = krylov.golub_kahan_tikhonov(a, b, noise_norm=0.5)
    >>> 0.5 <= algebra.norm(algebra.tprod(a, result.solution) - b) <= 1.1 * 0.5
    True
    """
    solver = DiscrepancySolver(noise_norm, eta, max_steps, weight_limits)
    system = system_of(operator, rhs, guess)
    result = solver.solve(system, callback)
    return replace(result, solution=system.space.leave(result.solution, domain=True))


@dataclass(frozen=True)
class DiscrepancySolver:
    """`golub_kahan_tikhonov` in any space. The chosen weight is multiplied by `factor`."""

    noise_norm: float
    eta: float = 1.1
    max_steps: int = 500
    weight_limits: tuple[float, float] = (0.0, math.inf)
    factor: float = 1.0

    def __post_init__(self) -> None:
        require_at_least(0, noise_norm=self.noise_norm)
        require_at_least(1, eta=self.eta, max_steps=self.max_steps)
        least, most = self.weight_limits
        if not (0 <= least <= most and most > 0 and math.isfinite(least)):
            raise InputError(f"weight_limits cannot be {least, most}; give 0 <= least <= most.")

    def solve(self, system: System, callback: Callback | None = None) -> Result:
        start = Direction(*system.residual(system.guess))
        if start.norm == 0:
            return Result(system.or_zero(system.guess), 0, 0.0, (), Stop.ZERO_RHS)
        if self.noise_norm >= start.norm and math.isinf(self.weight_limits[1]):
            return Result(system.or_zero(system.guess), 0, 0.0, (), Stop.BOUND_ABOVE_DATA)
        basis: list[Direction] = []
        radau, weight, residuals, stopped = self._choose(system, start, basis, callback)
        if not residuals:
            return Result(system.or_zero(system.guess), 0, 0.0, (), stopped)
        weights = weight * _CURVE
        curve = np.array([radau.residual(trial) for trial in weights])
        solution = _summed(system, start, basis, radau.solution(weight))
        choice = Choice("discrepancy", weight, weights, curve)
        return Result(solution, len(residuals), weight, tuple(residuals), stopped, choice)

    def _choose(
        self, system: System, start: Direction, basis: list[Direction], callback: Callback | None
    ) -> tuple[Quadrature, float, list[float], Stop]:
        """Take steps until a weight is accepted. Fills `basis` if the space has room for it."""
        precision = system.space.precision
        bound = max(self.noise_norm, precision * start.norm)
        least, most = self.weight_limits
        radau, weight = Quadrature(np.empty(0), start.norm), most
        residuals: list[float] = []
        for extension in islice(golub_kahan_steps(system.space, start), self.max_steps):
            radau = Quadrature(np.append(radau.entries, extension.column), start.norm)
            basis.append(extension.right)
            if len(residuals) >= system.space.spare_vectors:
                basis.clear()
            del extension  # or its tensors would outlive the next step
            least = min(max(least, (precision * radau.entries[0]) ** 2), most)
            if bound < start.norm:
                weight = radau.gauss.weight_for(bound, weight, least)
            final = weight * self.factor
            residuals.append(radau.residual(final))
            if callback is not None:
                callback(Step(len(residuals), final, residuals[-1]))
            if all(self._is_tight(radau, trial) for trial in {weight, final}):
                stopped = Stop.WEIGHT_LIMIT if weight in self.weight_limits else Stop.CONVERGED
                return radau, final, residuals, stopped
        if len(residuals) == self.max_steps:
            return radau, weight * self.factor, residuals, Stop.OUT_OF_STEPS
        if residuals and bound < start.norm:  # the Gauss-Radau rule is now exact
            weight = radau.weight_for(bound, weight, least)
            residuals[-1] = radau.residual(weight * self.factor)
        return radau, weight * self.factor, residuals, Stop.BREAKDOWN

    def _is_tight(self, radau: Quadrature, weight: float) -> bool:
        return radau.residual(weight) <= self.eta * radau.gauss.residual(weight)


def _summed(
    system: System, start: Direction, basis: list[Direction], coefficients: np.ndarray
) -> Vector:
    """Return the guess plus the weighted basis, which is made again unless it was kept."""
    space, solution = system.space, system.guess
    directions = iter(basis) if basis else map(attrgetter("right"), golub_kahan_steps(space, start))
    # Other rounding may meet a breakdown sooner, and then nothing is left to add.
    weighted = map(_weighted, coefficients.tolist(), directions)
    while terms := list(islice(weighted, max(space.spare_vectors, 1))):
        solution, _ = space.combine(terms if solution is None else [*terms, (1.0, solution)])
        del terms  # or its tensors would outlive the next step
    return solution


def _weighted(coefficient: float, direction: Direction) -> tuple[float, Vector]:
    return coefficient / direction.norm, direction.vector
