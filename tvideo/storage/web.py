"""Reading from a web server that answers a request for a range with the whole file."""

import io
import tempfile
from functools import lru_cache
from typing import Any

_PIECE_BYTES, _IN_MEMORY_BYTES = 2**20, 2**23


@lru_cache(maxsize=256)
def serves_ranges(fs: Any, url: str) -> bool:
    with fs.open(url, "rb", block_size=1, cache_type="none") as file:
        try:
            file.seek(1)
            file.read(1)
        except ValueError:  # fsspec hangs up on the whole body, and says so
            return False
    return True


class Download(io.RawIOBase):
    """A seekable file, downloaded into a temporary one as far as it has been read."""

    def __init__(self, fs: Any, url: str) -> None:
        self._kept = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._stream: Any = None
        self._fs, self._url, self._position = fs, url, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._fs.size(self._url)
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._stream is None:
            self._stream = self._fs.open(self._url, "rb", block_size=0)
        while self._kept.seek(0, io.SEEK_END) < self._position + len(buffer):
            if not self._kept.write(self._stream.read(_PIECE_BYTES)):
                break
        self._kept.seek(self._position)
        count = self._kept.readinto(buffer)
        self._position += count
        return count

    def close(self) -> None:
        self._kept.close()
        if self._stream is not None:
            self._stream.close()
        super().close()
