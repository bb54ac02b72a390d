"""A job's own folder for work in progress, on a disk or behind an fsspec URL."""

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from dask.utils import format_bytes

from tvideo.errors import InputError, StorageError, TVideoError
from tvideo.spelling import flag
from tvideo.storage.location import Location
from tvideo.storage.retry import is_transient

_MARK = "tvideo-scratch"


class Scratch:
    """Where a job keeps checkpoints. Nothing is touched until `prepare`.

    Parameters
    ----------
    location
        A parent folder or URL, which may hold other files; None for the temporary folder.
    job
        The identity of source and options, by which a later run finds the work again. With
        None the work is never resumed, and goes when this object is garbage-collected.
    """

    def __init__(self, location: str | None, job: str | None) -> None:
        self.resumable = job is not None
        name = uuid.uuid4().hex if job is None else job
        if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
            name = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]
        self.folder = Location.of(location or tempfile.gettempdir()) / f"tvideo-{name}"
        self._prepared = False

    def __str__(self) -> str:
        """Return the folder's path or URL, without credentials."""
        return str(self.folder)

    def prepare(self, needed_bytes: int = 0) -> Callable[[], str | None]:
        """Make the folder and check its free space. Return a check that workers can use it too."""
        visit = uuid.uuid4().hex.encode()
        try:
            if not self._prepared and not self.resumable:
                weakref.finalize(self, _remove, self.folder)
            self._prepared = True
            if self.folder.is_local:
                self._make_local(Path(self.folder.text), needed_bytes)
            (self.folder / _MARK).write(visit)
        except OSError as error:
            raise self._failure(error) from None
        return partial(_complaint, self.folder, visit)

    def read(self, name: str) -> bytes | None:
        """Return a small file's content, or None if it does not exist."""
        try:
            return (self.folder / name).read()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> TVideoError:
        return (StorageError if is_transient(error) else InputError)(self.unusable(error))

    def write(self, name: str, content: bytes) -> None:
        """Replace a small file atomically."""
        try:
            (self.folder / name).write(content)
        except OSError as error:
            raise TVideoError(self.unusable(error)) from None

    def store(self, name: str) -> Any:
        """Return the zarr store for the array of this name."""
        from tvideo.storage.zarr_store import zarr_store  # zarr is slow to import

        return zarr_store(self.folder / name, read_only=False)

    def names(self) -> list[str]:
        return self.folder.names()

    def discard(self, name: str) -> None:
        _remove(self.folder / name)

    def remove(self) -> None:
        """Delete the job's folder, and nothing beside it."""
        if self._prepared or self.resumable:
            _remove(self.folder)

    def _make_local(self, folder: Path, needed_bytes: int) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The name is predictable, and anyone can write in the temporary folder.
        if folder.is_symlink() or (hasattr(os, "getuid") and _is_foreign(folder)):
            raise InputError(
                f"The scratch folder {self} is not yours; choose another {flag('scratch')}."
            )
        held = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        room = shutil.disk_usage(folder).free + held
        if room < needed_bytes:
            with suppress(OSError):
                folder.rmdir()
            raise InputError(
                f"The solver needs {format_bytes(needed_bytes)} of scratch space and "
                f"{folder.parent} has {format_bytes(room)}; choose another {flag('scratch')}, "
                f"or use {flag('method', 'adaptive')}, which needs none."
            )

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Turn a failure of the disk into an error that names the folder and the remedy."""
        try:
            yield
        except OSError as error:
            # This is not a disk error, but perhaps a lost connection to the scheduler.
            if error.errno is None:
                raise
            raise TVideoError(self.unusable(error)) from None

    def unusable(self, error: Exception) -> str:
        if isinstance(error, TVideoError):
            return str(error)
        # A backend's own message may quote the URL, and so its credentials.
        cause = getattr(error, "strerror", None) or type(error).__name__
        return f"Cannot use the scratch folder {self} ({cause}); choose another {flag('scratch')}."


def _is_foreign(folder: Path) -> bool:
    """Return whether another user made the folder.

    Its owner is compared with a new file's, because some mounts give every file the same owner.
    """
    with tempfile.TemporaryFile(dir=folder) as mine:
        return os.fstat(mine.fileno()).st_uid != folder.stat().st_uid


def _remove(location: Location) -> None:
    with suppress(Exception):  # a failed clean-up must not fail a finished job
        location.remove()


def _complaint(folder: Location, visit: bytes) -> str | None:
    with suppress(OSError, InputError):
        writable = not folder.is_local or os.access(folder.text, os.W_OK)
        if writable and (folder / _MARK).read() == visit:
            return None
    return (
        f"Workers cannot use the scratch folder {folder}; "
        f"give {flag('scratch')} a shared folder or a URL."
    )
