"""What the paper's two methods share: one Krylov solve for the whole video, by the best path."""

import warnings
from collections.abc import Mapping

from tvideo.errors import TVideoWarning
from tvideo.krylov.result import Result, Stop
from tvideo.methods.global_krylov import collapse, iteration
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Curve, Solution
from tvideo.spelling import flag

_WARNINGS = {
    Stop.OUT_OF_STEPS: "{method} took {steps} steps and did not reach the noise level, so the "
    f"result may be noisy; give a larger {flag('noise')}, or check the blur.",
    Stop.STAGNATED: "{method} stopped gaining after {steps} steps, above the noise level; "
    f"try {flag('method', 'golub-kahan')}, which suits any blur.",
    Stop.BOUND_ABOVE_DATA: "The noise level is above all that the blur could account for, so "
    f"{{method}} sharpened nothing; give a smaller {flag('noise')}.",
}


def restore_globally(
    problem: Problem, task: GlobalTask, expected: Mapping[Stop, str] | None = None
) -> Restored:
    """Solve, and warn if the solver stopped for a reason that the user should know.

    `expected` maps the reasons that need no warning to their wording in the report.
    """
    solved = collapse.solve(problem, task) or iteration.solve(problem, task)
    result, expected = solved.result, expected or {}
    idle = solved.moments.is_constant or problem.blur.is_identity
    if result.stopped in _WARNINGS.keys() - expected.keys() and not idle:
        facts = {"method": problem.method, "steps": result.steps}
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
