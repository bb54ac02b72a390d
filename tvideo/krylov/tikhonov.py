"""Tikhonov regularisation: the public call, and which algorithm serves each form of it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tvideo.algebra.arrays import Array, inexact
from tvideo.errors import InputError
from tvideo.krylov.adapters import as_operator
from tvideo.krylov.descent import Objective
from tvideo.krylov.discrepancy import DiscrepancySolver
from tvideo.krylov.general import GeneralSolver
from tvideo.krylov.hybrid import NoiseEstimator
from tvideo.krylov.lsqr import LsqrSolver
from tvideo.krylov.monitor import Monitor
from tvideo.krylov.operator import Operator
from tvideo.krylov.probing import check_adjoint, white_noise
from tvideo.krylov.result import Callback, Result
from tvideo.krylov.rules import Rule, gcv, require_rule
from tvideo.krylov.space import ArraySpace, Space, Vector
from tvideo.krylov.system import Equation, System, equation_of, require_at_least
from tvideo.options import switch

_RTOL = 1e-6
_NOISE_RULES = "gcv", "l-curve"


def golub_kahan_tikhonov(
    operator: Any,
    rhs: Array,
    noise_norm: float | None = None,
    *,
    rule: Rule | None = None,
    weight: float | None = None,
    penalty: Any = None,
    bounds: tuple[Any, Any] | None = None,
    preconditioner: Any = None,
    guess: Array = None,
    eta: float = 1.1,
    rtol: float | None = None,
    max_steps: int = 500,
    weight_limits: tuple[float, float] = (0.0, math.inf),
    reorthogonalise: bool = False,
    callback: Callback | None = None,
    exact: Array = None,
    quiet: bool = False,
) -> Result:
    """Minimise ``|A(x) - rhs|^2 + weight |L(x - guess)|^2``, for x within bounds.

    Give one of `noise_norm`, `rule` and `weight`. With none of them, the rule is `gcv`.

    Parameters
    ----------
    operator : Operator, or anything that `as_operator` takes
        The linear map A. A tensor stands for the T-product with it.
    rhs : array
        The right-hand side, as a NumPy or Dask tensor.
    noise_norm : float, optional
        The Frobenius norm of the noise in `rhs`. The weight is chosen to leave that residual.
    rule : callable, optional
        `gcv` or `l_curve`, which estimate `noise_norm` if the noise is white. The weight from a
        rule of your own is used as it is, unless there is a `penalty`.
    weight : float, optional
        A fixed weight. 0 gives plain LSQR.
    penalty : Operator, or anything that `as_operator` takes, optional
        The linear map L, such as `gradient`. Default: the identity.
    bounds : pair, optional
        The least and the greatest value of x, each a number, an array or None.
    preconditioner : Operator or callable, optional
        A symmetric positive definite approximation of the inverse of
        ``A.T @ A + weight * L.T @ L``, or a function of the weight and the penalty that returns
        one, such as `BlurOperator.preconditioner`. It changes the steps but not the problem.
    guess : array, optional
        Where to start, and what the penalty pulls towards. Default: zero.
    eta : float, default 1.1
        The safety factor: the residual may end at `eta` times `noise_norm`.
    rtol : float, optional
        Stop once the residual of the normal equations has fallen by this factor. For a fixed
        weight the default is 1e-6. The paper's algorithm stops by `eta` instead.
    max_steps : int, default 500
        The most steps to take. A rule may take as many again to estimate the noise.
    weight_limits : pair of float, default (0, inf)
        The least and the greatest weight that may be chosen.
    reorthogonalise : bool, default False
        Keep both Golub-Kahan bases in memory, and orthogonalise each new tensor against them.
    callback : callable, optional
        Called with a `Step` after every step. It may raise `StopIteration` to end the solve.
    exact : array, optional
        The true solution, if it is known. The result then has the `errors` of the iterates.
    quiet : bool, default False
        Show no progress. Otherwise a solve shows it after three seconds.

    Returns
    -------
    Result
        The `solution`, lazy where `rhs` is, and how the solver went.

    Raises
    ------
    InputError
        If a shape does not fit, a setting is out of range, or an adjoint fails `dot_test`.

    Notes
    -----
    With only `noise_norm`, this is the paper's algorithm. After each step Newton's method finds
    the weight at which the Gauss rule, a lower bound on the residual, equals `noise_norm`. It is
    accepted once the Gauss-Radau rule, an upper bound, is within `eta` of that. With a penalty,
    bounds or a preconditioner, the steps are those of projected conjugate gradients.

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
    >>> smooth = krylov.gradient(b.shape, axes=0)
    >>> result = krylov.golub_kahan_tikhonov(a, b, weight=2, penalty=smooth, bounds=(0, None))
    >>> float(result.solution.min())
    0.0
    """
    reorthogonalise = switch("reorthogonalise", reorthogonalise)
    _check_choice(noise_norm, rule, weight, rtol)
    paper = DiscrepancySolver(
        noise_norm or 0.0, eta, max_steps, weight_limits, 1.0, reorthogonalise
    )
    equation = equation_of(operator, rhs, guess)
    shape, like = equation.operator.domain_shape, equation.rhs
    general = not (penalty is None and bounds is None and preconditioner is None)
    system = equation.system(plain=general)
    noise = _check_adjoint(equation.operator, system.space, like)
    objective = _objective(equation, system, penalty, bounds, preconditioner) if general else None

    def leave(vector: Vector) -> Array:
        tensor = system.space.leave(vector, domain=True)
        return tensor.astype(like.dtype, copy=False) if general else tensor

    with Monitor(leave, shape, callback, exact, quiet) as monitor:
        choice = None
        if noise_norm is None and weight is None:
            estimator = NoiseEstimator(rule or gcv, max_steps, reorthogonalise)
            noise_norm, choice = estimator.estimate(system, noise, monitor.tick)
            if choice and choice.rule not in _NOISE_RULES and penalty is None:
                weight = min(max(choice.weight, weight_limits[0]), weight_limits[1])
        del noise
        fixed_rtol = _RTOL if rtol is None else rtol
        if objective is None and weight is not None:
            solver = LsqrSolver(weight, fixed_rtol, max_steps, reorthogonalise)
            result = solver.solve(system, monitor)
        elif objective is None:
            result = replace(paper, noise_norm=noise_norm or 0.0).solve(system, monitor)
        elif weight is not None:
            result = GeneralSolver(objective, max_steps, monitor).for_weight(weight, fixed_rtol)
        else:
            search = GeneralSolver(objective, max_steps, monitor).for_noise
            result = search(noise_norm or 0.0, weight_limits, white_noise(shape, like, 1), rtol)
    return monitor.finished(replace(result, choice=choice or result.choice, noise_norm=noise_norm))


def _check_choice(
    noise_norm: float | None, rule: Rule | None, weight: float | None, rtol: float | None
) -> None:
    ways = {"noise_norm": noise_norm, "rule": rule, "weight": weight}
    if len(given := [name for name, value in ways.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each decide the weight; give only one of them.")
    require_rule(rule)
    require_at_least(0, weight=weight or 0, rtol=rtol or 0)
    if weight == math.inf:
        raise InputError("weight cannot be inf; give a finite number.")


def _check_adjoint(operator: Operator, space: Space, like: Array, name: str = "operator") -> Vector:
    """Run the dot test, and return the white noise that it used in the operator's range."""
    x = space.enter(white_noise(operator.domain_shape, like, seed=1), domain=True)
    y = space.enter(white_noise(operator.range_shape, like, seed=2), domain=False)
    check_adjoint(space, x, y, name=name)
    return y


