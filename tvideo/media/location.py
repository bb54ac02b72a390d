"""Paths and fsspec URLs behind one face, and keeping their credentials out of messages."""

import errno
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.parse import unquote

import fsspec

from tvideo.errors import URL_USER, InputError, TVideoError, redact
from tvideo.spelling import keep_verbatim

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
_SECTOR_BYTES = 512


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL. `text` may hold credentials; `str()` never does."""

    text: str

    def __post_init__(self) -> None:
        keep_verbatim(self.text)

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> Self:
        text = os.fspath(given)
        if not text:
            raise InputError("The path is empty; name a file, a folder or a URL.")
        if text.startswith(("file://", "local://")):
            text = text.partition("://")[2]
        if _URL.match(text):
            return cls(text.rstrip("/"))
        return cls(str(Path(os.path.expanduser(text)).absolute()))  # noqa: PTH111 (keeps "~x.mp4")

    def __str__(self) -> str:
        return redact(self.text)

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.text}/{name}")

    @property
    def is_local(self) -> bool:
        return not _URL.match(self.text)

    @property
    def name(self) -> str:
        return PurePosixPath(str(self)).name if not self.is_local else Path(self.text).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def parent(self) -> "Location":
        return Location(
            str(Path(self.text).parent) if self.is_local else self.text.rpartition("/")[0]
        )

    @property
    def fs(self) -> Any:
        return self._resolve()[0]

    @property
    def path(self) -> str:
        """As `fs` spells it."""
        return self._resolve()[1]

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.text
        url, options = self.text, dict[str, Any]()
        if url.startswith(("s3://", "s3a://")):
            options["use_listings_cache"] = False  # other processes write there too
            if user := URL_USER.search(url):
                key, _, secret = user[0][:-1].partition(":")
                options.update(key=unquote(key), secret=unquote(secret))
                url = URL_USER.sub("", url)
        try:
            return fsspec.url_to_fs(url, **options)
        except ImportError as error:
            remedy = "Install tvideo[s3]" if url.startswith("s3") else redact(str(error))
            raise InputError(f"{self} needs a storage library that is missing. {remedy}.") from None
        except ValueError as error:
            raise InputError(f"{self} cannot be used ({redact(str(error))}); check it.") from None

    def exists(self) -> bool:
        return bool(self.fs.exists(self.path))

    def is_folder(self) -> bool:
        if self.text.startswith(("http://", "https://")):  # where everything passes for a folder
            return self.suffix == ".zarr"
        return bool(self.fs.isdir(self.path))

    def size(self) -> int:
        return int(self.fs.size(self.path))

    def names(self) -> list[str]:
        """What is directly inside; nothing, if this is no folder."""
        if not self.is_folder():
            return []
        inside = (entry.rstrip("/") for entry in self.fs.ls(self.path, detail=False))
        return [entry.rpartition("/")[2] for entry in inside if entry != self.path]

    def versions(self) -> dict[str, str]:
        """For each file at any depth inside, a stamp that changes with its content."""
        root = os.path.realpath(self.text) if self.is_local else self.path
        found = self.fs.find(root, detail=True)
        return {name[len(root) + 1 :]: _stamp(facts) for name, facts in found.items()}

    def version(self) -> str:
        return _stamp(self.fs.info(os.path.realpath(self.text) if self.is_local else self.path))

    def open(self) -> Any:
        return self.fs.open(self.path, "rb")

    def read(self) -> bytes:
        return bytes(self.fs.cat_file(self.path))

    def write(self, content: bytes) -> None:
        """Whole or not at all, as object stores do by themselves."""
        if not self.is_local:
            self.fs.pipe_file(self.path, content)
            return
        draft = Path(f"{self.text}.{os.getpid()}.new")
        draft.write_bytes(content)
        draft.replace(self.text)

    def rewrite(self, text: str) -> None:
        """`write`, for a short text that changes often and may be padded with spaces.

        Replacing a file frees its blocks, which can wait for seconds behind the frames on their way
        to the disk. A single sector is overwritten whole, with no wait.
        """
        content = text.encode().ljust(_SECTOR_BYTES)
        if self.is_local:
            with suppress(FileNotFoundError), Path(self.text).open("rb+") as handle:
                if os.fstat(handle.fileno()).st_size == len(content) == _SECTOR_BYTES:
                    handle.write(content)
                    return
        self.write(content)

    def take(self, file: Path) -> None:
        """Move a finished local file here, whole or not at all."""
        if not self.is_local:
            self.fs.put_file(str(file), self.path)
            file.unlink()
            return
        with file.open("rb+") as handle:
            os.fsync(handle.fileno())
        file.replace(self.text)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            if not self.is_local:
                self.fs.rm(self.path, recursive=True)
            elif self.is_folder() and not Path(self.text).is_symlink():
                shutil.rmtree(self.text)
            else:
                Path(self.text).unlink()

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this, under any name, or lies inside it."""
        if not (self.is_local and other.is_local):
            return f"{other}/".startswith(f"{self}/")
        here, there = Path(self.text), Path(other.text).resolve()
        return here.exists() and any(
            p.exists() and p.samefile(here) for p in (there, *there.parents)
        )


def _stamp(facts: dict[str, Any]) -> str:
    return repr([facts.get(key) for key in ("size", "mtime", "ETag", "etag", "LastModified")])


@dataclass(frozen=True)
class Visible:
    """Call it on a worker: None if `location` is there, else a line that says what to do."""

    location: Location

    def __call__(self) -> str | None:
        try:
            if self.location.exists():
                return None
            cause = "it is not there"
        except Exception as error:  # each storage library has errors of its own
            cause = redact(str(error))
        return f"Workers cannot see {self.location} ({cause}); use storage that they all share."


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return redact(text).splitlines()[0].rstrip(".")


@contextmanager
def reading(location: Location, remedy: str = "check the file and its permissions") -> Iterator:
    """Turn whatever a storage or format library raises into a message for users."""
    try:
        yield
    except (TVideoError, MemoryError, Warning):
        raise
    except FileNotFoundError:
        raise InputError(f"{location} does not exist; check the name.") from None
    except Exception as error:
        raise InputError(f"{location} cannot be read ({_cause(error)}); {remedy}.") from None


@contextmanager
def writing(location: Location, failure: type[TVideoError] = TVideoError) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith("botocore"):
            raise
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free some disk space and run again" if full else "choose a place you can write to"
        raise failure(f"{location} cannot be written ({_cause(error)}); {remedy}.") from None
