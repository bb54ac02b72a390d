"""The memory plan: how large blocks are, and how many are under way at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tvideo.options import Chunks


@dataclass(frozen=True)
class Resources:
    """What a job may use for pixels, once interpreters and codecs have had their share.

    Attributes
    ----------
    threads
        Tasks that can run at once.
    task_bytes
        Memory for each of them: inputs, temporaries and outputs.
    """

    threads: int
    task_bytes: int

    @property
    def total_bytes(self) -> int:
        return self.threads * self.task_bytes


@dataclass(frozen=True)
class BlockCost:
    """What it takes to make one block of a result.

    Attributes
    ----------
    peak_bytes
        A task's peak memory for a block of (frames, rows, columns), its input included.
    halo
        Frames, rows and columns read to each side of the block.
    frame_step
        Blocks whose length is a multiple of this waste no work.
    """

    peak_bytes: Callable[[Chunks], float]
    halo: Chunks = (0, 0, 0)
    frame_step: int = 1


def copy_cost(channels: int, bytes_per_value: int = 16) -> BlockCost:
    return BlockCost(lambda chunks: math.prod(chunks) * channels * bytes_per_value)
