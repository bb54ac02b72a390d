"""The folder beside a target in which it is built, and from which a killed job carries on."""

import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tvideo.errors import InputError, TVideoError, TVideoWarning
from tvideo.media.location import Location, digest, writing
from tvideo.media.lock import LOCK, Lock, lock_for

SUFFIX = ".tvideo-partial"
_RECORD = "job.json"


class Workspace:
    """One job's hold on a target.

    Attributes
    ----------
    folder
        Beside the target, on its storage.
    local
        For files that ffmpeg and NumPy write: `folder`, or a temporary folder if that is remote.
    progress
        What this job has saved, in this run or an earlier one.
    """

    def __init__(self, target: Location, job: str | None, overwrite: bool) -> None:
        self.target, self.overwrite = target, overwrite
        self.job = None if job is None else digest(job)
        plain = len(target.name.encode(errors="replace")) < 200 and "%" not in target.name
        self.folder = target.parent / f"{target.name if plain else digest(target.name)}{SUFFIX}"
        self.scratch, self.record = self.folder / "scratch", self.folder / _RECORD
        self.local = Path(self.folder.text)
        if not target.is_local:
            self.local = Path(tempfile.gettempdir()) / f"tvideo-{digest(str(target), Path.home())}"
        self.progress: dict[str, Any] = {}
        self.finished = False
        self._lock: Lock = lock_for(self.folder, target)

    @contextmanager
    def held(self) -> Iterator[None]:
        with ExitStack() as stack:
            with writing(self.target, InputError):
                names = self.folder.names()
                if names and not {LOCK, _RECORD} & set(names):
                    raise InputError(f"{self.folder} is in the way and is not tvideo's; move it.")
                self._lock.acquire()
                stack.callback(self._lock.release)
                if self.record.exists():
                    with suppress(ValueError):
                        self.progress = json.loads(self.record.read())
                stack.callback(self._tidy)
            yield

    def begin(self) -> None:
        """Carry on this job's work, or clear away another's."""
        if self.job is None or self.progress.get("job") != self.job:
            if self._has_work():
                warnings.warn(
                    f"The unfinished work on {self.target.name} came from other options or "
                    "another source; starting again.",
                    TVideoWarning,
                    stacklevel=2,
                )
            self._clear()
        self.local.mkdir(mode=0o700, exist_ok=True)
        if hasattr(os, "getuid") and not self.target.is_local:
            owner = self.local.lstat().st_uid
            if owner != os.getuid():
                raise InputError(f"{self.local} belongs to another user; set TMPDIR elsewhere.")
        if self.scratch.is_local:
            Path(self.scratch.text).mkdir(exist_ok=True)
        self.save(job=self.job)

    def save(self, **progress: Any) -> None:
        self._lock.check()
        self.progress.update(progress)
        self.record.rewrite(json.dumps(self.progress))

    def need_space(self, size: float) -> None:
        free = shutil.disk_usage(self.local).free
        if size > free:
            raise InputError(
                f"{self.target} needs about {size / 1e6:,.0f} MB and the disk has "
                f"{free / 1e6:,.0f} MB free; free some space or write elsewhere."
            )

    def publish(self, file: Path) -> None:
        self._lock.check()
        if self.target.exists():
            if not self.overwrite:
                raise TVideoError(
                    f"{self.target} appeared meanwhile; add --overwrite to replace it."
                )
            if self.target.is_local:
                shutil.copymode(self.target.text, file)
        self.target.take(file)

    def finish(self) -> None:
        self.finished = True
        self._clear()

    @property
    def resumable(self) -> bool:
        return self.progress.get("job") is not None and self._has_work()

    def _has_work(self) -> bool:
        return bool(self.progress.get("done") or self.scratch.names())

    def _clear(self) -> None:
        self.progress = {}
        self.record.remove()  # first, so that half-cleared work is never taken up
        for name in self.folder.names():
            if name != LOCK:
                (self.folder / name).remove()
        if not self.target.is_local:
            shutil.rmtree(self.local, ignore_errors=True)

    def _tidy(self) -> None:
        with suppress(TVideoError), writing(self.target):
            self._lock.check()
            if not self.resumable:
                self._clear()
