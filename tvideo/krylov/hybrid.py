"""Hybrid LSQR: a rule chooses a weight for the projected problem, which reveals the noise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import chdtri

from tvideo.krylov.golub_kahan import golub_kahan_steps
from tvideo.krylov.process import Direction
from tvideo.krylov.quadrature import Quadrature
from tvideo.krylov.result import Choice
from tvideo.krylov.rules import Rule, best_weight, gcv
from tvideo.krylov.space import Space, Vector
from tvideo.krylov.system import System

_FIRST_STEPS = 4
_GROWTH = 1.25  # the factor on the step count between choices of the weight, which are costly
_SETTLED = 0.01  # the estimate has settled when three in a row agree to this relative spread
_CONFIDENCE = 0.999
_LARGER_WEIGHTS = 25


@dataclass(frozen=True)
class NoiseEstimator:
    """Estimates the norm of the noise in a system's right-hand side, in any space.

    Golub-Kahan runs on the data, and on white noise beside it. At the weight that the rule
    chooses, the data's residual is nearly all noise, and the second run tells what fraction of the
    noise that weight leaves. Their ratio is the estimate, and the steps end when it has settled.
    """

    rule: Rule
    max_steps: int
    reorthogonalise: bool = False

    def estimate(
        self, system: System, noise: Vector, on_step: Callable[[], object]
    ) -> tuple[float, Choice | None]:
        """Return the estimate, and the rule's last choice unless no step could be taken."""
        space, start = system.space, Direction(*system.residual(system.guess))
        probe = Direction(noise, space.norm(noise))
        runs = zip(self._run(space, start), self._run(space, probe), strict=True)
        estimates: list[float] = []
        choice, due = None, _FIRST_STEPS
        for steps, (data, white) in enumerate(islice(runs, self.max_steps), 1):
            on_step()
            if not (len(data.entries) and len(white.entries)):
                return start.norm, None
            if steps < min(due, self.max_steps):
                continue
            choice, due = self._choose(data, white), math.ceil(steps * _GROWTH)
            least = max(choice.weight, (space.precision * data.entries[0]) ** 2)
            estimates.append(_noise_norm(data, white, least))
            if len(estimates) > 2 and np.ptp(estimates[-3:]) <= _SETTLED * estimates[-1]:
                break
        return min(estimates[-1], start.norm), choice

    def _run(self, space: Space, start: Direction) -> Iterator[Quadrature]:
        """Yield the projected problem after each step. After a breakdown it stays the same."""
        projected = Quadrature(np.empty(0), start.norm)
        for extension in golub_kahan_steps(space, start, self.reorthogonalise):
            yield (projected := projected.extended(extension.column))
        while True:
            yield projected

    def _choose(self, data: Quadrature, white: Quadrature) -> Choice:
        if getattr(self.rule, "func", self.rule) is not gcv:
            return self.rule(*data.dense())

        # The projected matrix has few rows, so its own trace says little. White noise gives the
        # whole problem's trace instead, as in Golub and von Matt's GCV for large problems.
        def score(weights: np.ndarray) -> np.ndarray:
            return np.array([(data.residual(w) / white.residual_share(w)) ** 2 for w in weights])

        values = np.linalg.svd(data.dense()[0], compute_uv=False)
        least = max(values[-1] ** 2 / 100, (values[0] * np.finfo(float).eps) ** 2)
        choice = best_weight("gcv", score, least, values[0] ** 2, zooms=1)
        return replace(choice, norms=data.norms(choice.weights))


def _noise_norm(data: Quadrature, white: Quadrature, least: float) -> float:
    """Return the noise's norm, from the residuals at the weight `least` or a larger one.

    In a small problem, a rule may choose a weight that leaves too few degrees of freedom to measure
    the noise by. So the weight is the one that gives the least upper confidence limit.
    """
    weights = np.geomspace(least, max(least, data.entries[0] ** 2), _LARGER_WEIGHTS)
    left = white.norms(weights)[0]
    estimates = data.norms(weights)[0] * white.norm / left
    freedom = np.maximum(left**2, 1)  # the white noise has unit variance
    return float(estimates[np.argmin(estimates**2 * freedom / chdtri(freedom, _CONFIDENCE))])
