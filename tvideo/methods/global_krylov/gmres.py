"""The paper's restarted GMRES, with a Tikhonov weight for each cycle from cross-validation."""

import math
from functools import partial

from tvideo.errors import InputError
from tvideo.krylov.gmres import RestartedSolver
from tvideo.krylov.result import Stop
from tvideo.krylov.rules import gcv
from tvideo.methods.global_krylov.noise import Moments, is_noise_given, noise_of
from tvideo.methods.global_krylov.solve import restore_globally
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.problem import Problem, Restored

_RESTART = 10
_MOST_STEPS = 500
# The tensors held besides the basis: the data, the initial estimate, the solution, and a new
# direction at each stage of orthogonalisation.
_BESIDE_BASIS = 6
_ETA = 1.1  # the discrepancy principle's safety factor on the noise's norm
# The fraction of the residual that a cycle must remove. An estimated noise level may be too low,
# and a residual that has nearly stopped falling is then all noise.
_LEAST_GAIN_GIVEN, _LEAST_GAIN_ESTIMATED = 0.001, 0.2


def restore(problem: Problem) -> Restored:
    options, boundary = problem.options, problem.blur.boundary
    if boundary == "open":
        raise InputError("gmres needs a square operator; use a boundary other than open.")
    tensors = (options.restart or _RESTART) + _BESIDE_BASIS
    guess = not options.cycles and boundary != "zero"
    task = GlobalTask(partial(_solver, problem), tensors, guess, same_sides=True)
    if options.cycles:
        return restore_globally(problem, task, {Stop.OUT_OF_STEPS: "it ran the cycles asked for"})
    expected = {} if is_noise_given(problem) else {Stop.STAGNATED: Stop.STAGNATED.value}
    return restore_globally(problem, task, expected)


def _solver(problem: Problem, moments: Moments) -> RestartedSolver:
    options = problem.options
    restart, factor = options.restart or _RESTART, options.strength**-2
    if options.cycles:
        return RestartedSolver(0.0, restart, options.cycles, gcv, factor)
    # The basis contains the data's noise, and only a substantial weight over a whole cycle removes
    # it. Hence `least_weight` and `whole_cycles`.
    noise = noise_of(problem, moments)
    return RestartedSolver(
        _ETA * noise.norm,
        restart,
        math.ceil(_MOST_STEPS / restart),
        gcv,
        factor,
        least_weight=noise.usual_weight,
        least_gain=_LEAST_GAIN_GIVEN if noise.given else _LEAST_GAIN_ESTIMATED,
        whole_cycles=True,
    )
