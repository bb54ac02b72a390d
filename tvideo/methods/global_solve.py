"""What the paper's two methods share: one Krylov solve for the whole video, by the best path."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from tvideo.blur.pixels import full_scale, working_dtype
from tvideo.errors import TVideoWarning
from tvideo.krylov.result import Result, Stop
from tvideo.methods import collapse, iteration
from tvideo.methods.global_task import GlobalTask, Solved
from tvideo.methods.moments import Moments
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Curve, Solution

_WARNINGS = {
    Stop.OUT_OF_STEPS: "{method} took {steps} steps and did not reach the noise level, so the "
    "result may be noisy; give a larger --noise, or check the blur.",
    Stop.STAGNATED: "{method} stopped gaining after {steps} steps, above the noise level; "
    "try --method golub-kahan, which suits any blur.",
    Stop.BOUND_ABOVE_DATA: "The noise level is above all that the blur could account for, so "
    "{method} sharpened nothing; give a smaller --noise.",
}


@dataclass(frozen=True)
class Noise:
    """The norm of the noise, and whether the user gave it."""

    norm: float
    given: bool


def noise_of(problem: Problem, moments: Moments) -> Noise:
    """Never below the rounding of the stored pixels, which no solver should try to fit."""
    options, dtype = problem.options, problem.frames.dtype
    root = math.sqrt(math.prod(problem.frames.shape))
    if options.relative_noise is None:
        norm = problem.noise * root
    else:
        norm = options.relative_noise * moments.norm
    rounding = 8 * float(np.finfo(working_dtype(dtype)).eps) * moments.norm
    if dtype.kind in "iu":
        rounding = max(rounding, root / (full_scale(dtype) * math.sqrt(12)))
    given = options.noise is not None or options.relative_noise is not None
    return Noise(max(norm, rounding), given)


def restore_globally(
    problem: Problem, task: GlobalTask, *, expected: Stop | None = None
) -> Restored:
    """Solve, and warn of a stop that users should know of, unless it is the `expected` one."""
    solved: Solved = collapse.solve(problem, task) or iteration.solve(problem, task)
    result = solved.result
    featureless = solved.moments.contrast <= 1e-6 * solved.moments.norm / math.sqrt(
        math.prod(problem.frames.shape)
    )
    idle = result.steps == 0 and (featureless or problem.blur.is_identity)
    if result.stopped in _WARNINGS and result.stopped != expected and not idle:
        message = _WARNINGS[result.stopped].format(
            method=problem.options.method, steps=result.steps
        )
        warnings.warn(message, TVideoWarning, stacklevel=2)
    stopped = "it ran the cycles asked for" if result.stopped == expected else result.stopped.value
    solution = Solution(
        solved.path, result.weight, result.steps, stopped, result.residuals, curve=_curve(result)
    )
    return Restored(solved.frames, solved.cost, solution)


def _curve(result: Result) -> Curve | None:
    if (choice := result.choice) is None:
        return None
    return Curve(choice.rule, tuple(choice.weights.tolist()), tuple(choice.values.tolist()))
