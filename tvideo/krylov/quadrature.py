"""Gauss and Gauss-Radau bounds on the Tikhonov residual, and the weight that meets a bound."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgtsv

from tvideo.errors import InputError
from tvideo.krylov.result import Factorisation

_NEWTON_STEPS = 100


def residual_bounds(factorisation: Factorisation, weight: float) -> tuple[float, float]:
    """Bound the residual's norm for ``min |A(x) - start|^2 + weight |x|^2``.

    Parameters
    ----------
    factorisation : Factorisation
        The result of `golub_kahan` for A and start.
    weight : float
        The factor of the squared penalty, above 0.

    Returns
    -------
    lower, upper : float
        The roots of the Gauss and the Gauss-Radau rule. The upper is the residual of the solution
        within the basis.

    Raises
    ------
    InputError
        If the factorisation is not bidiagonal, or the weight is not above 0.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra, krylov
    >>> rng = np.random.default_rng(0)
    >>> a = rng.normal(size=(8, 8, 3)) + 10 * algebra.identity(8, 3)
    >>> b = rng.normal(size=(8, 2, 3))
    >>> lower, upper = krylov.residual_bounds(krylov.golub_kahan(a, b, 3), weight=50)
    >>> 0 < lower < upper < algebra.norm(b)
    True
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

    def extended(self, column: tuple[float, ...]) -> "Quadrature":
        """Return the problem after one more Golub-Kahan step, which gave alpha and beta."""
        return Quadrature(np.append(self.entries, column), self.norm)

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix of the Gauss-Radau rule and its right-hand side."""
        steps = len(self.entries) // 2
        matrix = np.eye(steps + 1, steps) * self.entries[::2]
        matrix += np.eye(steps + 1, steps, -1) * self.entries[1::2]
        return matrix, self.norm * np.eye(1, steps + 1)[0]

    def norms(self, weights: np.ndarray) -> np.ndarray:
        """Return two rows: the norms of the residual and of the solution at each weight."""
        pairs = [list(map(np.linalg.norm, self._solve(weight))) for weight in weights]
        return self.norm * np.transpose(pairs)

    def residual_share(self, weight: float) -> float:
        """Return ``inner(residual, rhs) / inner(rhs, rhs)`` at this weight."""
        return float(self._solve(weight)[0][0])

    def residual(self, weight: float) -> float:
        return self.norm * float(np.linalg.norm(self._solve(weight)[0]))

    def solution(self, weight: float) -> np.ndarray:
        return self.norm * self._solve(weight)[1]

    def weight_for(self, bound: float, start: float, least: float) -> float:
        """Find the weight, `least` or more, at which the residual is `bound`, from `start` down.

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
