"""The link between a solver and its caller, which converts iterates and shows progress."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from tqdm import tqdm

from tvideo.algebra.arrays import Array
from tvideo.algebra.reductions import norm
from tvideo.errors import InputError
from tvideo.krylov.operator import checked
from tvideo.krylov.result import Callback, Result, Step
from tvideo.krylov.space import Vector
from tvideo.options import switch

_SILENT_SECONDS = 3.0  # a shorter solve shows no progress
_SECONDS_BETWEEN_UPDATES, _SECONDS_BETWEEN_LOG_ENTRIES = 0.2, 30.0


class Monitor:
    """The callback that a public solver gives to its algorithm, as a context manager.

    Parameters
    ----------
    leave
        Turns one of the algorithm's vectors into the caller's tensor.
    shape
        The shape of the solution.
    callback, exact, quiet
        As the caller gave them.
    """

    def __init__(
        self,
        leave: Callable[[Vector], Array],
        shape: tuple[int, ...],
        callback: Callback | None,
        exact: Array,
        quiet: bool,
    ) -> None:
        self._leave, self._callback = leave, callback
        self._exact = None if exact is None else checked(exact, shape)
        self._size = 1.0 if exact is None else float(norm(self._exact))
        if not self._size > 0:
            raise InputError("exact is zero or NaN, so no error is relative to it; leave it out.")
        self._errors: list[float] = []
        # A notebook shows stderr as an error, so the bar goes to stdout there.
        in_notebook = hasattr(sys.stdout, "parent_header")
        watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._bar = tqdm(
            desc="Solving",
            unit=" steps",
            disable=switch("quiet", quiet) or sys.stderr is None,
            file=sys.stdout if in_notebook else sys.stderr,
            delay=_SILENT_SECONDS,
            mininterval=_SECONDS_BETWEEN_UPDATES if watched else _SECONDS_BETWEEN_LOG_ENTRIES,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def __call__(self, step: Step) -> None:
        self._bar.set_postfix_str(f"residual {step.residual:.4g}", refresh=False)
        self.tick()
        leave = self._leave
        shown = Step(step.steps, step.weight, step.residual, lambda: leave(step.solution))
        if self._exact is not None:
            self._errors.append(float(norm(shown.solution - self._exact)) / self._size)
        if self._callback is not None:
            self._callback(shown)

    def tick(self) -> None:
        """Count a step that makes no iterate."""
        self._bar.update()

    def finished(self, result: Result) -> Result:
        """Return the algorithm's result as the caller gets it."""
        errors = tuple(self._errors[: result.steps])
        return replace(result, solution=self._leave(result.solution), errors=errors)
