"""A job's own folder for work in progress, on a disk or behind an fsspec URL."""

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import fsspec
from dask.utils import format_bytes
from fsspec.implementations.local import LocalFileSystem

from tvideo.errors import InputError, TVideoError
from tvideo.runtime.tasks import active_client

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
        parent = location or tempfile.gettempdir()
        if "://" not in parent:  # workers may have another working directory
            parent = str(Path(parent).expanduser().absolute())
        self.url = f"{parent.removesuffix('/')}/tvideo-{name}"
        self._prepared = False

    def __str__(self) -> str:
        """Without credentials."""
        return (
            re.sub(r"(?<=://).*@|\?.*(?=/tvideo-)", "", self.url) if "://" in self.url else self.url
        )

    def prepare(self, needed_bytes: int = 0, *, shared: bool = False) -> None:
        """Make the folder; check that it has room and, if `shared`, that workers can use it."""
        visit = uuid.uuid4().hex.encode()
        try:
            files, root = _open(self.url)
            if not self._prepared and not self.resumable:
                weakref.finalize(self, _remove, self.url)
            self._prepared = True
            if isinstance(files, LocalFileSystem):
                self._make_local(Path(root), needed_bytes)
            self.write(_MARK, visit)
        except TVideoError as error:
            raise InputError(str(error)) from None
        except Exception as error:  # each fsspec backend has errors of its own
            raise InputError(self.unusable(error)) from None
        client = active_client()
        if shared and client is not None:
            blind = [w for w, sees in client.run(_sees, self.url, visit).items() if not sees]
            if blind:
                raise InputError(
                    f"{len(blind)} of the workers, such as {blind[0]}, cannot use the scratch "
                    f"folder {self}; give --scratch a shared folder or a URL."
                )

    def read(self, name: str) -> bytes | None:
        """A small file's content, or None where there is none."""
        try:
            files, root = _open(self.url)
            return files.cat_file(f"{root}/{name}")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except Exception as error:
            raise InputError(self.unusable(error)) from None

    def write(self, name: str, content: bytes) -> None:
        """Replace a small file, whole or not at all."""
        files, root = _open(self.url)
        try:
            if isinstance(files, LocalFileSystem):
                draft = Path(root, f"{name}.draft")
                draft.write_bytes(content)
                draft.replace(Path(root, name))
            else:
                files.pipe_file(f"{root}/{name}", content)
        except OSError as error:
            raise TVideoError(self.unusable(error)) from None

    def store(self, name: str) -> Any:
        """Where zarr keeps the array of this name."""
        files, root = _open(self.url)
        path = f"{root}/{name}"
        return Path(path) if isinstance(files, LocalFileSystem) else files.get_mapper(path)

    def names(self) -> list[str]:
        files, root = _open(self.url)
        files.invalidate_cache()
        return [path.rstrip("/").rpartition("/")[2] for path in files.ls(root, detail=False)]

    def discard(self, name: str) -> None:
        _remove(f"{self.url}/{name}")

    def remove(self) -> None:
        """Delete the job's folder, and nothing beside it."""
        if self._prepared or self.resumable:
            _remove(self.url)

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

    def unusable(self, error: Exception) -> str:
        # A backend's own message may quote the URL, and so its credentials.
        cause = getattr(error, "strerror", None) or type(error).__name__
        if isinstance(error, ImportError):
            cause = "its fsspec backend is not installed; for S3, install tvideo[s3]"
        return f"Cannot use the scratch folder {self} ({cause}); choose another --scratch."


def _is_foreign(folder: Path) -> bool:
    """Whether someone else made the folder. Some mounts give every file the same owner."""
    with tempfile.TemporaryFile(dir=folder) as mine:
        return os.fstat(mine.fileno()).st_uid != folder.stat().st_uid


def _open(url: str) -> tuple[Any, str]:
    if "://" not in url:
        return LocalFileSystem(), url
    options: dict[str, Any] = {}
    if match := re.fullmatch(r"(s3a?://)(?:([^:/]*):(.*)@)?(.*)", url):
        url, options["use_listings_cache"] = match[1] + match[4], False
        if match[2]:
            options.update(key=unquote(match[2]), secret=unquote(match[3]))
    return fsspec.url_to_fs(url, **options)


def _remove(url: str) -> None:
    with suppress(Exception):  # litter must not fail a job that is done
        files, root = _open(url)
        if not isinstance(files, LocalFileSystem):
            files.invalidate_cache()
            files.rm(files.find(root))
            files.rmdir(root)
        elif Path(root).is_dir():
            shutil.rmtree(root)
        else:
            Path(root).unlink()


def _sees(url: str, visit: bytes) -> bool:
    try:
        files, root = _open(url)
        writable = not isinstance(files, LocalFileSystem) or os.access(root, os.W_OK)
        return writable and files.cat_file(f"{root}/{_MARK}") == visit
    except Exception:
        return False
