"""Progress bars and status lines, on standard error, in a terminal or a notebook."""

import sys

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
        mininterval=0.2 if watched else 10,  # a job's log needs few lines
    )


def say(line: str, *, quiet: bool) -> None:
    if not quiet:
        tqdm.write(line, file=sys.stderr)
