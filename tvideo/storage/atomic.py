"""Atomic changes to a local disk."""

import ctypes
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DRAFT_PREFIX = ".tvideo-draft-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def draft_in(folder: Path) -> Path:
    """Return an unused name in `folder` for a file that is still being written."""
    return folder / f"{DRAFT_PREFIX}{uuid.uuid4().hex}"


@contextmanager
def replacing(file: Path, drafts: Path | None = None) -> Iterator[Path]:
    """Yield a path to write, which then takes the place of `file` unless there was an error.

    The path lies in the folder `drafts`, or else beside `file`.
    """
    draft = draft_in(drafts or file.parent)
    try:
        yield draft
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically. Return False, changing nothing, if the system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return not rename(
        _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE
    )
