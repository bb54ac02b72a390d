"""Fencing: a task that outlives its job must not write where another job now does."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from tvideo.errors import TVideoError
from tvideo.storage.atomic import replacing
from tvideo.storage.location import Location

_PREFIX = ".tvideo-writer-"
_REMOVALS = 5


@dataclass(frozen=True)
class Fence:
    """One run's permission to write in a folder, which lasts while its `token` exists there.

    On a disk, the token is the folder in which files are drafted, so the rename that puts a file in
    place fails once it is gone. On object storage, the token is checked before each write.
    """

    token: Location

    @classmethod
    def around(cls, folder: Location) -> Self:
        """Revoke the fences of all earlier runs in `folder`, and return a new one."""
        revoke_all(folder)
        token = folder / f"{_PREFIX}{uuid.uuid4().hex}"
        if token.is_local:
            Path(token.text).mkdir()
        else:
            token.write(b"")
        return cls(token)

    def check(self) -> None:
        if not self.token.exists():
            raise TVideoError(
                f"{self.token.parent} was removed or replaced while this job was writing it; "
                "run the job again."
            )

    def write(self, name: str, *pieces: bytes) -> None:
        """Write the file at the relative path `name` atomically."""
        file = self.token.parent / name
        self.check()
        if file.is_local:
            with replacing(Path(file.text), Path(self.token.text)) as draft:
                with draft.open("wb") as handle:
                    handle.writelines(pieces)
                Path(file.text).parent.mkdir(parents=True, exist_ok=True)
            return
        content = b"".join(pieces)
        self._upload(partial(file.create, content), partial(file.write, content))

    def take(self, name: str, draft: Path) -> None:
        """Put a local file at `name`. On a disk, it must have been drafted in the token."""
        file = self.token.parent / name
        self.check()
        if file.is_local:
            file.take(draft)
        else:
            self._upload(partial(file.create, draft), partial(file.upload, draft))

    def _upload(self, create: Callable[[], None], overwrite: Callable[[], None]) -> None:
        # A conditional create comes first, so that a delayed request cannot replace a later job's
        # file.
        try:
            create()
        except FileExistsError:
            self.check()
            overwrite()

    def revoke(self) -> None:
        for _ in range(_REMOVALS - 1):
            with suppress(OSError):  # a task may just have begun another draft
                return self.token.remove()
        return self.token.remove()


def revoke_all(folder: Location) -> None:
    for name in folder.names():
        if name.startswith(_PREFIX):
            Fence(folder / name).revoke()
