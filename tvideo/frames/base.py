"""The one interface through which pixels travel: lazy blocks of (time, channel, y, x)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed

from tvideo.frames.blocks import Reading, as_block
from tvideo.frames.cost import BlockCost, copy_cost
from tvideo.frames.yuv import YuvFormat
from tvideo.options import Chunks

Shape = tuple[int, int, int, int]
# The rows and the columns of a tile. Every slice here has a start and a stop, within bounds.
Tile = tuple[slice, slice]


def cut(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def cut_on_grid(part: slice, size: int) -> list[slice]:
    """Return the pieces of `part` between the multiples of `size`."""
    starts = range(part.start // size * size, part.stop, size)
    return [overlap(slice(start, start + size), part) for start in starts]


def middle(length: int, size: int) -> slice:
    """Return the middle `size` indices out of `length`, or all of them if there are fewer."""
    start = max(length - size, 0) // 2
    return slice(start, min(start + size, length))


def tiles_of(shape: Shape, chunks: Chunks) -> list[Tile]:
    return [(y, x) for y in cut(shape[2], chunks[1]) for x in cut(shape[3], chunks[2])]


def extent(part: slice) -> int:
    return part.stop - part.start


def widened(part: slice, by: int, length: int) -> slice:
    return slice(max(part.start - by, 0), min(part.stop + by, length))


def shifted(part: slice, by: int) -> slice:
    return slice(part.start + by, part.stop + by)


def overlap(one: slice, other: slice) -> slice:
    """Return the intersection of two slices, whose extent is 0 or less if it is empty."""
    return slice(max(one.start, other.start), min(one.stop, other.stop))


def common_part(one: Tile, other: Tile) -> Tile | None:
    """Return the tile that two tiles share, or None if they do not meet."""
    y, x = map(overlap, one, other)
    return (y, x) if min(extent(y), extent(x)) > 0 else None


def within(part: slice, outer: slice) -> slice:
    """Return where `part` lies in an array that holds `outer`."""
    return slice(part.start - outer.start, part.stop - outer.start)


def crop(tile: Tile, block: np.ndarray) -> np.ndarray:
    """Return a tile of a block as a copy, so that the rest can be freed."""
    return block[:, :, *tile].copy()


class Frames(ABC):
    """A video whose blocks are made on request: a file, a store, an array, a method's result.

    Unlike a Dask array it holds no graph for the whole video, so length costs nothing.
    """

    shape: Shape
    dtype: np.dtype

    @property
    def coded_as(self) -> YuvFormat | None:
        """The format for which `as_yuv` of a source costs nothing, if there is one."""
        return None

    @abstractmethod
    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """Return the frames of `span`, with all channels, as one lazy array for each tile.

        Tiles may overlap. Consumers must not write into the arrays.
        """

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        """Return a one-frame block for each of a few frame `numbers`, given in rising order."""
        return [self.blocks(slice(number, number + 1), [tile])[0] for number in numbers]

    @contextmanager
    def in_order(self, spool: Path | None = None) -> Iterator["Frames"]:
        """Yield the same video, for a caller that asks for its frames in time order.

        No span may start or stop earlier than the one before it. A video file is then decoded
        once, in this process, and no task has to seek.
        Given the folder `spool`, it keeps the decoded frames there and not in memory.
        """
        yield self

    def prefetch(self, span: slice) -> None:  # noqa: B027
        """Tell frames that are read `in_order` that the next requests lie within `span`."""

    @property
    def cost(self) -> BlockCost:
        """The memory and input that one block needs, over all the steps that lead to it."""
        return copy_cost(self.shape[1], self.dtype.itemsize)

    def needing_rgb(self, yuv: YuvFormat) -> tuple[str, ...]:
        """Return the names of the stages on the way here that cannot work on `yuv`."""
        return ()

    def key_frames(self, span: slice) -> np.ndarray:
        """Return the frames of `span` at which reading can start cheaply, if it matters."""
        return np.empty(0, int)

    def as_yuv(self, yuv: YuvFormat) -> "Frames | None":
        """Return the same video as packed `yuv`, or None if that would go through RGB."""
        return None

    @property
    def whole_frame(self) -> Tile:
        return slice(0, self.shape[2]), slice(0, self.shape[3])

    def to_dask(self, chunks: Chunks) -> da.Array:
        tiles = tiles_of(self.shape, chunks)
        per_row = len(cut(self.shape[3], chunks[2]))

        def grid(span: slice) -> list[list[da.Array]]:
            arrays = [
                da.from_delayed(
                    block, (extent(span), self.shape[1], extent(y), extent(x)), self.dtype
                )
                for block, (y, x) in zip(self.blocks(span, tiles), tiles, strict=True)
            ]
            return [arrays[row] for row in cut(len(arrays), per_row)]

        return da.block([[grid(span)] for span in cut(self.shape[0], chunks[0])])


class ReadableFrames(Frames):
    """Frames that each task reads for itself. They must pickle small and tokenize by content."""

    @abstractmethod
    def read(self, span: slice, tile: Tile) -> np.ndarray: ...

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        token = tokenize(self)
        return [
            Reading(f"read-{tokenize(token, span, tile)}", partial(self.read, span, tile))
            for tile in tiles
        ]


@dataclass(eq=False)
class ArrayFrames(Frames):
    """A NumPy or Dask array of (time, channel, y, x)."""

    array: Any

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.array.shape, self.array.dtype

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        return [as_block(self.array[span, :, y, x]) for y, x in tiles]
