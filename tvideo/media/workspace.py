"""The folder beside a target in which it is built, and from which a killed job resumes."""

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
from tvideo.spelling import flag
from tvideo.storage.atomic import DRAFT_PREFIX
from tvideo.storage.failures import reading, writing
from tvideo.storage.location import Location, digest
from tvideo.storage.lock import LOCK, Lock, lock_for
from tvideo.storage.publish import Move

SUFFIX = ".tvideo-partial"
_RECORD = "job.json"


def check_file_target(target: Location, overwrite: bool) -> None:
    """Raise unless a file may be written at `target`."""
    if not target.exists():
        return
    if target.is_folder() or (target.is_local and not Path(target.text).is_file()):
        raise InputError(f"{target} is a folder or device, and is never replaced; name a file.")
    if not overwrite:
        raise InputError(f"{target} exists; add {flag('overwrite', True)} to replace it.")


def whole_copy(location: Location) -> Location:
    """Return `location`, or its replacement if a job stopped halfway through publishing it."""
    if location.is_web:
        return location
    move = None
    with suppress(InputError), reading(location):  # a reader may have no right to look there
        move = _half_done(location.real, _read_record(folder_for(location.real)))
    if move is None:
        return location
    warnings.warn(
        f"{location} is only partly replaced, so its whole replacement {move.new} is read; "
        "run the command that was writing it again.",
        TVideoWarning,
        stacklevel=2,
    )
    return move.new


def folder_for(target: Location) -> Location:
    plain = len(target.name.encode(errors="replace")) < 200 and "%" not in target.name
    return target.parent / f"{target.name if plain else digest(target.name)}{SUFFIX}"


def _read_record(folder: Location) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _RECORD).read()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return {}


def _half_done(target: Location, progress: dict[str, Any]) -> Move | None:
    match progress.get("moving"):
        case {"new": str(new), "beside": beside, "index": index, "placeholder": str(text)}:
            folder = target.parent if beside else target
            move = Move(folder_for(target) / Path(new).name, folder, index, text)
            return move if move.is_half_done() else None
    return None


class Workspace:
    """One job's locked working folder for a target.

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
        self.folder = folder_for(target)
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
                names = [n for n in self.folder.names() if not n.startswith(DRAFT_PREFIX)]
                is_link = self.folder.is_local and Path(self.folder.text).is_symlink()
                if is_link or (names and not {LOCK, _RECORD} & set(names)):
                    raise InputError(f"{self.folder} is in the way and is not tvideo's; move it.")
                self._lock.acquire()
                stack.callback(self._lock.release)
                self.progress = _read_record(self.folder)
                if not self.is_same_job and (move := _half_done(self.target, self.progress)):
                    move.run()
                    self._clear()
                stack.callback(self._tidy)
            yield

    def begin(self) -> None:
        """Resume this job's work, or clear away another's."""
        if not self.is_same_job:
            if self._has_work():
                warnings.warn(
                    f"The unfinished work on {self.target.name} came from other options or "
                    "another source, or from another version of tvideo or ffmpeg; starting again.",
                    TVideoWarning,
                    stacklevel=2,
                )
            self._clear()
        self.local.mkdir(mode=0o700, exist_ok=True)
        if hasattr(os, "getuid") and not self.target.is_local:
            owner = self.local.lstat().st_uid
            if owner != os.getuid():
                raise InputError(f"{self.local} belongs to another user; set TMPDIR elsewhere.")
        self.save(job=self.job)  # This is saved first, since the record shows whose folder this is.
        if self.scratch.is_local:
            Path(self.scratch.text).mkdir(exist_ok=True)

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

    def check_file(self) -> None:
        """Refuse unless the target may be replaced, or is this job's own upload.

        An upload can succeed although the job never hears that it did.
        """
        size = self.progress.get("publishing") if self.is_same_job else None
        is_ours = size is not None and self.target.exists() and self.target.size() == size
        check_file_target(self.target, self.overwrite or is_ours)

    def publish(self, file: Path) -> None:
        """Put a finished local file in the target's place."""
        self._lock.check()
        target = self.target.real  # a link may have appeared meanwhile
        if target != self.target:
            raise TVideoError(f"{self.target} has become a link meanwhile; run the job again.")
        self.check_file()
        self.save(publishing=file.stat().st_size)
        if target.is_local and target.exists():
            shutil.copymode(target.text, file)
        target.take(file)

    def publish_files(self, new: Location, folder: Location) -> None:
        """Put the files in `new` into `folder`, which is the target or its parent."""
        names = set(new.names())
        for name in names:
            if name.startswith(DRAFT_PREFIX):  # left by a kill
                (new / name).remove()
        for name in sorted(names & set(folder.names())):
            if folder.is_local or not self.overwrite:
                check_file_target(folder / name, self.overwrite or "moving" in self.progress)
        self.move(Move(new, folder))

    def move(self, move: Move) -> None:
        """Publish a folder. If that stops halfway, the next job on the target completes it."""
        self._lock.check()
        plan = {"new": move.new.name, "beside": move.target != self.target}
        plan |= {"index": move.index, "placeholder": move.placeholder}
        move.run(lambda: self.save(moving=plan))

    def finish(self) -> None:
        self.finished = True
        try:
            with writing(self.folder):
                self._clear()
        except TVideoError:
            message = f"{self.target} is complete, but {self.folder} could not be removed."
            warnings.warn(message, TVideoWarning, stacklevel=2)

    def clear_if_published(self) -> None:
        """Remove the folder of a job that was killed after it had put its target in place."""
        with suppress(TVideoError), writing(self.target):
            if self.folder.names():
                with self.held():  # which clears a folder that holds no work
                    size = self.progress.get("publishing")  # or True, for a store
                    aside = self.progress.get("aside")  # the new store, until it is moved
                    is_store = size is True and not (aside and (self.folder / aside).exists())
                    if is_store or (size is not None and size == self.target.size()):
                        self.finish()

    def give_up(self) -> None:
        """Mark the work to be discarded rather than resumed."""
        self.save(job=None)

    @property
    def resumable(self) -> bool:
        return self.progress.get("job") is not None and self._has_work()

    @property
    def is_same_job(self) -> bool:
        return self.job is not None and self.progress.get("job") == self.job

    def _has_work(self) -> bool:
        return bool(self.progress.get("done") or self.scratch.names())

    def _clear(self) -> None:
        self.progress = {}
        if names := set(self.folder.names()) - {LOCK, _RECORD}:
            # The record is emptied first, so that half-cleared work is never resumed. It is removed
            # last, so that whatever a failure leaves is still known to be ours.
            self.record.rewrite("{}")
        for name in names:
            (self.folder / name).remove()
        self.record.remove()
        if not self.target.is_local:
            shutil.rmtree(self.local, ignore_errors=True)

    def _tidy(self) -> None:
        with suppress(TVideoError), writing(self.target):
            self._lock.check()
            if not (self.resumable or _half_done(self.target, self.progress)):
                self._clear()
