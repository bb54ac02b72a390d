"""Tikhonov regularisation by Golub-Kahan, with the weight from the discrepancy principle."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import attrgetter

import numpy as np

from tvideo.errors import InputError
from tvideo.krylov.golub_kahan import golub_kahan_steps
from tvideo.krylov.process import Direction
from tvideo.krylov.quadrature import Quadrature
from tvideo.krylov.result import Callback, Choice, Result, Step, Stop, stops
from tvideo.krylov.space import Vector
from tvideo.krylov.system import System, require_at_least

_CURVE = np.logspace(-3, 3, 49)  # the multiples of the chosen weight at which a curve is reported


@dataclass(frozen=True)
class DiscrepancySolver:
    """The paper's Golub-Kahan algorithm, in any space. `factor` scales the chosen weight."""

    noise_norm: float
    eta: float = 1.1
    max_steps: int = 500
    weight_limits: tuple[float, float] = (0.0, math.inf)
    factor: float = 1.0
    reorthogonalise: bool = False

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
        norms = radau.norms(weights)
        solution = self._summed(system, start, basis, radau, weight)
        choice = Choice("discrepancy", weight, weights, norms[0], norms)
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
        process = golub_kahan_steps(system.space, start, self.reorthogonalise)
        for extension in islice(process, self.max_steps):
            radau = radau.extended(extension.column)
            basis.append(extension.right)
            if len(residuals) >= system.space.spare_vectors and not self.reorthogonalise:
                basis.clear()
            del extension  # frees its tensors before the next step
            least = min(max(least, (precision * radau.entries[0]) ** 2), most)
            if bound < start.norm:
                weight = radau.gauss.weight_for(bound, weight, least)
            final = weight * self.factor
            residuals.append(radau.residual(final))
            iterate = partial(self._summed, system, start, basis, radau, final)
            if stops(callback, Step(len(residuals), final, residuals[-1], iterate)):
                return radau, final, residuals, Stop.CALLBACK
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
        self,
        system: System,
        start: Direction,
        basis: list[Direction],
        radau: Quadrature,
        weight: float,
    ) -> Vector:
        """Return the solution for a weight, recomputing the basis if it was not kept."""
        space, solution = system.space, system.guess
        process = golub_kahan_steps(space, start, norms=radau.entries.tolist())
        again = map(attrgetter("right"), process)
        weighted = map(_weighted, radau.solution(weight).tolist(), basis or again)
        at_once = len(basis) or max(space.spare_vectors, 1)
        while terms := list(islice(weighted, at_once)):
            solution = space.sum(terms if solution is None else [*terms, (1.0, solution)])
            del terms  # frees their tensors before the next step
        return solution


def _weighted(coefficient: float, direction: Direction) -> tuple[float, Vector]:
    return coefficient / direction.norm, direction.vector
