"""A video-sized tensor as a grid of blocks, in memory or in a zarr array."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from tvideo.blur.halo import UNCUT, Cuts, Region, in_block, index_of
from tvideo.options import Chunks

Index: TypeAlias = tuple[int, ...]  # of a block: along frames, rows and columns


@dataclass(frozen=True)
class BlockGrid:
    """How a tensor of (time, channel, y, x) is cut into blocks, each with all the channels."""

    shape: tuple[int, ...]
    chunks: Chunks

    @property
    def cuts(self) -> list[range]:
        lengths = self.shape[0], *self.shape[2:]
        return [range(0, length, size) for length, size in zip(lengths, self.chunks, strict=True)]

    def __len__(self) -> int:
        return math.prod(map(len, self.cuts))

    def __iter__(self) -> Iterator[Index]:
        return product(*(range(len(at)) for at in self.cuts))

    def region(self, index: Index) -> Region:
        t, y, x = (
            slice(at[number], min(at[number] + at.step, at.stop))
            for at, number in zip(self.cuts, index, strict=True)
        )
        return t, y, x


@dataclass(frozen=True, eq=False)
class BlockResult:
    """The result of one task of a pass: a block's values, and its contribution to the sums."""

    values: np.ndarray
    sums: np.ndarray

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.values[index]

    def __sizeof__(self) -> int:
        """Return the size that Dask uses to place tasks and to decide when to spill."""
        return self.values.nbytes


@dataclass(frozen=True, eq=False)
class Tensor:
    """A tensor, held as `blocks` (`BlockResult`s or their futures) or in the zarr array `store`."""

    grid: BlockGrid
    store: Any = None
    blocks: dict[Index, Any] = field(default_factory=dict)

    @property
    def cuts(self) -> Cuts:
        """The block boundaries that a box given to `locate` must not cross."""
        return self.grid.cuts if self.store is None else UNCUT

    def locate(self, box: Region) -> tuple[Any, tuple[slice, ...]]:
        """Return `source` and `part`, such that ``source[part]`` in a task gives the box."""
        if self.store is not None:
            return self.store, index_of(box)
        index, inside = in_block(box, self.cuts)
        return self.blocks[index], index_of(inside)
