"""Small files that a command writes beside its video: reports and sheets."""

import os
import uuid
from pathlib import Path

from tvideo.errors import InputError, TVideoError


class SmallFile:
    """A file that is checked before the work, and appears whole after it."""

    def __init__(
        self, path: str | os.PathLike[str], overwrite: bool, *others: object, suffix: str = ""
    ) -> None:
        """`others` are what the job reads or writes besides; this file may be none of them."""
        if "://" in os.fspath(path):
            raise InputError(
                "A report or sheet is written on this machine; give a path, not a URL."
            )
        self.path = Path(path).expanduser().resolve()
        if not self.path.name.lower().endswith(suffix):
            raise InputError(f"{path} would be a {suffix} file; end its name so.")
        for other in others:
            if isinstance(other, str | os.PathLike) and self.path.is_relative_to(
                Path(other).resolve()
            ):
                raise InputError(f"{path} would overwrite {other}; name another file.")
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"{path} is a folder or device, and is never replaced; name a file.")
        if self.path.exists() and not overwrite:
            raise InputError(f"{path} exists; add --overwrite to replace it.")
        try:
            self._drafted(b"").unlink()
        except TVideoError as error:
            raise InputError(str(error)) from None

    def write(self, content: bytes) -> None:
        self._drafted(content).replace(self.path)

    def _drafted(self, content: bytes) -> Path:
        draft = self.path.with_name(f".tvideo-{uuid.uuid4().hex}")
        try:
            draft.write_bytes(content)
        except OSError as error:
            if draft.exists():
                draft.unlink()
            raise TVideoError(
                f"Cannot write {self.path} ({error.strerror}); name a writable folder that exists."
            ) from None
        return draft