def _objective(
    equation: Equation, system: System, penalty: Any, bounds: Any, preconditioner: Any
) -> Objective:
    shape, rhs = equation.operator.domain_shape, equation.rhs
    roughness = ArraySpace(_unchanged, _unchanged, rhs)
    if penalty is not None:
        penalty = _acting_on(shape, penalty, "penalty")
        roughness = penalty.plain_space(rhs)
        _check_adjoint(penalty, roughness, rhs, "penalty")

    def inverse(weight: float) -> Space:
        # The operators of SciPy and PyLops are callable too.
        is_function = callable(preconditioner) and not hasattr(preconditioner, "matvec")
        made = preconditioner(weight, penalty) if is_function else preconditioner
        return _acting_on(shape, made, "preconditioner", square=True).plain_space(rhs)

    return Objective(
        system.space,
        roughness,
        system.rhs,
        system.or_zero(system.guess),
        None if bounds is None else _limits(bounds, shape, rhs),
        None if preconditioner is None else inverse,
    )


def _acting_on(shape: tuple[int, ...], source: Any, name: str, square: bool = False) -> Operator:
    operator = as_operator(source, shape)
    if operator.domain_shape != shape or (square and operator.range_shape != shape):
        raise InputError(
            f"The {name} maps {operator.domain_shape} to {operator.range_shape}; "
            f"give one for solutions of shape {shape}."
        )
    return operator


def _limits(bounds: Any, shape: tuple[int, ...], like: Array) -> tuple[Array, Array]:
    """Return the two bounds in the precision of `like`, with infinity for one that is missing."""
    try:
        lower, upper = (
            inexact(default if bound is None else bound).astype(like.dtype)
            for bound, default in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        fits = np.broadcast_shapes(lower.shape, upper.shape, shape) == shape
    except (TypeError, ValueError):
        fits = False
    if not (fits and np.all((lower <= upper) & (lower < math.inf) & (upper > -math.inf))):
        raise InputError(
            "bounds must be (lower, upper) with lower <= upper; give each as a number, None, "
            f"or an array that broadcasts to {shape}."
        )
    return lower, upper


def _unchanged(tensor: Array) -> Array:
    return tensor
