"""What it takes to make one block of a video."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from tvideo.options import Chunks


@dataclass(frozen=True)
class BlockCost:
    """The memory and the input that one block needs.

    Attributes
    ----------
    peak_bytes
        A task's peak memory for a block of (frames, rows, columns), its input included.
    halo
        Frames, rows and columns read to each side of the block.
    frame_step
        Blocks whose length is a multiple of this waste no work.
    readers
        How many blocks of input are read for it.
    """

    peak_bytes: Callable[[Chunks], float]
    halo: Chunks = (0, 0, 0)
    frame_step: int = 1
    readers: int = 1

    @classmethod
    def worst(cls, costs: Sequence["BlockCost"]) -> "BlockCost":
        """Return a cost that covers each of `costs`."""
        frames, rows, columns = map(max, zip(*(cost.halo for cost in costs), strict=True))
        return cls(
            cache(lambda chunks: max(cost.peak_bytes(chunks) for cost in costs)),
            (frames, rows, columns),
            max(cost.frame_step for cost in costs),
            max(cost.readers for cost in costs),
        )


def with_halo(chunks: Chunks, halo: Chunks) -> Chunks:
    """Return the size of a block with its halo on both sides."""
    frames, rows, columns = (size + 2 * by for size, by in zip(chunks, halo, strict=True))
    return frames, rows, columns


def copy_cost(channels: int, bytes_per_value: int = 16) -> BlockCost:
    """Return the cost of work that holds so many bytes for each value of its block."""
    return BlockCost(lambda chunks: math.prod(chunks) * channels * bytes_per_value)
