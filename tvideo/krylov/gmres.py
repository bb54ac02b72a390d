"""Restarted global GMRES, plain or with Tikhonov regularisation of each cycle."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.errors import InputError
from tvideo.krylov.arnoldi import arnoldi_steps
from tvideo.krylov.operator import Operator
from tvideo.krylov.process import Direction, extended
from tvideo.krylov.result import Callback, Choice, Result, Step, Stop
from tvideo.krylov.rules import Rule, SmallProblem
from tvideo.krylov.space import Space, Terms
from tvideo.krylov.system import System, require_at_least, system_of


def gmres(
    operator: Operator | Array,
    rhs: Array,
    *,
    guess: Array = None,
    restart: int = 10,
    cycles: int = 10,
    rule: Rule | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    callback: Callback | None = None,
) -> Result:
    """Solve ``A(x) = rhs`` for a square operator by restarted global GMRES.

    Parameters
    ----------
    operator : Operator or array
        The linear map A. A tensor stands for the T-product with it.
    rhs : array
        The right-hand side, as a NumPy or Dask tensor.
    guess : array, optional
        Where to start. Default: zero.
    restart, cycles : int, default 10
        The steps in a cycle, and the most cycles to run.
    rule : callable, optional
        `gcv`, `l_curve` or a function like them, which chooses a Tikhonov weight for each
        cycle's correction from its Hessenberg matrix. None gives plain GMRES.
    rtol, atol : float, default 1e-6 and 0
        Stop once the residual's norm is at most `atol`, or `rtol` times that of `rhs`. For noisy
        data, give the noise's norm as `atol`.
    callback : callable, optional
        Called with a `Step` after every step.

    Returns
    -------
    Result
        The `solution`, lazy where `rhs` is, and how the solver went.

    Raises
    ------
    InputError
        If the operator is not square, a shape does not fit, or a setting is out of range.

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
    system = system_of(operator, rhs, guess, square=True)
    bound = max(atol, rtol * system.residual(None)[1])
    result = RestartedSolver(bound, restart, cycles, rule).solve(system, callback)
    return replace(result, solution=system.space.leave(result.solution, domain=True))


@dataclass(frozen=True)
class RestartedSolver:
    """`gmres` in any space.

    Each chosen weight is raised to `least_weight` and multiplied by `factor`. A cycle that takes
    less than the share `least_gain` off the residual is the last. With `whole_cycles`, the
    residual is held against the bound only at the end of each.
    """

    bound: float
    restart: int
    cycles: int
    rule: Rule | None
    factor: float = 1.0
    least_weight: float = 0.0
    least_gain: float | None = None
    whole_cycles: bool = False

    def __post_init__(self) -> None:
        require_at_least(1, restart=self.restart, cycles=self.cycles)
        if self.rule is not None and not callable(self.rule):
            raise InputError(f"rule cannot be {self.rule!r}; give the function gcv or l_curve.")

    def solve(self, system: System, callback: Callback | None = None) -> Result:
        solution, choice, stopped = system.guess, None, None
        history: list[Step] = []
        for _ in range(self.cycles):
            start = Direction(*system.residual(solution))
            if start.norm <= (0 if self.whole_cycles else self.bound):
                at_once = Stop.BOUND_ABOVE_DATA if start.norm else Stop.ZERO_RHS
                stopped = Stop.CONVERGED if history else at_once
                break
            terms, choice, stopped = self._cycle(system.space, start, history, callback)
            solution, _ = system.space.combine(
                terms if solution is None else [*terms, (1.0, solution)]
            )
            del terms  # or two bases would be held at once
            if stopped is not None:
                break
        return Result(
            system.or_zero(solution),
            len(history),
            history[-1].weight if history else 0.0,
            tuple(step.residual for step in history),
            stopped or Stop.OUT_OF_STEPS,
            choice,
        )

    def _cycle(
        self, space: Space, start: Direction, history: list[Step], callback: Callback | None
    ) -> tuple[Terms, Choice | None, Stop | None]:
        """The correction, how its weight was chosen, and the reason, if any, to go no further."""
        hessenberg, basis = np.zeros((1, 0)), []
        for extension in islice(arnoldi_steps(space, start), self.restart):
            basis.append(extension.right)
            hessenberg = extended(hessenberg, extension)
            rhs = start.norm * np.eye(1, len(hessenberg))[0]
            choice = None if self.rule is None else self.rule(hessenberg, rhs)
            weight = 0.0 if choice is None else max(choice.weight, self.least_weight) * self.factor
            coefficients = SmallProblem(hessenberg, rhs).solution(weight)
            residual = float(np.linalg.norm(rhs - hessenberg @ coefficients))
            history.append(Step(len(history) + 1, weight, residual))
            if callback is not None:
                callback(history[-1])
            if residual <= self.bound and not self.whole_cycles:
                break
        stopped = None
        if residual <= self.bound:
            stopped = Stop.CONVERGED
        elif extension.left.norm == 0:
            stopped = Stop.BREAKDOWN
        elif self.least_gain is not None and residual > (1 - self.least_gain) * start.norm:
            stopped = Stop.STAGNATED
        pairs = zip(coefficients.tolist(), basis, strict=True)
        return [(value / d.norm, d.vector) for value, d in pairs], choice, stopped
