"""Running a solver, and reading its data, with progress shown."""

from collections.abc import Iterator

from dask.delayed import Delayed

from tvideo.krylov.result import Result, Step
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.block_space import BlockSpace
from tvideo.methods.global_krylov.moments import Moments
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.problem import Problem
from tvideo.runtime.progress import progress_bar


def iterate(problem: Problem, task: GlobalTask, moments: Moments, system: System) -> Result:
    space = system.space
    assert isinstance(space, BlockSpace)
    with progress_bar("Solving", None, quiet=problem.options.quiet, unit="passes") as bar:

        def show(step: Step) -> None:
            bar.set_postfix_str(f"step {step.steps}, residual {step.residual:.4g}", refresh=False)

        space.on_pass = bar.update
        return task.solver(moments).solve(system, show)


def with_progress(
    problem: Problem, work: Iterator[tuple[int, list[Delayed]]]
) -> Iterator[tuple[int, list[Delayed]]]:
    with progress_bar("Reading", problem.frames.shape[0], quiet=problem.options.quiet) as bar:
        for stop, tasks in work:
            yield stop, tasks
            bar.update(stop - bar.n)
