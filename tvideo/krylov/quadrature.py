"""Gauss and Gauss-Radau bounds on the Tikhonov residual, and the weight that meets a bound."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgtsv

from tvideo.errors import InputError
from tvideo.krylov.result import Factorisation

_NEWTON_STEPS = 100


def residual_bounds(factorisation: Factorisation, weight: float) -> tuple[float, float]:
    """Bounds on the residual's norm for ``min |A(x) - start|^2 + weight |x|^2``.

    The lower is the root of the Gauss rule and the upper that of the Gauss-Radau rule, both from
    the result of `golub_kahan`. The upper is the residual of the solution within its basis.
    """
    matrix = factorisation.matrix
    if not weight > 0 or np.triu(matrix, 1).any():
        raise InputError("The bounds need the result of golub_kahan and a weight above 0.")
    if factorisation.steps == 0:
        return factorisation.norm, factorisation.norm
    entries = np.zeros(2 * factorisation.steps)
    entries[::2], entries[1 : 2 * len(matrix) - 2 : 2] = np.diag(matrix), np.diag(matrix, -1)
    radau = Quadrature(entries, factorisation.norm)
    return radau.gauss.residual(weight), radau.residual(weight)


@dataclass(frozen=True)
class Quadrature:
    """The Tikhonov problem of a lower bidiagonal matrix C, with right-hand side ``norm * e1``.

    Attributes
    ----------
    entries
        alpha_1, beta_2, alpha_2, ...: an odd count gives the square C of the Gauss rule, an even
        count the C with one more row of the Gauss-Radau rule.

    Notes
    -----
    With d the root of the weight, the residual r and the solution y solve
    ``[[d I, C], [C^T, -d I]] [r / d, y] = [b, 0]``. With r and y interleaved this is tridiagonal,
    with `entries` beside the diagonal: linear in cost, and conditioned like C, not like C C^T.
    """

    entries: np.ndarray
    norm: float

    @property
    def gauss(self) -> "Quadrature":
        return Quadrature(self.entries[:-1], self.norm)

    def residual(self, weight: float) -> float:
        return self.norm * float(np.linalg.norm(self._solve(weight)[0]))

    def solution(self, weight: float) -> np.ndarray:
        return self.norm * self._solve(weight)[1]

    def weight_for(self, bound: float, start: float, least: float) -> float:
        """The weight, `least` or more, at which the residual is `bound`; `start` is above it.

        Newton's method on 1 / residual as a function of 1 / weight. That is concave and nearly
        linear, so the iterates approach from one side, and fast.
        """
        if self.residual(least) >= bound:
            return least
        target, weight = bound / self.norm, start
        if math.isinf(weight):
            weight = self.entries[0] ** 2 * target / (1 - target)
        for _ in range(_NEWTON_STEPS):
            residual, solution = self._solve(weight)
            size = float(np.linalg.norm(residual))
            slope = weight**2 * float(solution @ self._solve(weight, residual)[1])
            change = size**2 * (size / target - 1) / slope
            if change * weight < 1e-13:
                break
            weight = 1 / (1 / weight + change)
        return max(float(weight), least)

    def _solve(self, weight: float, rhs: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        root = math.sqrt(weight)
        diagonal, right = np.full(len(self.entries) + 1, root), np.zeros(len(self.entries) + 1)
        diagonal[1::2] = -root
        if rhs is None:
            right[0] = 1
        else:
            right[::2] = rhs
        both = dgtsv(self.entries, diagonal, self.entries, right)[3]
        return root * both[::2], both[1::2]
