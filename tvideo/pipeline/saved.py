"""The part of an analysis that is finished, kept beside the target so that no run repeats it."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic

from tvideo.errors import TVideoError
from tvideo.storage.failures import reading, writing
from tvideo.storage.location import Location

_PREFIX = "analysis-"
# Parts are written at least this many seconds apart, and otherwise so often that a kill loses at
# most this fraction of the time spent.
_LEAST_SECONDS, _LOST_SHARE = 0.25, 0.02
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class Saved:
    """Append-only logs, each stored as a series of files that are written atomically.

    Attributes
    ----------
    folder
        A folder that lasts as long as the job's unfinished work; None to keep nothing.
    """

    folder: Location | None = None

    def read(self, name: str) -> bytes:
        """Return all that was added to a log, up to any part that is lost or damaged."""
        content = bytearray()
        while part := self._part(name, len(content)):
            content += part
        return bytes(content)

    @contextmanager
    def appending(self, name: str, offset: int) -> Iterator[Callable[[bytes], None]]:
        """Yield the function that adds to a log of which `offset` bytes were read."""
        waiting = bytearray()
        began = written = monotonic()

        def flush() -> None:
            nonlocal offset, written
            if self.folder and waiting:
                with writing(self.folder):
                    file = self.folder / f"{_PREFIX}{name}-{offset}"
                    file.write(_checksum(waiting) + waiting)
            offset, written = offset + len(waiting), monotonic()
            waiting.clear()

        def add(content: bytes) -> None:
            waiting.extend(content)
            if monotonic() - written >= max(_LEAST_SECONDS, _LOST_SHARE * (written - began)):
                flush()

        try:
            yield add
        except BaseException:
            with suppress(TVideoError):  # the storage may be what failed
                flush()
            raise
        flush()

    def discard(self) -> None:
        if self.folder:
            with suppress(TVideoError), writing(self.folder):
                for name in self.folder.names():
                    if name.startswith(_PREFIX):
                        (self.folder / name).remove()

    def _part(self, name: str, offset: int) -> bytes:
        if self.folder is None:
            return b""
        with reading(self.folder), suppress(FileNotFoundError):
            stored = (self.folder / f"{_PREFIX}{name}-{offset}").read()
            if stored[:_CHECKSUM_BYTES] == _checksum(part := stored[_CHECKSUM_BYTES:]):
                return part
        return b""


def _checksum(content: bytes | bytearray) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
