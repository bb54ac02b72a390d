"""Paths and fsspec URLs behind one face, and keeping their credentials out of messages."""

import hashlib
import io
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.parse import unquote

import fsspec

from tvideo.errors import URL_USER, InputError, redact
from tvideo.spelling import keep_verbatim
from tvideo.storage.atomic import replacing
from tvideo.storage.web import Download, serves_ranges

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
_SECTOR_BYTES = 512
_FIRST_READ, _LARGEST_READ = 2**18, 2**23
_REQUESTS_AT_ONCE = 32
# As fsspec's back ends spell what changes with a file's content, in lower case and letters only.
_STAMPS = ("etag", "contentmd5", "digest", "generation", "lastmodified", "mtime", "modify")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def in_parallel(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Make a request for each item. None is still under way when this returns or raises."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL, never a pattern. `text` may hold credentials; `str()` does not."""

    text: str
    link_suffix: str | None = field(default=None, compare=False)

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
    def is_web(self) -> bool:
        return self.text.startswith(("http://", "https://"))

    @property
    def real(self) -> "Location":
        """What any links lead to. The suffix, which picks a format, stays that of this name."""
        return Location(os.path.realpath(self.text), self.suffix) if self.is_local else self

    @property
    def address(self) -> str:
        """One spelling for all names of a place, with no user or password."""
        return re.sub("^s3a:", "s3:", URL_USER.sub("", self.real.text))

    @property
    def name(self) -> str:
        return PurePosixPath(str(self)).name if not self.is_local else Path(self.text).name

    @property
    def suffix(self) -> str:
        if self.link_suffix is not None:
            return self.link_suffix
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
        if self.is_web:  # where everything passes for a folder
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

    def sizes(self) -> dict[str, int]:
        """The bytes of each file at any depth inside. A web server's are not listed."""
        return {name: facts["size"] for name, facts in self._inside().items()}

    def versions(self) -> dict[str, str]:
        """The `version` of each file at any depth inside. A web server's are not listed."""
        found = self._inside().items()
        return {name: _stamp(facts) or (self / name).checksum() for name, facts in found}

    def version(self) -> str:
        """A stamp that changes with the content: the storage's own, or else a checksum."""
        facts = _local_facts(Path(self.text)) if self.is_local else self.fs.info(self.path)
        return _stamp(facts) or self.checksum()

    def _inside(self) -> dict[str, dict[str, Any]]:
        if self.is_web:
            return {}
        root = self.real.path
        if self.is_local:
            paths = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
            found = {path.as_posix(): _local_facts(path) for path in paths if path.exists()}
        else:
            found = self.fs.find(root, detail=True)
        return {path[len(root) + 1 :]: facts for path, facts in found.items()}

    def checksum(self) -> str:
        """The SHA-256 of the content."""
        streamed = {"block_size": 0} if self.is_web else {}
        total = hashlib.sha256()
        with self.fs.open(self.path, "rb", **streamed) as file:
            while piece := file.read(_LARGEST_READ):
                total.update(piece)
        return total.hexdigest()

    @property
    def has_ranges(self) -> bool:
        """Whether a part of the file can be had without all that comes before it."""
        return not self.is_web or serves_ranges(self.fs, self.path)

    def open(self) -> Any:
        if self.has_ranges:
            return self.fs.open(self.path, "rb")
        return io.BufferedReader(Download(self.fs, self.path))

    def read(self) -> bytes:
        return bytes(self.fs.cat_file(self.path))

    def read_range(self, start: int, stop: int) -> bytes:
        if self.has_ranges:
            content = self.fs.cat_file(self.path, start=start, end=stop)
            if len(content) == stop - start:
                return bytes(content)
        return b"".join(self._downloaded(start, stop))

    def pieces(self, start: int, stop: int) -> Iterator[bytes]:
        """A range in growing pieces, for a reader that may well stop early."""
        if not self.has_ranges:
            yield from self._downloaded(start, stop)
            return
        length = _FIRST_READ
        while start < stop:
            yield self.read_range(start, min(start + length, stop))
            start, length = start + length, min(2 * length, _LARGEST_READ)

    def _downloaded(self, start: int, stop: int) -> Iterator[bytes]:
        with Download(self.fs, self.path) as file:
            file.seek(start)
            while start < stop:
                if not (piece := file.read(min(stop - start, _FIRST_READ))):
                    raise OSError("it ends early")
                yield piece
                start += len(piece)

    def write(self, content: bytes) -> None:
        """Whole or not at all, as object stores do by themselves."""
        if not self.is_local:
            self.fs.pipe_file(self.path, content)
            return
        with replacing(Path(self.text)) as draft:
            draft.write_bytes(content)

    def create(self, content: bytes) -> None:
        """Write a new file, or raise FileExistsError."""
        self.fs.pipe_file(self.path, content, mode="create")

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
                self._remove_remote()
            elif self.is_folder() and not Path(self.text).is_symlink():
                shutil.rmtree(self.text)
            else:
                Path(self.text).unlink()

    def _remove_remote(self) -> None:
        # Not `fs.rm`, which takes *, ? and [ in a name for a pattern.
        fs, path = self._resolve()
        in_parallel(fs.rm_file, fs.find(path))
        if "/" in path and fs.isdir(path):  # where folders are real; never a bucket
            for folder in sorted({path, *fs.find(path, withdirs=True)}, reverse=True):
                with suppress(OSError):
                    fs.rmdir(folder)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this, under any name, or lies inside it."""
        if not (self.is_local and other.is_local):
            return f"{other.address}/".startswith(f"{self.address}/")
        here, there = Path(self.text), Path(other.text).resolve()
        return here.exists() and any(
            p.exists() and p.samefile(here) for p in (there, *there.parents)
        )


def _local_facts(path: Path) -> dict[str, Any]:
    """The time of the last change counts too: `cp -p` and archives set back that of writing."""
    facts = path.stat()
    return {"size": facts.st_size, "mtime": (facts.st_mtime_ns, facts.st_ctime_ns)}


def _stamp(facts: dict[str, Any]) -> str | None:
    """None where there is only a size to go by."""
    plain = {re.sub(r"[-_]", "", key.lower()): value for key, value in facts.items()}
    stamps = [str(plain[key]) for key in _STAMPS if plain.get(key)]
    return repr([facts.get("size"), *stamps]) if stamps else None
