"""Rules that choose the Tikhonov weight of a small problem without knowing the noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tvideo.errors import InputError
from tvideo.krylov.result import Choice
from tvideo.options import switch

Rule = Callable[[np.ndarray, np.ndarray], Choice]

_GRID = 81
_ZOOMS = 5


class SmallProblem:
    """``min |matrix y - rhs|^2 + weight |y|^2``, through the SVD."""

    def __init__(self, matrix: ArrayLike, rhs: ArrayLike) -> None:
        matrix, rhs = np.asarray(matrix, np.float64), np.asarray(rhs, np.float64)
        if matrix.ndim != 2 or rhs.shape != matrix.shape[:1] or matrix.size == 0:
            raise InputError(
                f"Shapes {matrix.shape} and {rhs.shape} make no equation; "
                "give a matrix and one value for each of its rows."
            )
        if not (np.isfinite(matrix).all() and np.isfinite(rhs).all()):
            raise InputError("The equation holds NaN or infinity; replace those values.")
        left, self.values, self._right = np.linalg.svd(matrix, full_matrices=False)
        self.data = left.T @ rhs
        self.unreachable = float(np.sum((rhs - left @ self.data) ** 2))
        self.rounding = (self.values[0] or 1.0) * np.finfo(np.float64).eps * max(matrix.shape)
        self.smallest, self.largest = np.maximum(self.values[[-1, 0]], self.rounding) ** 2

    def solution(self, weight: float) -> np.ndarray:
        kept = self.values > self.rounding
        values = self.values[kept]
        return (values * self.data[kept] / (values**2 + weight)) @ self._right[kept]

    def with_l_curve(self, choice: Choice) -> Choice:
        """Return `choice` with the norms of the residual and the solution at its weights."""
        weights = choice.weights[:, None]
        damped = self.data / (self.values**2 + weights)
        misfits = np.sqrt(((weights * damped) ** 2).sum(axis=1) + self.unreachable)
        sizes = np.linalg.norm(self.values * damped, axis=1)
        return replace(choice, norms=np.array([misfits, sizes]))


def require_rule(rule: object) -> None:
    if rule is not None and not callable(rule):
        raise InputError(f"rule cannot be {rule!r}; give the function gcv or l_curve.")


def gcv(matrix: ArrayLike, rhs: ArrayLike, *, capped: bool = True) -> Choice:
    """Choose the weight that minimises generalised cross-validation, in the paper's form.

    Parameters
    ----------
    matrix : array_like of shape (m, n)
        A small matrix, such as that of a `Factorisation`.
    rhs : array_like of shape (m,)
        The right-hand side.
    capped : bool, default True
        Search only up to the square of the smallest singular value. On a Hessenberg matrix the
        global minimum lies near the largest, and smooths far too much. Turn it off for a matrix
        that is itself ill-posed.

    Returns
    -------
    Choice
        The `weight`, and the function on a grid of weights.

    Raises
    ------
    InputError
        If the shapes do not fit, or a value is not finite.

    Notes
    -----
    With singular values s and the data g in the left singular basis, the function is
    ``sum((g / (s^2 + weight))^2) / sum(1 / (s^2 + weight))^2``.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> values = np.logspace(0, -6, 40)
    >>> rhs = values + np.random.default_rng(0).normal(0, 1e-3, 40)
    >>> choice = krylov.gcv(np.diag(values), rhs, capped=False)
    >>> 1e-8 < choice.weight < 1e-4  # near the variance of the noise
    True
    """
    problem = SmallProblem(matrix, rhs)

    def score(weights: np.ndarray) -> np.ndarray:
        damping = 1 / (problem.values**2 + weights[:, None])
        return ((damping / damping.sum(axis=1, keepdims=True) * problem.data) ** 2).sum(axis=1)

    most = problem.smallest if switch("capped", capped) else problem.largest
    return problem.with_l_curve(best_weight("gcv", score, problem.smallest * 1e-8, most))


def l_curve(matrix: ArrayLike, rhs: ArrayLike) -> Choice:
    """Choose the weight at the corner of the L-curve: the residual's norm against the solution's.

    The corner is the point of greatest curvature, with both axes logarithmic.

    Parameters
    ----------
    matrix : array_like of shape (m, n)
        A small matrix, such as that of a `Factorisation`.
    rhs : array_like of shape (m,)
        The right-hand side.

    Returns
    -------
    Choice
        The `weight`, and the curvature on a grid of weights.

    Raises
    ------
    InputError
        If the shapes do not fit, or a value is not finite.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> values = np.logspace(0, -6, 40)
    >>> rhs = values + np.random.default_rng(0).normal(0, 1e-3, 40)
    >>> choice = krylov.l_curve(np.diag(values), rhs)
    >>> 1e-8 < choice.weight < 1e-4  # near the variance of the noise
    True
    """
    problem = SmallProblem(matrix, rhs)
    squares, energy = problem.values**2, problem.data**2

    def curvature(weights: np.ndarray) -> np.ndarray:
        damping = 1 / (squares + weights[:, None])
        size = damping**2 @ (squares * energy)
        if not size.all():
            return np.zeros_like(weights)
        misfit = weights**2 * (damping**2 @ energy) + problem.unreachable
        # With t = log(weight), log(size) falls at `rate` and log(misfit) rises at `rate * ratio`.
        rate = 2 * weights * (damping**3 @ (squares * energy)) / size
        ratio = weights * size / misfit
        return 2 * ratio * (1 / rate - 1 - ratio) / (1 + ratio**2) ** 1.5

    corner = best_weight("l-curve", curvature, problem.smallest * 1e-2, problem.largest, sign=-1)
    return problem.with_l_curve(corner)


def best_weight(
    rule: str,
    function: Callable[[np.ndarray], np.ndarray],
    least: float,
    most: float,
    sign: int = 1,
    zooms: int = _ZOOMS,
) -> Choice:
    """Minimise ``sign * function`` on ever finer grids. If it is flat, the weight is `least`."""
    weights = grid = np.geomspace(least, most, _GRID)
    values = function(weights)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return Choice(rule, float(least), weights, values)
    for _ in range(zooms):
        best = int(np.argmin(sign * function(grid)))
        weight = float(grid[best])
        grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)], _GRID)
    return Choice(rule, weight, weights, values)
