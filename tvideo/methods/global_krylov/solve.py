"""What the paper's two methods share: one Krylov solve for the whole video, by the best path."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tvideo.blur.operator import BlurOperator
from tvideo.errors import TVideoWarning
from tvideo.frames.pixels import full_scale, working_dtype
from tvideo.krylov.result import Result, Stop
from tvideo.methods.global_krylov import collapse, in_memory, out_of_core
from tvideo.methods.global_krylov.moments import Moments
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Curve, Solution

_NOISIEST = 0.25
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
    """The norm of the noise, whether the user gave it, and the Tikhonov weight that suits it.

    That weight is ``3 * (noise / contrast) ** 1.5``, with both as standard deviations.
    """

    norm: float
    given: bool
    usual_weight: float


def is_noise_given(problem: Problem) -> bool:
    return problem.options.noise is not None or problem.options.relative_noise is not None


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
    norm = max(norm, rounding)
    share = min(norm / root / moments.contrast, _NOISIEST) if moments.contrast else _NOISIEST
    return Noise(norm, is_noise_given(problem), 3 * share**1.5)


def restore_globally(
    problem: Problem, task: GlobalTask, expected: Mapping[Stop, str] | None = None
) -> Restored:
    """Solve, and warn of a stop that users should know of. `expected` ones are only reworded."""
    solved = collapse.solve(problem, task)
    if solved is None:
        operator = BlurOperator(problem.blur, problem.frames.shape)
        place = in_memory if in_memory.fits(problem, task, operator) else out_of_core
        solved = place.solve(problem, task, operator)
    result, expected = solved.result, expected or {}
    idle = solved.moments.is_constant or problem.blur.is_identity
    if result.stopped in _WARNINGS.keys() - expected.keys() and not idle:
        facts = {"method": problem.options.method, "steps": result.steps}
        warnings.warn(_WARNINGS[result.stopped].format(**facts), TVideoWarning, stacklevel=2)
    stopped = expected.get(result.stopped, result.stopped.value)
    solution = Solution(
        solved.path, result.weight, result.steps, stopped, result.residuals, curve=_curve(result)
    )
    return Restored(solved.frames, solution)


def _curve(result: Result) -> Curve | None:
    if (choice := result.choice) is None:
        return None
    return Curve(choice.rule, tuple(choice.weights.tolist()), tuple(choice.values.tolist()))
