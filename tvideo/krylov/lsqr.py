"""LSQR: least squares with a fixed Tikhonov weight, by the recurrences of Paige and Saunders."""

import math
from dataclasses import dataclass
from functools import partial

from tvideo.krylov.golub_kahan import golub_kahan_steps
from tvideo.krylov.process import Direction
from tvideo.krylov.result import Callback, Result, Step, Stop, stops
from tvideo.krylov.space import Terms
from tvideo.krylov.system import System


@dataclass(frozen=True)
class LsqrSolver:
    """Minimises ``|A(x) - rhs|^2 + weight |x - guess|^2`` in any space, and keeps no basis.

    It stops once the residual of the normal equations has fallen by the factor `rtol`.
    """

    weight: float
    rtol: float
    max_steps: int
    reorthogonalise: bool = False

    def solve(self, system: System, callback: Callback | None = None) -> Result:
        space, start = system.space, Direction(*system.residual(system.guess))
        residuals: list[float] = []
        stopped = Stop.BREAKDOWN if start.norm else Stop.ZERO_RHS
        correction: Terms = []  # This and `search` are each empty, or hold one weighted vector.
        search: Terms = []
        # Givens rotations reduce the damped bidiagonal matrix to upper bidiagonal form.
        cosine, sine, rho, phi_bar = -1.0, 0.0, 1.0, start.norm
        damped = target = 0.0

        def solution(terms: Terms) -> object:
            terms = terms if system.guess is None else [*terms, (1.0, system.guess)]
            return space.sum(terms) if terms else system.or_zero(None)

        for right, left, (alpha, beta) in golub_kahan_steps(space, start, self.reorthogonalise):
            # The residual of the last iterate's normal equations needs this step's alpha.
            gradient = abs(phi_bar * alpha * cosine)
            target = target or self.rtol * gradient
            if residuals and gradient <= target:
                stopped = Stop.CONVERGED
                break
            earlier = [(-sine * alpha / rho, vector) for _, vector in search]
            search = [(1.0, space.sum([*earlier, (1 / right.norm, right.vector)]))]
            rho_bar = -cosine * alpha
            diagonal = math.hypot(rho_bar, math.sqrt(self.weight))
            damped += self.weight * (phi_bar / diagonal) ** 2
            phi_bar *= rho_bar / diagonal
            rho = math.hypot(diagonal, beta)
            cosine, sine = diagonal / rho, beta / rho
            vector, size = space.combine([*correction, (cosine * phi_bar / rho, search[0][1])])
            correction, phi_bar = [(1.0, vector)], sine * phi_bar
            residuals.append(math.sqrt(max(phi_bar**2 + damped - self.weight * size**2, 0)))
            step = Step(len(residuals), self.weight, residuals[-1], partial(solution, correction))
            if stops(callback, step):
                stopped = Stop.CALLBACK
                break
            if len(residuals) >= self.max_steps and left.norm:
                stopped = Stop.OUT_OF_STEPS
                break
        return Result(solution(correction), len(residuals), self.weight, tuple(residuals), stopped)
