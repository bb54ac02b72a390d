"""`Stage`: a step that turns frames into frames. Calling one on `Frames` gives lazy `Frames`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Shape, Tile, crop, extent, widened, within
from tvideo.frames.blocks import frame_by_frame, on_blocks
from tvideo.frames.cost import BlockCost, with_halo
from tvideo.frames.derived import DerivedFrames
from tvideo.frames.pixels import to_dtype
from tvideo.frames.yuv import SAMPLES, SIDE, YuvFormat
from tvideo.options import Chunks


@dataclass(frozen=True)
class Block:
    """Where the pixels that a stage is given lie in its source.

    Attributes
    ----------
    span, tile
        The frame numbers, and the rows and columns, to make.
    read_span, read_tile
        Those of the pixels given: the same with the halo, which stops at the video's edges.
    yuv
        None for RGB or grey planes. Otherwise pixels are packed as `frames.yuv` describes, keep
        their integer type, and tiles count chroma samples.
    """

    span: slice
    tile: Tile
    read_span: slice
    read_tile: Tile
    yuv: YuvFormat | None

    @property
    def inside(self) -> tuple[slice, slice, slice, slice]:
        """The index that cuts the halo off the pixels given."""
        rows, columns = map(within, self.tile, self.read_tile)
        return within(self.span, self.read_span), slice(None), rows, columns


class Stage:
    """A step that turns frames into frames, a block at a time.

    Most stages set the attributes and write `apply`. One that moves pixels, has several sources
    or needs several tasks for a block writes `tasks` instead. A stage travels to the workers with
    `apply`, so it should pickle small.

    Attributes
    ----------
    name
        For the dashboard and the report.
    dtype
        The type of the result; None for that of the source.
    halo
        Frames, rows and columns of pixels needed to each side of a block.
    whole_frames
        Whether `apply` must be given whole frames, however the result is tiled.
    frame_step
        Blocks whose length is a multiple of this waste no work.
    bytes_per_value
        Peak memory for each value of a block with its halo, unless `peak_bytes` is overridden.
    """

    name: str
    dtype: np.dtype | None = None
    halo: Chunks = (0, 0, 0)
    whole_frames: bool = False
    frame_step: int = 1
    bytes_per_value: int = 16

    def __call__(self, *sources: Frames) -> Frames:
        return Staged(sources, self)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterable[np.ndarray]:
        """Return the frames of `block` without the halo, as one array or one by one.

        `pixels` are (time, channel, y, x) as the source has them, and must not be written to.
        The frames are converted to `dtype`. A generator may reuse the memory of each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define `apply` or `tasks`.")

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        """Return whether the stage works on this planar YUV 4:2:0 as well as on RGB planes."""
        return False

    def skips(self, span: slice) -> bool:
        """Return whether these frames pass through untouched, with no call of `apply`."""
        return False

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        """Return a task's peak memory for a block of this size, input and output included."""
        return self.bytes_per_value * source.shape[1] * math.prod(self.read_size(chunks))

    def shape(self, source: Shape) -> Shape:
        """Return the shape of the result, in pixels."""
        return source

    def read_size(self, chunks: Chunks) -> Chunks:
        """Return the size of the source's block that a block of this size is made from."""
        return with_halo(chunks, self.halo)

    def read_span(self, span: slice, count: int) -> slice:
        """Return the frames, out of the source's `count`, that `span` is made from."""
        return widened(span, self.halo[0], count)

    def key_frames(self, source: Frames, span: slice) -> np.ndarray:
        """Return `Frames.key_frames` of the result."""
        return source.key_frames(span)

    def in_order(self) -> Self:
        """Return the stage for one pass over the video: a chance to send tables to the workers."""
        return self

    def tasks(self, frames: "Staged", span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """Return one lazy block of `frames`, the stage's result, for each tile."""
        count, _, *size = frames.shape
        halo = [math.ceil(by / (SIDE if frames.yuv else 1)) for by in self.halo[1:]]
        read_span = self.read_span(span, count)
        read_tiles = [
            (widened(y, halo[0], size[0]), widened(x, halo[1], size[1])) for y, x in tiles
        ]
        blocks = (
            Block(span, tile, read_span, read_tile, frames.yuv)
            for tile, read_tile in zip(tiles, read_tiles, strict=True)
        )
        return [
            frame_by_frame(
                partial(_applied, self, block, frames.dtype), extent(span), pixels, name=self.name
            )
            for block, pixels in zip(
                blocks, frames.source.blocks(read_span, read_tiles), strict=True
            )
        ]


class Convert(Stage):
    """Change the pixel type, and nothing else."""

    name = "convert"

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def skips(self, span: slice) -> bool:
        return True


@dataclass(eq=False)
class Staged(DerivedFrames):
    """The result of `stage` on `sources`. With `yuv`, both are packed planar YUV."""

    stage: Stage
    yuv: YuvFormat | None = None

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.source.shape, self.source.dtype
        if self.yuv:
            count, _, rows, columns = self.shape
            count, _, rows, columns = self.stage.shape((count, 3, SIDE * rows, SIDE * columns))
            self.shape = count, SAMPLES, rows // SIDE, columns // SIDE
        else:
            self.shape = self.stage.shape(self.shape)
            self.dtype = self.dtype if self.stage.dtype is None else self.stage.dtype

    @property
    def cost(self) -> BlockCost:
        """Halos add up along a chain. Stages are tasks in turn, so the dearest sets the peak."""
        stage, costs = self.stage, [source.cost for source in self.sources]
        before = BlockCost.worst(costs)

        def peak_bytes(chunks: Chunks) -> float:
            if stage.whole_frames:
                chunks = chunks[0], *self.shape[2:]
            count, _, *size = self.source.shape
            frames, rows, columns = map(min, stage.read_size(chunks), (count, *size))
            earlier = before.peak_bytes((frames, rows, columns))
            return max(stage.peak_bytes(self.source, chunks), earlier)

        frames, rows, columns = (a + b for a, b in zip(stage.halo, before.halo, strict=True))
        step = math.lcm(stage.frame_step, before.frame_step)
        return BlockCost(peak_bytes, (frames, rows, columns), step, sum(c.readers for c in costs))

    def reads(self, span: slice) -> list[tuple[Frames, slice]]:
        return [(each, self.stage.read_span(span, each.shape[0])) for each in self.sources]

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        if not tiles:
            return []
        self.prefetch(span)
        if self.stage.skips(span):
            blocks = self.source.blocks(span, tiles)
            if self.dtype == self.source.dtype:
                return blocks
            return [on_blocks(partial(to_dtype, dtype=self.dtype), block) for block in blocks]
        if self.stage.whole_frames and list(tiles) != [self.whole_frame]:
            (whole,) = self.stage.tasks(self, span, [self.whole_frame])
            return [on_blocks(partial(crop, tile), whole) for tile in tiles]
        return self.stage.tasks(self, span, tiles)

    def key_frames(self, span: slice) -> np.ndarray:
        return self.stage.key_frames(self.source, span)

    def needing_rgb(self, yuv: YuvFormat) -> tuple[str, ...]:
        own = () if self.stage.takes_yuv(yuv) else (self.stage.name,)
        return tuple(dict.fromkeys(super().needing_rgb(yuv) + own))

    def _in_order(self, sources: tuple[Frames, ...]) -> Self:
        return replace(self, sources=sources, stage=self.stage.in_order())

    def _as_yuv(self, sources: tuple[Frames, ...], yuv: YuvFormat) -> Self:
        return replace(self, sources=sources, yuv=yuv)


def _applied(
    stage: Stage, block: Block, dtype: np.dtype, pixels: np.ndarray
) -> Iterable[np.ndarray]:
    return (to_dtype(frame, dtype) for frame in stage.apply(pixels, block))
