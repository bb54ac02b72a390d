"""The paper's restarted GMRES, with a Tikhonov weight for each cycle from cross-validation."""

import math
from functools import partial

from tvideo.errors import InputError
from tvideo.krylov.restarted import RestartedSolver
from tvideo.krylov.result import Stop
from tvideo.krylov.rules import gcv
from tvideo.methods.global_solve import noise_of, restore_globally
from tvideo.methods.global_task import GlobalTask
from tvideo.methods.moments import Moments
from tvideo.methods.problem import Problem, Restored

_RESTART = 10
_MOST_STEPS = 500
_BESIDE_BASIS = 5  # the data, the solution, and a new direction at each stage of orthogonalising
_ETA = 1.1
# The share of the residual that a cycle must remove. An estimated noise level may be too low,
# and a residual that has nearly stopped falling is then all noise.
_LEAST_GAIN = {"given": 0.001, "estimated": 0.1}


def restore(problem: Problem) -> Restored:
    if problem.blur.boundary == "open":
        raise InputError("gmres needs a square operator; use a boundary other than open.")
    tensors = (problem.options.restart or _RESTART) + _BESIDE_BASIS
    task = GlobalTask(partial(_solver, problem), tensors, same_sides=True)
    expected = Stop.OUT_OF_STEPS if problem.options.cycles else None
    return restore_globally(problem, task, expected=expected)


def _solver(problem: Problem, moments: Moments) -> RestartedSolver:
    options = problem.options
    restart, factor = options.restart or _RESTART, options.strength**-2
    if options.cycles:
        return RestartedSolver(0.0, restart, options.cycles, gcv, factor)
    noise = noise_of(problem, moments)
    # The residual changes far more slowly than the sharpness does.
    bound = _ETA * noise.norm / options.strength**0.25
    gain = _LEAST_GAIN["given" if noise.given else "estimated"]
    return RestartedSolver(bound, restart, math.ceil(_MOST_STEPS / restart), gcv, factor, gain)
