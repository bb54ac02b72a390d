"""The paper's Golub-Kahan Tikhonov method, with the discrepancy principle."""

import math
from functools import partial

from tvideo.krylov.discrepancy import DiscrepancySolver
from tvideo.methods.global_krylov.noise import Moments, noise_of
from tvideo.methods.global_krylov.solve import restore_globally
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.problem import Problem, Restored

# The solver holds the data, the initial estimate, its residual, the solution, two basis tensors and
# the one that is being made.
_TENSORS = 7


def restore(problem: Problem) -> Restored:
    task = GlobalTask(partial(_solver, problem), _TENSORS, guess=problem.blur.boundary != "zero")
    return restore_globally(problem, task)


def _solver(problem: Problem, moments: Moments) -> DiscrepancySolver:
    noise = noise_of(problem, moments)
    # The residual hardly depends on the weight, so a noise level that is a tenth off can move the
    # weight a thousandfold. An estimated one only chooses among the weights plausible for it.
    limits = (0.0, math.inf) if noise.given else (noise.usual_weight / 2, noise.usual_weight * 2)
    return DiscrepancySolver(noise.norm, weight_limits=limits, factor=problem.options.strength**-2)
