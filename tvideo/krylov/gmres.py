"""Restarted global GMRES, plain or with Tikhonov regularisation of each cycle."""

import math
import warnings
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.errors import TVideoWarning
from tvideo.krylov.adapters import as_operator
from tvideo.krylov.arnoldi import arnoldi_steps
from tvideo.krylov.monitor import Monitor
from tvideo.krylov.process import Direction, extended
from tvideo.krylov.result import Callback, Choice, Result, Step, Stop, stops
from tvideo.krylov.rules import Rule, SmallProblem, require_rule
from tvideo.krylov.space import Space, Terms, Vector
from tvideo.krylov.system import System, equation_of, require_at_least
from tvideo.spelling import flag

# These were chosen on five photographs, under five blurs and noise from 0.1% to 5%.
_RESIDUAL_POWER = 1.5  # the residual's exponent in the score of an iterate
_PATIENCE = 10  # the number of steps without a better score after which the solver may stop
_LEAST_NOISE = 1e-5  # a residual below this fraction of the first is taken for rounding
_DIVERGED = 5.0  # a drift of this many times the best iterate's estimated error is divergence


class _NotGiven(int):
    """A default value that can be told apart from the same number passed by a caller."""


_CYCLES = _NotGiven(10)


def gmres(
    operator: Any,
    rhs: Array,
    *,
    guess: Array = None,
    restart: int = 10,
    cycles: int | None = _CYCLES,
    rule: Rule | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    preconditioner: Any = None,
    callback: Callback | None = None,
    exact: Array = None,
    quiet: bool = False,
) -> Result:
    """Solve ``A(x) = rhs`` for a square operator by restarted global GMRES.

    Parameters
    ----------
    operator : Operator, or anything that `as_operator` takes
        The linear map A. A tensor stands for the T-product with it.
    rhs : array
        The right-hand side, as a NumPy or Dask tensor.
    guess : array, optional
        Where to start. Default: zero.
    restart : int, default 10
        The steps in a cycle.
    cycles : int, optional
        How many cycles to run, unless the residual reaches its bound. If it is not given, at most
        10 are run, and with a `rule` the solver returns the iterate before noise took over.
    rule : callable, optional
        `gcv`, `l_curve` or a function like them, which chooses a Tikhonov weight for each
        cycle's correction from its Hessenberg matrix. None gives plain GMRES.
    rtol, atol : float, default 1e-6 and 0
        Stop once the residual's norm is at most `atol`, or `rtol` times that of `rhs`. For noisy
        data, give the noise's norm as `atol`.
    preconditioner : Operator, or anything that `as_operator` takes, optional
        An approximate inverse M of A. It is applied on the right, so residuals stay those of A.
    callback : callable, optional
        Called with a `Step` after every step. It may raise `StopIteration` to end the work.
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
        If the operator is not square, a shape does not fit, or a setting is out of range.

    Warns
    -----
    TVideoWarning
        If the `cycles` that were given with a `rule` have amplified the noise.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra, krylov
    >>> rng = np.random.default_rng(0)
    >>> a = rng.normal(size=(8, 8, 3)) + 10 * algebra.identity(8, 3)
    >>> x = rng.normal(size=(8, 2, 3))
    >>> result = krylov.gmres(a, algebra.tprod(a, x), rtol=1e-10)
    >>> result.stopped.name, np.allclose(result.solution, x)
    ('CONVERGED', True)
    """
    require_at_least(0, rtol=rtol, atol=atol)
    equation = equation_of(operator, rhs, guess, square=True)
    shape, system = (
        equation.operator.domain_shape,
        equation.system(plain=preconditioner is not None),
    )
    bound = max(atol, rtol * system.residual(None)[1])
    leave: Any = partial(system.space.leave, domain=True)
    if preconditioner is not None:  # solve A(M(y)) = rhs - A(guess), and then x = guess + M(y)
        inverse, start = as_operator(preconditioner, shape, shape), system.or_zero(system.guess)
        misfit = system.residual(system.guess)[0]
        system = equation_of(equation.operator @ inverse, misfit, square=True).system()

        def leave(vector: Vector) -> Array:
            return start + inverse.apply(vector)

    guarded = rule is not None and (cycles is None or cycles is _CYCLES)
    solver = RestartedSolver(
        bound, restart, _CYCLES if cycles is None else cycles, rule, guarded=guarded
    )
    with Monitor(leave, shape, callback, exact, quiet) as monitor:
        return monitor.finished(solver.solve(system, monitor))


@dataclass
class _History:
    """The residual of each step, and which step balanced it best against amplified noise.

    An iterate is the guess plus ``p(A)`` times its residual, for a polynomial p. Noise lies mostly
    where A is nearly zero, so it is amplified by about ``p(0)``. Where A has eigenvalues of both
    signs, the inverse of the Hessenberg matrix shows a larger gain. The score of an iterate is the
    largest such gain so far times a power of the residual, after the rule of Hanke and Raus.
    """

    start: float = 0.0  # the norm of the first residual
    residuals: list[float] = field(default_factory=list)
    weight: float = 0.0
    choice: Choice | None = None
    at_zero: float = 0.0  # p(0) at the end of the last cycle
    gain: float = 0.0
    best_score: float = math.inf
    # the best iterate's steps, weight, choice
    best: tuple[int, float, Choice | None] = (0, 0.0, None)
    best_error: float = math.inf  # the best iterate's gain times its residual
    drift: float = 0.0  # how far the iterates have moved since the best

    def add(self, residual: float, gain: float) -> bool:
        """Record a step, and return whether it is the best so far."""
        self.residuals.append(residual)
        self.gain = max(self.gain, gain)
        score = self.gain * residual**_RESIDUAL_POWER
        if is_best := score <= self.best_score:
            self.best_score, self.best = score, (len(self.residuals), self.weight, self.choice)
            self.best_error = self.gain * max(residual, _LEAST_NOISE * self.start)
        return is_best

    def has_drifted(self, factor: float = 1.0) -> bool:
        """Return whether the iterates have left the best one by `factor` times its own error."""
        return self.drift > factor * self.best_error


