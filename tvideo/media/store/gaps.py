"""Telling a chunk that is lost from one that was left out because it is black.

tvideo writes every chunk. xarray, copying a store, keeps its marks but leaves out chunks of zeros.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any

import zarr
from zarr.storage import StorePath, WrapperStore

from tvideo.errors import InputError
from tvideo.frames.base import cut
from tvideo.media.store.chunks import black_chunk_bytes, chunk_keys, has_our_codecs, is_cut_off
from tvideo.media.store.layout import BLACK_KEY, PIXELS, TIMES
from tvideo.storage.location import Location


class EveryChunk(WrapperStore):
    """Refuses a missing chunk, which zarr would read as black."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is None and (key[-1].isdigit() or key == "c"):
            raise LookupError(f"chunk {key} is missing")
        return value


def every_chunk_of(array: zarr.Array) -> zarr.Array:
    """Return the same array, which now refuses to read a missing chunk."""
    path = StorePath(EveryChunk(array.store), array.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, path))


def is_copy(root: zarr.Array | zarr.Group) -> bool:
    """Return whether a store with tvideo's marks was in fact written by another program."""
    if isinstance(root, zarr.Array):
        return True
    pixels, times = root.get(PIXELS), root.get(TIMES)
    if not (isinstance(pixels, zarr.Array) and isinstance(times, zarr.Array)):
        return True
    return "_FillValue" in times.attrs or not has_our_codecs(pixels)  # xarray adds the attribute


def damaged_spans(array: zarr.Array, store: Location, sizes: Mapping[str, int]) -> Iterator[slice]:
    """Yield the frames of each row of chunks that has a missing or cut-off one."""
    for span in cut(array.shape[0], array.chunks[0]):
        keys = chunk_keys(array, (span, *[slice(None)] * (array.ndim - 1)))
        if any(is_cut_off(store / key, sizes.get(key, 0)) for key in keys):
            yield span


def black_chunks(array: zarr.Array, sizes: Mapping[str, int]) -> dict[str, Any]:
    """Return which chunks may be black, going by their size, as runs of numbers in C order."""
    black = black_chunk_bytes(array)
    runs: list[list[int]] = []
    for number, key in enumerate(chunk_keys(array)):
        if sizes[key] == black:
            if runs and runs[-1][1] == number:
                runs[-1][1] += 1
            else:
                runs.append([number, number + 1])
    return {**_grid(array), "runs": runs}


def check_chunks(
    store: Location,
    array: zarr.Array,
    files: Container[str],
    marks: dict[str, Any],
    *,
    original: bool,
) -> None:
    """Refuse a store that lacks a chunk, unless it is a copy and the chunk may be black."""
    black: set[int] = set()
    remedy = "copy or write the store again"
    if not original:
        record = marks.get(BLACK_KEY, {})
        same_grid = all(record.get(name) == value for name, value in _grid(array).items())
        if not (same_grid and has_our_codecs(array)):
            return  # Nothing is known of these chunks, so a missing one is black, as zarr has it.
        black = {number for run in record["runs"] for number in range(*run)}
        remedy += f", or name {store.name}/{array.path} if the chunk was made black on purpose"
    chunks = array.shards or array.chunks
    for number, key in enumerate(chunk_keys(array)):
        if key not in files and number not in black:
            frame = number * -(-array.shape[0] // chunks[0]) // array.nchunks * chunks[0]
            raise InputError(f"{store} is missing chunk {key}, at frame {frame}; {remedy}.")


def _grid(array: zarr.Array) -> dict[str, list[int]]:
    return {"shape": list(array.shape), "chunks": list(array.chunks)}
