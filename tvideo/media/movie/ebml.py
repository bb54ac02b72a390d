"""Just enough of Matroska's structure to walk its elements."""

from collections.abc import Collection, Iterator
from typing import BinaryIO, NamedTuple

HEADER, SEGMENT, CLUSTER = 0x1A45DFA3, 0x18538067, 0x1F43B675


class Element(NamedTuple):
    """An element whose content lies from `start` to `stop`, which a live recording omits."""

    id: int
    start: int
    stop: int | None


def elements(file: BinaryIO, size: int, entered: Collection[int]) -> Iterator[Element]:
    """Walk the file, going into the `entered` elements, until the end or a malformed element."""
    place = 0
    while place < size:
        file.seek(place)
        head = file.read(12).ljust(13, b"\0")
        id_bytes = 9 - head[0].bit_length()
        size_bytes = 9 - head[id_bytes].bit_length()
        if id_bytes > 4 or size_bytes > 8:
            return
        unknown = 2 ** (7 * size_bytes) - 1
        length = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & unknown
        name, start = int.from_bytes(head[:id_bytes]), place + id_bytes + size_bytes
        yield Element(name, start, None if length == unknown else start + length)
        place = start if name in entered else start + length
