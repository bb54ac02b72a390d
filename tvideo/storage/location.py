"""One interface to paths and fsspec URLs, which keeps their credentials out of messages."""

import errno
import hashlib
import io
import os
import re
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeVar
from urllib.parse import unquote

import fsspec

from tvideo.errors import URL_USER, InputError, redact
from tvideo.storage.atomic import replacing
from tvideo.storage.remote import Download, RemoteFile, serves_ranges, web_session
from tvideo.storage.retry import cause_of, http_status, is_transient, retried

T = TypeVar("T")

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
_CLOUD = re.compile(r"(s3a?|gc?s|az|abfss?|https?)://")
_SECTOR_BYTES = 512
_FIRST_READ, _LARGEST_READ = 2**18, 2**23
REQUESTS_AT_ONCE = 32
# These are fsspec's names for a file's checksums and dates, in lower case and without separators.
_CHECKSUMS = ("md5hash", "contentmd5", "digest", "etag")
_DATES = ("generation", "lastmodified", "mtime", "modify")
_UNCONDITIONAL: set[Any] = set()  # the file systems that have refused a conditional write


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def in_parallel(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Make a request for each item in threads, all of which end before this returns or raises."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL, never a pattern. `text` may hold credentials; `str()` does not."""

    text: str
    link_suffix: str | None = field(default=None, compare=False)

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
    def is_s3(self) -> bool:
        return self.text.startswith(("s3://", "s3a://"))

    @property
    def real(self) -> "Location":
        """The location with links resolved. It keeps this name's suffix, which picks the format."""
        return Location(os.path.realpath(self.text), self.suffix) if self.is_local else self

    @property
    def address(self) -> str:
        """The canonical spelling of this location, with no user or password."""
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
        """The path as `fs` spells it."""
        return self._resolve()[1]

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.text
        url, options = self.text, dict[str, Any]()
        if _CLOUD.match(url):  # Other processes write there too, so listings must not be cached.
            options["use_listings_cache"] = False
        if self.is_web:
            options["get_client"] = web_session
        elif self.is_s3 and (user := URL_USER.search(url)):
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

    def request(self, call: Callable[[Any, str], T]) -> T:
        """Return `call(fs, path)`. Transient faults of remote storage are retried."""
        if self.is_local:
            return call(*self._resolve())

        def attempt() -> T:
            fs, path = self._resolve()
            if not _CLOUD.match(self.text):  # not every back end can turn its cache off
                fs.invalidate_cache()
            return call(fs, path)

        return retried(attempt, self.text)

    def _facts(self) -> dict[str, Any]:
        if self.is_local:
            return _local_facts(Path(self.text))
        return dict(self.request(lambda fs, path: fs.info(path)))

    def _kind(self) -> str | None:
        """Return "file" or "directory", or None if nothing is there.

        fsspec's own `exists` and `isdir` would take an error for an absence.
        """
        try:
            return str(self._facts()["type"])
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if self.is_local and not is_transient(error) and error.errno != errno.EACCES:
                return None  # no file can have this name
            raise self._explained(error) from None

    def _explained(self, error: OSError) -> OSError:
        if not (self.is_s3 and isinstance(error, PermissionError)):
            return error
        return PermissionError(
            f"{cause_of(error)}; for anything but reading one existing file, the credentials also "
            "need the right to list the bucket, s3:ListBucket"
        )

    def exists(self) -> bool:
        return self._kind() is not None

    def is_folder(self) -> bool:
        if self.is_web:  # On the web, fsspec takes every URL for a folder.
            return self.suffix == ".zarr"
        if self.is_s3:  # On S3, a prefix may share its name with an object.
            with suppress(PermissionError):
                return bool(self.request(lambda fs, path: fs.isdir(path)))
        return self._kind() == "directory"

    def size(self) -> int:
        return int(self._facts()["size"])

    def names(self) -> list[str]:
        """Return the names directly inside, or none if this is no folder."""
        if not (self.is_web or self.is_folder()):
            return []
        try:
            listed = self.request(lambda fs, path: fs.ls(path, detail=False))
        except (FileNotFoundError, PermissionError) as error:
            if self.is_web or isinstance(error, FileNotFoundError):
                return []
            raise
        inside = (entry.rstrip("/") for entry in listed)
        return [entry.rpartition("/")[2] for entry in inside if entry != self.path.rstrip("/")]

    def sizes(self) -> dict[str, int]:
        """Return the size of each file at any depth inside, or nothing for a web server."""
        return {name: facts["size"] for name, facts in self._inside().items()}

    def versions(self) -> dict[str, str]:
        """Return the `version` of each file at any depth inside, or nothing for a web server."""
        found = self._inside().items()
        return {name: _stamp(facts) or (self / name).checksum() for name, facts in found}

    def version(self) -> str:
        """Return a stamp that changes whenever the file may have changed."""
        return _stamp(self._facts()) or self.checksum()

    def _inside(self) -> dict[str, dict[str, Any]]:
        if self.is_web:
            return {}
        root = self.real.path
        if self.is_local:
            found = dict(_local_files(root))
        else:
            found = self.request(lambda fs, _: fs.find(root, detail=True))
        return {path[len(root) + 1 :]: facts for path, facts in found.items()}

    def checksum(self) -> str:
        """Return the SHA-256 of the content."""

        def hashed(fs: Any, path: str) -> str:
            total = hashlib.sha256()
            with fs.open(path, "rb", **({"block_size": 0} if self.is_web else {})) as file:
                while piece := file.read(_LARGEST_READ):
                    total.update(piece)
            return total.hexdigest()

        return self.request(hashed)

    @property
    def has_ranges(self) -> bool:
        """Whether a part of the file can be read without downloading all that comes before it."""
        return not self.is_web or self.request(serves_ranges)

    def open(self) -> Any:
        """Return a seekable binary file to read from."""
        if self.is_local:
            return self.fs.open(self.path, "rb")
        if self.has_ranges:
            return io.BufferedReader(RemoteFile(self, self.size()), _FIRST_READ)
        return io.BufferedReader(Download(self))

    def read(self) -> bytes:
        return bytes(self.request(lambda fs, path: fs.cat_file(path)))

    def read_range(self, start: int, stop: int) -> bytes:
        if self.has_ranges:
            content = self.request(lambda fs, path: fs.cat_file(path, start=start, end=stop))
            if len(content) == stop - start:
                return bytes(content)
        return b"".join(self._downloaded(start, stop))

    def pieces(self, start: int, stop: int) -> Iterator[bytes]:
        """Yield a range in growing pieces, for a reader that may well stop early."""
        if not self.has_ranges:
            yield from self._downloaded(start, stop)
            return
        length = _FIRST_READ
        while start < stop:
            yield self.read_range(start, min(start + length, stop))
            start, length = start + length, min(2 * length, _LARGEST_READ)

    def _downloaded(self, start: int, stop: int) -> Iterator[bytes]:
        with Download(self) as file:
            file.seek(start)
            while start < stop:
                if not (piece := file.read(min(stop - start, _FIRST_READ))):
                    raise OSError("it ends early")
                yield piece
                start += len(piece)

    def write(self, content: bytes) -> None:
        """Write the file atomically, as object stores do by themselves."""
        if not self.is_local:
            self.request(lambda fs, path: fs.pipe_file(path, content))
            return
        with replacing(Path(self.text)) as draft:
            draft.write_bytes(content)

    def create(self, content: bytes | Path) -> None:
        """Write a new file from bytes or from a local file, or raise FileExistsError.

        Where storage has no conditional writes, it is first asked whether the file exists.
        """

        def put(fs: Any, path: str, **mode: str) -> None:
            if isinstance(content, Path):
                fs.put_file(str(content), path, **mode)
            else:
                fs.pipe_file(path, content, **mode)

        if self.fs not in _UNCONDITIONAL:
            try:
                self.request(partial(put, mode="create"))
                return
            except OSError as error:
                if http_status(error) not in (400, 501):
                    raise
        if self.exists():
            raise FileExistsError(str(self))
        self.request(put)
        _UNCONDITIONAL.add(self.fs)

    def upload(self, file: Path) -> None:
        self.request(lambda fs, path: fs.put_file(str(file), path))

    def download(self, file: Path) -> None:
        self.request(lambda fs, path: fs.get_file(path, str(file)))

    def copy_to(self, other: "Location") -> None:
        """Copy a file within its storage."""
        # `fs.copy` is avoided because it takes *, ? and [ in a name for a pattern.
        self.request(lambda fs, path: fs.cp_file(path, other.path))

    def remove_file(self) -> None:
        with suppress(FileNotFoundError):
            self.request(lambda fs, path: fs.rm_file(path))

    def rewrite(self, text: str) -> None:
        """Write a short text that changes often, in place and padded with spaces.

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
        """Move a finished local file here atomically."""
        if not self.is_local:
            self.upload(file)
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
        # `fs.rm` is avoided because it takes *, ? and [ in a name for a pattern.
        fs, path = self._resolve()
        inside = self.request(lambda fs, path: fs.find(path))
        in_parallel(Location.remove_file, [Location(self.text + f[len(path) :]) for f in inside])
        # This storage has real folders, which must be removed too.
        if not self.is_s3 and "/" in path and self.is_folder():
            for folder in sorted({path, *fs.find(path, withdirs=True)}, reverse=True):
                with suppress(OSError):
                    fs.rmdir(folder)

    def holds(self, other: "Location") -> bool:
        """Return whether `other` is this location, under any name, or lies inside it."""
        if not (self.is_local and other.is_local):
            return f"{other.address}/".startswith(f"{self.address}/")
        here, there = Path(self.text), Path(other.text).resolve()
        return here.exists() and any(
            p.exists() and p.samefile(here) for p in (there, *there.parents)
        )


def _local_files(root: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the path and facts of each file under `root`, leaving out hidden folders."""

    def unless_gone(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise error

    for folder, inner, names in os.walk(root, onerror=unless_gone):
        inner[:] = [name for name in inner if not name.startswith(".")]
        for path in (Path(folder, name) for name in names):
            with suppress(FileNotFoundError):
                yield path.as_posix(), _local_facts(path)


def _local_facts(path: Path) -> dict[str, Any]:
    """Return a file's kind, size and dates. `cp -p` sets back the mtime, so ctime counts too."""
    facts = path.stat()
    kind = "directory" if stat.S_ISDIR(facts.st_mode) else "file"
    return {"type": kind, "size": facts.st_size, "mtime": (facts.st_mtime_ns, facts.st_ctime_ns)}


def _stamp(facts: dict[str, Any]) -> str | None:
    """Return the size with a checksum, or else with the dates. Return None for a size alone."""
    plain = {re.sub(r"[-_]", "", key.lower()): value for key, value in facts.items()}
    checksums, dates = (
        [str(plain[k]) for k in keys if plain.get(k)] for keys in (_CHECKSUMS, _DATES)
    )
    return repr([facts.get("size"), *(checksums[:1] or dates)]) if checksums or dates else None
