"""Progress and status: a bar in a terminal or a notebook, and a few plain lines in a log."""

import sys
from time import monotonic
from typing import Self, TextIO

from tqdm import tqdm

from tvideo.spelling import spelled

_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 10, 600


class LoggedProgress:
    """What is used of `tqdm`, as whole lines: ever rarer while the work lasts, and one at last."""

    def __init__(self, label: str, total: int | None, unit: str, done: int) -> None:
        self.n: float = done
        self._label, self._total, self._unit, self._note = label, total, unit, ""
        self._start = monotonic()
        self._due: float = _FIRST_LINE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self._write()

    def update(self, n: float = 1) -> None:
        self.n += n
        elapsed = monotonic() - self._start
        if elapsed >= self._due and self.n != self._total:
            self._due = elapsed + min(elapsed, _LONGEST_SILENCE_SECONDS)
            self._write()

    def set_postfix_str(self, s: str, refresh: bool = False) -> None:
        self._note = f", {s}"

    def _write(self) -> None:
        count = self.n if self._total is None else f"{self.n} of {self._total}"
        elapsed = tqdm.format_interval(monotonic() - self._start)
        say(f"{self._label}: {count} {self._unit} in {elapsed}{self._note}", quiet=False)


def progress_bar(
    label: str, total: int | None, *, quiet: bool, unit: str = "frames", done: int = 0
) -> "tqdm | LoggedProgress":
    if not (quiet or _in_notebook() or sys.stderr.isatty()):
        return LoggedProgress(label, total, unit, done)
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        disable=quiet,
        file=_channel(),
        mininterval=0.2,
    )


def say(line: str, *, quiet: bool) -> None:
    if not quiet:
        tqdm.write(spelled(line), file=_channel())


def _in_notebook() -> bool:
    return hasattr(sys.stdout, "parent_header")


def _channel() -> TextIO:
    """Standard error, except in a notebook, which would paint that as an error."""
    return sys.stdout if _in_notebook() else sys.stderr
