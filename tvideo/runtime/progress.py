"""Progress bars and status lines, in a terminal, a log or a notebook."""

import sys
from typing import TextIO

from tqdm import tqdm


def progress_bar(
    label: str, total: int | None, *, quiet: bool, unit: str = "frames", done: int = 0
) -> tqdm:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        disable=quiet,
        file=_channel(),
        mininterval=0.2 if watched else 10,  # a job's log needs few lines
    )


def say(line: str, *, quiet: bool) -> None:
    if not quiet:
        tqdm.write(line, file=_channel())


def _channel() -> TextIO:
    """Standard error, except in a notebook, which would paint that as an error."""
    return sys.stdout if hasattr(sys.stdout, "parent_header") else sys.stderr
