"""General-form Tikhonov: conjugate gradients, and the search for a weight that fits the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tvideo.krylov.descent import Iterate, Objective
from tvideo.krylov.result import Callback, Choice, Result, Step, Stop, stops
from tvideo.krylov.space import Vector

_LONGEST_JUMP = 10.0  # the factor between two trial weights, until the root is bracketed
_WIDEST_SEARCH = 1e12  # the factor between the first trial weight and any other
_USUAL_SLOPE = 0.3  # the log-log slope of residual against weight, until it is measured
_RESIDUAL_TOLERANCE = 2e-3  # relative to the noise's norm
_WEIGHT_OVER_RESIDUAL = 10  # the weight's relative tolerance, as a multiple of that
# The uncertainty allowed in a trial's residual, close to the root and far from it.
_FINEST, _COARSEST = 0.03, 0.3
# Lowering the weight must close this fraction of the gap to the noise's norm, or the search stops.
_LEAST_GAIN = 0.05


@dataclass
class GeneralSolver:
    """One solve of an `Objective`. Its steps are counted across all the weights that it tries."""

    objective: Objective
    max_steps: int
    callback: Callback | None = None
    _residuals: list[float] = field(default_factory=list)

    def for_weight(self, weight: float, rtol: float) -> Result:
        """Solve until the gradient has fallen by the factor `rtol`."""
        start = self.objective.clipped(self.objective.guess)
        bound = rtol * next(self.objective.iterates(0.0, start)).gradient
        found, stopped = self._descend(weight, start, lambda found: found.gradient <= bound)
        return Result(found.solution, len(self._residuals), weight, (*self._residuals,), stopped)

    def for_noise(
        self, noise_norm: float, limits: tuple[float, float], probe: Vector, rtol: float | None
    ) -> Result:
        """Find the weight whose solution leaves a residual of `noise_norm`.

        The residual grows with the weight, with or without bounds. The secant method finds the
        root in logarithms, and each trial starts from the solution of the one before.
        `probe` is white noise in the domain, which measures the penalty for the first trial.
        """
        data, x = self.objective.data, self.objective.clipped(self.objective.guess)
        start = next(self.objective.iterates(0.0, x))
        if stopped := _reason_not_to_start(start, noise_norm, limits[1]):
            return Result(x, 0, 0.0, (), stopped)
        noise_norm = max(noise_norm, data.precision * start.residual)
        penalty_gain = self.objective.penalty.product(1.0, probe)[1] / data.norm(probe) or 1.0
        # At this weight, the penalty is to the data's term as the noise is to the data.
        first = (start.gradient / start.residual / penalty_gain) ** 2 * noise_norm / start.residual
        weight = min(max(first, limits[0]), limits[1])
        least = max(limits[0], weight / _WIDEST_SEARCH)
        most = min(limits[1], weight * _WIDEST_SEARCH)
        tolerance = min(_RESIDUAL_TOLERANCE, math.inf if rtol is None else math.sqrt(rtol))
        trials: dict[float, tuple[float, float]] = {}

        def miss(residual: float) -> float:
            return math.log(max(residual / noise_norm, data.precision))

        def is_solved(found: Iterate) -> bool:
            if rtol is not None:
                return found.gradient <= rtol * start.gradient
            uncertainty = found.gradient / (math.sqrt(weight) * penalty_gain)
            allowed = min(max(abs(miss(found.residual)), _FINEST), _COARSEST) * noise_norm
            return found.solution is not x and uncertainty <= allowed

        while True:
            found, stopped = self._descend(weight, x, is_solved)
            x, trials[weight] = found.solution, (found.residual, found.size)
            if stopped in (Stop.CALLBACK, Stop.OUT_OF_STEPS):
                break
            misses = [(math.log(trial), miss(norms[0])) for trial, norms in trials.items()]
            stopped = Stop.CONVERGED
            if abs(misses[-1][1]) <= tolerance:
                break
            if (jump := _next_jump(misses)) is None:
                stopped = Stop.STAGNATED
                break
            following = min(max(weight * math.exp(jump), least), most)
            if following in trials or abs(jump) <= _WEIGHT_OVER_RESIDUAL * tolerance:
                stopped = Stop.WEIGHT_LIMIT if weight in (least, most) else Stop.CONVERGED
                break
            weight = following
        weights = np.array(sorted(trials))
        norms = np.array([trials[trial] for trial in weights]).T
        choice = Choice("discrepancy", weight, weights, norms[0], norms)
        return Result(x, len(self._residuals), weight, (*self._residuals,), stopped, choice)

    def _descend(
        self, weight: float, x: Vector, is_solved: Callable[[Iterate], bool]
    ) -> tuple[Iterate, Stop]:
        for number, found in enumerate(self.objective.iterates(weight, x)):
            if number:
                self._residuals.append(found.residual)
                solution = partial(getattr, found, "solution")
                if stops(
                    self.callback, Step(len(self._residuals), weight, found.residual, solution)
                ):
                    return found, Stop.CALLBACK
            if is_solved(found):
                return found, Stop.CONVERGED
            if len(self._residuals) >= self.max_steps:
                return found, Stop.OUT_OF_STEPS
        return found, Stop.STAGNATED


def _reason_not_to_start(start: Iterate, noise_norm: float, most_weight: float) -> Stop | None:
    if start.residual == 0:
        return Stop.ZERO_RHS
    if start.residual <= noise_norm and math.isinf(most_weight):
        return Stop.BOUND_ABOVE_DATA
    # Without a gradient, no step within the bounds lowers the residual.
    return Stop.STAGNATED if start.gradient == 0 else None


def _next_jump(misses: list[tuple[float, float]]) -> float | None:
    """Return the change of the weight's logarithm, or None if the noise's norm is out of reach.

    `misses` holds the logarithms of each trial's weight and of its residual over the noise's norm.
    """
    place, miss = misses[-1]
    longest, slope = math.log(_LONGEST_JUMP), _USUAL_SLOPE
    if len(misses) > 1:
        slope = (miss - misses[-2][1]) / (place - misses[-2][0])
    jump = -miss / slope if slope * longest > abs(miss) else -math.copysign(longest, miss)
    if across := [at - place for at, other in misses if other * miss < 0]:
        width = min(across, key=abs)
        return jump if 0 < jump / width < 1 else width / 2
    has_jumped_down = len(misses) > 1 and misses[-2][0] - place > longest / 2
    return None if has_jumped_down and slope * longest < _LEAST_GAIN * miss else jump
