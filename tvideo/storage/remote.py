"""Remote files as seekable file objects, whether or not their server sends ranges."""

import io
import tempfile
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from tvideo.errors import StorageError

if TYPE_CHECKING:
    from tvideo.storage.location import Location

_PIECE_BYTES, _IN_MEMORY_BYTES = 2**20, 2**23
_SILENT_SECONDS = 60


async def web_session(**settings: Any) -> Any:
    """Return an HTTP session that gives up on a silent server, but never on a long download."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
    return aiohttp.ClientSession(**{"timeout": timeout, **settings})


@lru_cache(maxsize=256)
def serves_ranges(fs: Any, url: str) -> bool:
    with fs.open(url, "rb", block_size=1, cache_type="none") as file:
        try:
            file.seek(1)
            file.read(1)
        except ValueError:  # fsspec raises this if the server sends the whole body
            return False
    return True


class RemoteFile(io.RawIOBase):
    """A file that is read by ranges.

    A `StorageError` is raised again on closing, since format libraries take it for a damaged file.
    """

    def __init__(self, location: "Location", size: int | None = None) -> None:
        self._location, self._size, self._position = location, size, 0
        self._failure: StorageError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._length()
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        try:
            content = self._fetch(self._position, self._position + len(buffer))
        except StorageError as error:
            self._failure = error
            raise
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(_IN_MEMORY_BYTES), b""))

    def close(self) -> None:
        super().close()
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _length(self) -> int:
        return self._location.size() if self._size is None else self._size

    def _fetch(self, start: int, stop: int) -> bytes:
        stop = min(stop, self._length())
        return self._location.read_range(start, stop) if start < stop else b""


class Download(RemoteFile):
    """A file whose server sends no ranges, downloaded to a temporary file as it is read."""

    def __init__(self, location: "Location") -> None:
        super().__init__(location)
        self._kept = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._stream: Any = None
        self._received = 0

    def _fetch(self, start: int, stop: int) -> bytes:
        self._location.request(lambda fs, url: self._download(fs, url, stop))
        self._kept.seek(start)
        return self._kept.read(stop - start)

    def _download(self, fs: Any, url: str, stop: int) -> None:
        """Download as far as `stop`. After a broken connection, start again from the first byte."""
        if self._stream is None:
            self._stream, self._received = fs.open(url, "rb", block_size=0), 0
        self._kept.seek(self._received)
        try:
            while self._received < stop and (piece := self._stream.read(_PIECE_BYTES)):
                self._received += self._kept.write(piece)
        except Exception:
            self._stream.close()
            self._stream = None
            raise

    def close(self) -> None:
        self._kept.close()
        if self._stream is not None:
            self._stream.close()
        super().close()
