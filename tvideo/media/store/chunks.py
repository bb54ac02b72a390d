"""The pixel chunks of a store on a local disk, read and written in the caller's thread.

zarr hands each chunk to threads of its own and copies it several times on the way. That suits a
network, but on a disk it takes cores and cache from the tasks beside it.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec

from tvideo.frames.base import cut_on_grid, extent, shifted, within
from tvideo.storage.fence import Fence
from tvideo.storage.location import Location

COMPRESSORS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
_BLOSC = Blosc("lz4", 1, Blosc.SHUFFLE)
_CHECKSUM_BYTES = 4
_HEADER_BYTES = 16  # the size of Blosc's header, whose last four bytes give the packed length

Region = tuple[slice, ...]


def has_our_codecs(array: zarr.Array) -> bool:
    match getattr(array.metadata, "codecs", None):
        case (BytesCodec() as plain, BloscCodec(), Crc32cCodec()):
            stored: Any = plain.to_dict()  # `endian` is an enum or a string, by zarr's version
            return stored.get("configuration", {}).get("endian", "little") == "little"
    return False


def fastest_access(
    array: zarr.Array, store: Location, fence: Fence | None = None
) -> "zarr.Array | LocalChunks":
    """Return direct access to the chunks of a local array with tvideo's codecs, else `array`.

    Writing needs a `fence` around the store.
    """
    if store.is_local and sys.byteorder == "little" and has_our_codecs(array):
        return LocalChunks(array, Path(store.text, array.path), fence)
    return array


def chunk_keys(array: zarr.Array, region: Region | None = None) -> Iterator[str]:
    """Yield the key of each chunk in C order, or only of those that `region` touches."""
    region = region or (slice(None),) * array.ndim
    axes = [
        [index for index, _, _ in _along(slice(*part.indices(length)), size)]
        for part, length, size in zip(
            region, array.shape, array.shards or array.chunks, strict=True
        )
    ]
    for place in product(*axes):
        yield f"{array.path}/{array.metadata.encode_chunk_key(place)}".lstrip("/")


def black_chunk_bytes(array: zarr.Array) -> int:
    """Return the size of the file of a chunk of zeros."""
    return len(_BLOSC.encode(np.zeros(array.chunks, array.dtype))) + _CHECKSUM_BYTES


def is_cut_off(file: Location, size: int) -> bool:
    """Return whether a chunk's file is shorter than its header says. An upload is never cut off."""
    if not file.is_local or size < _HEADER_BYTES:
        return size < _HEADER_BYTES
    with Path(file.text).open("rb") as handle:
        stated = int.from_bytes(handle.read(_HEADER_BYTES)[-4:], "little")
    return size != stated + _CHECKSUM_BYTES


def copy_frames(old: zarr.Array, new: zarr.Array, count: int) -> None:
    """Copy the first `count` frames between arrays with different chunks, a few chunks at a time.

    Where an old chunk cannot be read the new ones are left out, to be made again.
    """
    length = -(-old.chunks[0] // new.chunks[0]) * new.chunks[0]
    steps = zip((count, *new.shape[1:]), (length, *new.chunks[1:]), strict=True)
    for region in product(*(list(cut_on_grid(slice(0, size), step)) for size, step in steps)):
        with suppress(LookupError, ValueError):
            new[region] = old[region]


@dataclass(frozen=True)
class LocalChunks:
    """Stands in for `array`, whose files are in `folder`. It takes a slice for each axis."""

    array: zarr.Array
    folder: Path
    fence: Fence | None

    def __getitem__(self, region: Region) -> np.ndarray:
        region = self._bounded(region)
        pixels = np.empty([extent(part) for part in region], self.array.dtype)
        for key, in_region, in_chunk in self._touched(region):
            try:
                content = np.frombuffer((self.folder / key).read_bytes(), np.uint8)
            except FileNotFoundError:
                raise LookupError(f"chunk {key} is missing") from None
            packed = content[:-_CHECKSUM_BYTES]
            if _checksum(packed) != content[-_CHECKSUM_BYTES:].tobytes():
                raise ValueError(f"chunk {key} fails its checksum")
            chunk = np.frombuffer(_BLOSC.decode(packed), pixels.dtype).reshape(self.array.chunks)
            pixels[in_region] = chunk[in_chunk]
        return pixels

    def __setitem__(self, region: Region, pixels: np.ndarray) -> None:
        assert self.fence, "writing takes a fence"
        region = self._bounded(region)
        for part, size, end in zip(region, self.array.chunks, self.array.shape, strict=True):
            assert part.start % size == 0, "chunks are written whole"
            assert part.stop % size == 0 or part.stop == end, "chunks are written whole"
        chunk = np.empty(self.array.chunks, self.array.dtype)
        for key, in_region, in_chunk in self._touched(region):
            if chunk[in_chunk].size < chunk.size:
                chunk.fill(0)
            chunk[in_chunk] = pixels[in_region]
            packed = _BLOSC.encode(chunk)
            self.fence.write(f"{self.array.path}/{key}", packed, _checksum(packed))

    def _bounded(self, region: Region) -> Region:
        return tuple(slice(*p.indices(n)) for p, n in zip(region, self.array.shape, strict=True))

    def _touched(self, region: Region) -> Iterator[tuple[str, Region, Region]]:
        """Yield the key of each chunk that overlaps `region`, and the overlap's place in both."""
        axes = [list(_along(part, n)) for part, n in zip(region, self.array.chunks, strict=True)]
        for meetings in product(*axes):
            index, in_region, in_chunk = zip(*meetings, strict=True)
            yield self.array.metadata.encode_chunk_key(index), in_region, in_chunk


def _along(part: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    for piece in cut_on_grid(part, size):
        index = piece.start // size
        yield index, within(piece, part), shifted(piece, -index * size)


def _checksum(packed: bytes | np.ndarray) -> bytes:
    return int(google_crc32c.value(packed)).to_bytes(_CHECKSUM_BYTES, "little")