@dataclass(frozen=True)
class RestartedSolver:
    """The algorithm of `gmres`, in any space.

    Attributes
    ----------
    least_weight, factor
        Each chosen weight is raised to the first and multiplied by the second.
    least_gain
        A cycle that takes less than this fraction off the residual is the last.
    whole_cycles
        Whether the residual is compared with the bound only at the end of each cycle.
    guarded
        Whether to stop, and go back to the best iterate, once steps amplify the noise.
    """

    bound: float
    restart: int
    cycles: int
    rule: Rule | None
    factor: float = 1.0
    least_weight: float = 0.0
    least_gain: float | None = None
    whole_cycles: bool = False
    guarded: bool = False

    def __post_init__(self) -> None:
        require_at_least(1, restart=self.restart, cycles=self.cycles)
        require_rule(self.rule)

    def solve(self, system: System, callback: Callback | None = None) -> Result:
        solution, best, stopped = system.guess, None, None
        history = _History()
        for _ in range(self.cycles):
            start = Direction(*system.residual(solution))
            if start.norm <= (0 if self.whole_cycles else self.bound):
                at_once = Stop.BOUND_ABOVE_DATA if start.norm else Stop.ZERO_RHS
                stopped = Stop.CONVERGED if history.residuals else at_once
                break
            history.start = history.start or start.norm
            last, better, stopped = self._cycle(system.space, solution, start, history, callback)
            solution = system.space.sum(last)
            if self.guarded and better:
                best = solution if better is last else system.space.sum(better)
            del last, better  # or two bases would be held at once
            if stopped is not None:
                break
        steps, weight, choice = len(history.residuals), history.weight, history.choice
        if history.has_drifted() and stopped not in (Stop.CONVERGED, Stop.CALLBACK):
            if self.guarded:
                solution, (steps, weight, choice), stopped = best, history.best, Stop.NOISE
            elif self.rule and not self.whole_cycles and history.has_drifted(_DIVERGED):
                warnings.warn(
                    f"gmres is diverging: after step {history.best[0]} of {steps} it amplified "
                    f"the noise; leave {flag('cycles')} out, and it stops in time.",
                    TVideoWarning,
                    stacklevel=3,
                )
        residuals, stopped = tuple(history.residuals[:steps]), stopped or Stop.OUT_OF_STEPS
        return Result(system.or_zero(solution), steps, weight, residuals, stopped, choice)

    def _cycle(
        self,
        space: Space,
        solution: Vector,
        start: Direction,
        history: _History,
        callback: Callback | None,
    ) -> tuple[Terms, Terms, Stop | None]:
        """Return the terms of the last iterate and of a new best one, and any reason to stop."""
        hessenberg, basis, at_zero = np.zeros((1, 0)), [], [1 / start.norm]
        better: Terms = []
        stopped, anchor, earlier_drift = None, np.empty(0), history.drift
        for extension in islice(arnoldi_steps(space, start), self.restart):
            basis.append(extension.right)
            hessenberg = extended(hessenberg, extension)
            rhs = start.norm * np.eye(1, len(hessenberg))[0]
            if self.rule is not None:
                history.choice = self.rule(hessenberg, rhs)
                history.weight = max(history.choice.weight, self.least_weight) * self.factor
            small = SmallProblem(hessenberg, rhs)
            coefficients = small.solution(history.weight)
            residual = float(np.linalg.norm(rhs - hessenberg @ coefficients))
            terms = [
                (y / d.norm, d.vector) for y, d in zip(coefficients.tolist(), basis, strict=True)
            ]
            terms += [] if solution is None else [(1.0, solution)]
            # Arnoldi's recurrence gives the value at zero of each basis tensor's polynomial.
            value = history.at_zero + float(coefficients @ at_zero)
            at_zero.append(-float(hessenberg[:-1, -1] @ at_zero) / (extension.left.norm or 1.0))
            gain = abs(value)
            if len(basis) == len(history.residuals) + 1:  # in the first cycle
                gain = max(gain, small.smallest**-0.5)
            if history.add(residual, gain):
                better, anchor = terms, coefficients
                earlier_drift = 0.0
            moved = coefficients - np.pad(anchor, (0, len(coefficients) - len(anchor)))
            history.drift = earlier_drift + float(np.linalg.norm(moved))
            steps = len(history.residuals)
            if stops(callback, Step(steps, history.weight, residual, partial(space.sum, terms))):
                stopped = Stop.CALLBACK
            elif self.guarded and steps >= history.best[0] + _PATIENCE and history.has_drifted():
                stopped = Stop.NOISE
            if stopped or (residual <= self.bound and not self.whole_cycles):
                break
        history.at_zero = value
        return terms, better, stopped or self._ending(start.norm, residual, extension.left.norm)

    def _ending(self, before: float, residual: float, next_norm: float) -> Stop | None:
        """Return the reason, if any, to start no further cycle."""
        if residual <= self.bound:
            return Stop.CONVERGED
        if next_norm == 0:
            return Stop.BREAKDOWN
        if self.least_gain is not None and residual > (1 - self.least_gain) * before:
            return Stop.STAGNATED
        return None
