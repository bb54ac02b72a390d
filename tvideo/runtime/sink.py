"""The interface of a target that takes blocks in time order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Shape, Tile
from tvideo.frames.yuv import YuvFormat
from tvideo.options import Chunks
from tvideo.runtime.tasks import Check

SEGMENT_FRAMES = 250  # the longest segment; x264 places a key frame this often anyway

Stager = Callable[[slice, Tile, Delayed], Delayed]
SegmentWriter = Callable[[Path], AbstractContextManager[Callable[[Iterable[np.ndarray]], None]]]
"""A function from a scratch folder to a context, whose value takes a segment's frames in runs."""


class Sink(ABC):
    """A target that is filled in time order, and can be resumed after a kill.

    Attributes
    ----------
    dtype
        The type that blocks must have.
    done
        How many frames from the start are safely written, by this run or an earlier one.
    stop
        While a damaged run of frames is made again, where that run ends.
    gathers
        Whether pixels pass through this process, rather than being written by the workers.
    memory
        Bytes that the sink needs on this machine beside the blocks, an encoder's included.
    yuv
        The planar YUV 4:2:0 that the sink takes as readily as RGB, if any.
    segments, encoder_bytes
        The runs of frames that can be written each by itself, if any, and the memory that takes.
    local_folder
        For large temporary files on this machine, if not the system's.
    """

    dtype: np.dtype
    done: int = 0
    stop: int | None = None
    gathers: bool = True
    memory: int = 0
    yuv: YuvFormat | None = None
    segments: Sequence[slice] = ()
    encoder_bytes: int = 0
    local_folder: Path | None = None

    def earlier_blocks(self) -> list[Chunks]:
        """Return the block sizes that suit an earlier run's work, best first, if any matter."""
        return []

    def start(self, chunks: Chunks) -> None:  # noqa: B027 (most sinks take any blocks)
        """Get ready for blocks of this size."""

    def lacking(self, count: int, step: int, length: int) -> Iterator[slice]:
        """Yield spans of `length` frames, from the block of `step` that holds frame `done`."""
        stop = self.stop or count
        first = count if self.done >= stop else self.done // step * step
        end = min(math.ceil(stop / step) * step, count)
        return (slice(start, min(start + length, end)) for start in range(first, end, length))

    def repairs(self) -> Iterator[slice]:
        """Check the finished work, and reopen each damaged run of frames in turn."""
        return iter(())

    @property
    def stager(self) -> Stager:
        """The function that adds the workers' part of writing to a block. It is sent to them."""
        return _as_it_is

    def segment_checks(self) -> list[Check]:
        """Return what a worker must pass to write one of `segments`."""
        return []

    def segment_writer(self, span: slice) -> SegmentWriter | None:
        """Return what a worker writes one of `segments` with; None if it is written already."""
        raise NotImplementedError

    def commit_segment(self, span: slice) -> None:
        """Record that the next of `segments` has been written."""
        raise NotImplementedError

    @abstractmethod
    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        """Take a span's computed values from `stager`.

        Spans come in order. The first is the one of the chunk grid that holds frame `done`, so
        it may begin with frames that are written already.
        """


class ArraySink(Sink):
    """A sink that fills an array in memory, which does not count against the budget."""

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        self.array, self.dtype = np.empty(shape, dtype), dtype

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        for (y, x), block in zip(tiles, staged, strict=True):
            self.array[span, :, y, x] = block
        self.done = span.stop


def whole_frames(tiles: Sequence[Tile], blocks: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield whole frames from one block for each tile, possibly reusing one buffer."""
    if len(tiles) == 1:
        yield from blocks[0]
        return
    count, channels = blocks[0].shape[:2]
    frame = np.empty((channels, *(part.stop for part in tiles[-1])), blocks[0].dtype)
    for number in range(count):
        for (y, x), block in zip(tiles, blocks, strict=True):
            frame[:, y, x] = block[number]
        yield frame


def _as_it_is(span: slice, tile: Tile, block: Delayed) -> Delayed:
    return block
