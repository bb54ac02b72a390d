"""The interface of a target that takes blocks in time order."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Shape, Tile
from tvideo.frames.yuv import YuvFormat
from tvideo.options import Chunks


class Sink(ABC):
    """A target that is filled in time order, and can be carried on after a kill.

    Attributes
    ----------
    dtype
        The type that blocks must have.
    done
        How many frames from the start are safely written, by this run or an earlier one.
    gathers
        Whether pixels pass through this process, rather than being written by the workers.
    memory
        Bytes that the sink needs on this machine beside the blocks, an encoder's included.
    yuv
        The planar YUV 4:2:0 that the sink takes as readily as RGB, if any.
    """

    dtype: np.dtype
    done: int = 0
    gathers: bool = True
    memory: int = 0
    yuv: YuvFormat | None = None

    def start(self, chunks: Chunks) -> Chunks:
        """Get ready for blocks of this size, or name the size that an earlier run fixed."""
        return chunks

    def stage(self, span: slice, tile: Tile, block: Delayed) -> Delayed:
        """Return the task that does the part of writing a block that workers can do."""
        return block

    @abstractmethod
    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        """Take a span's computed `stage` values.

        Spans come in order. The first is the one of the chunk grid that holds frame `done`, so
        it may begin with frames that are written already.
        """


class ArraySink(Sink):
    """An array in memory, which is the caller's to afford and no part of the budget."""

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        self.array, self.dtype = np.empty(shape, dtype), dtype

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        for (y, x), block in zip(tiles, staged, strict=True):
            self.array[span, :, y, x] = block
        self.done = span.stop
