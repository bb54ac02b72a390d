"""A job's own folder for work in progress, on a disk or behind an fsspec URL."""

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dask.utils import format_bytes

from tvideo.errors import InputError, TVideoError
from tvideo.storage.location import Location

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
        """Without credentials."""
        return str(self.folder)

    def prepare(self, needed_bytes: int = 0, *, client: Any = None) -> None:
        """Make the folder; check that it has room and that the workers of `client` can use it."""
        visit = uuid.uuid4().hex.encode()
        try:
            if not self._prepared and not self.resumable:
                weakref.finalize(self, _remove, self.folder)
            self._prepared = True
            if self.folder.is_local:
                self._make_local(Path(self.folder.text), needed_bytes)
            self.write(_MARK, visit)
        except TVideoError as error:
            raise InputError(str(error)) from None
        except Exception as error:  # each fsspec backend has errors of its own
            raise InputError(self.unusable(error)) from None
        if client is not None:
            blind = [w for w, sees in client.run(_sees, self.folder, visit).items() if not sees]
            if blind:
                raise InputError(
                    f"{len(blind)} of the workers, such as {blind[0]}, cannot use the scratch "
                    f"folder {self}; give --scratch a shared folder or a URL."
                )

    def read(self, name: str) -> bytes | None:
        """A small file's content, or None where there is none."""
        try:
            return (self.folder / name).read()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except Exception as error:
            raise InputError(self.unusable(error)) from None

    def write(self, name: str, content: bytes) -> None:
        """Replace a small file, whole or not at all."""
        try:
            (self.folder / name).write(content)
        except OSError as error:
            raise TVideoError(self.unusable(error)) from None

    def store(self, name: str) -> Any:
        """Where zarr keeps the array of this name."""
        from tvideo.storage.zarr_store import zarr_store  # zarr is slow to import

        return zarr_store(self.folder / name, read_only=False)

    def names(self) -> list[str]:
        self.folder.fs.invalidate_cache()
        return self.folder.names()

    def discard(self, name: str) -> None:
        _remove(self.folder / name)

    def remove(self) -> None:
        """Delete the job's folder, and nothing beside it."""
        if self._prepared or self.resumable:
            _remove(self.folder)

    def _make_local(self, folder: Path, needed_bytes: int) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The name can be foretold, and the temporary folder is open to everyone.
        if folder.is_symlink() or (hasattr(os, "getuid") and _is_foreign(folder)):
            raise InputError(f"The scratch folder {self} is not yours; choose another --scratch.")
        held = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        room = shutil.disk_usage(folder).free + held
        if room < needed_bytes:
            with suppress(OSError):
                folder.rmdir()
            raise InputError(
                f"The solver needs {format_bytes(needed_bytes)} of scratch space and "
                f"{folder.parent} has {format_bytes(room)}; choose another --scratch, "
                "or use --method adaptive, which needs none."
            )

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Turn a failure of the disk into an error that names the folder and the remedy."""
        try:
            yield
        except OSError as error:
            if error.errno is None:  # not the disk's: a lost connection to the scheduler, say
                raise
            raise TVideoError(self.unusable(error)) from None

    def unusable(self, error: Exception) -> str:
        if isinstance(error, TVideoError):
            return str(error)
        # A backend's own message may quote the URL, and so its credentials.
        cause = getattr(error, "strerror", None) or type(error).__name__
        return f"Cannot use the scratch folder {self} ({cause}); choose another --scratch."


def _is_foreign(folder: Path) -> bool:
    """Whether someone else made the folder. Some mounts give every file the same owner."""
    with tempfile.TemporaryFile(dir=folder) as mine:
        return os.fstat(mine.fileno()).st_uid != folder.stat().st_uid


def _remove(location: Location) -> None:
    with suppress(Exception):  # litter must not fail a job that is done
        location.fs.invalidate_cache()
        location.remove()


def _sees(folder: Location, visit: bytes) -> bool:
    try:
        writable = not folder.is_local or os.access(folder.text, os.W_OK)
        return writable and (folder / _MARK).read() == visit
    except Exception:
        return False
