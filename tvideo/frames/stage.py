"""`Stage`: a step that turns frames into frames. Calling one on `Frames` gives lazy `Frames`."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import (
    ArrayFrames,
    Frames,
    Shape,
    Tile,
    crop,
    extent,
    widened,
    within,
)
from tvideo.frames.blocks import frame_by_frame, on_blocks, stacked
from tvideo.frames.cost import BlockCost, with_halo
from tvideo.frames.derived import DerivedFrames
from tvideo.frames.pixels import to_dtype
from tvideo.frames.yuv import SAMPLES, SIDE, YuvFormat
from tvideo.options import Chunks


class Input(NamedTuple):
    """A part of a source that a block is made from."""

    source: Frames
    span: slice
    tile: Tile


@dataclass(frozen=True)
class Block:
    """The part of its result that a stage is to make, and what it is given besides the pixels.

    Attributes
    ----------
    span, tile
        The frame numbers, and the rows and columns, to make.
    read_span, read_tile
        Those of the pixels given: the same with the halo, which stops at the video's edges.
    yuv
        None for RGB or grey planes. Otherwise pixels are packed as `frames.yuv` describes, keep
        their integer type, and tiles count chroma samples.
    size, dtype
        The rows and columns of the result's whole frames, and its pixel type.
    table
        The rows of `Stage.table` for `read_span`.
    others
        The pixels of the inputs after the first: by default, one array for each further source.
    prepared
        The value of `Stage.prepare`.
    """

    span: slice
    tile: Tile
    read_span: slice
    read_tile: Tile
    yuv: YuvFormat | None
    size: tuple[int, int]
    dtype: np.dtype
    table: np.ndarray
    others: tuple[np.ndarray, ...] = field(default=(), repr=False)
    prepared: Any = field(default=None, repr=False)

    @property
    def inside(self) -> tuple[slice, slice, slice, slice]:
        """The index that cuts the halo off the pixels given."""
        rows, columns = map(within, self.tile, self.read_tile)
        return within(self.span, self.read_span), slice(None), rows, columns


class Stage:
    """A step that turns frames into frames, a block at a time.

    A stage sets the attributes and writes `apply`. One that moves pixels also says where they
    come from, in `inputs`. A stage travels to the workers with each task, so it should pickle
    small.

    Attributes
    ----------
    name
        For the dashboard and the report.
    dtype
        The type of the result; None for that of the source.
    halo
        Frames, rows and columns of pixels needed to each side of a block.
    alignment
        The pixels given start at a row and a column that are multiples of this.
    table
        Anything that varies from frame to frame, with a row for each frame of the source. A task
        is sent only the rows that it needs, as `Block.table`.
    whole_frames
        Whether `apply` must be given whole frames, however the result is tiled.
    frame_step
        Blocks whose length is a multiple of this waste no work.
    bytes_per_value
        Peak memory for each value of a block with its halo, unless `peak_bytes` is overridden.
    unsent
        The attributes that `apply` does not read and that are too large to send with each task.
    """

    name: str
    dtype: np.dtype | None = None
    halo: Chunks = (0, 0, 0)
    alignment: int = 1
    table: np.ndarray = np.empty(0)
    whole_frames: bool = False
    frame_step: int = 1
    bytes_per_value: int = 16
    unsent: tuple[str, ...] = ()

    def __call__(self, *sources: Frames) -> Frames:
        return Staged(sources, self)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterable[np.ndarray]:
        """Return the frames of `block` without the halo, as one array or one by one.

        `pixels` are (time, channel, y, x) as the source has them, and must not be written to.
        The frames are converted to `dtype`. A generator may reuse the memory of each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define `apply`.")

    def inputs(self, frames: "Staged", span: slice, tile: Tile) -> list[Input]:
        """Return what a block of `frames`, the stage's result, is made from.

        By default that is the block with its halo, from each source.
        """
        side = SIDE if frames.yuv else 1
        step = max(self.alignment // side, 1)

        def read(part: slice, halo: int, length: int) -> slice:
            wide = widened(part, math.ceil(halo / side), length)
            return slice(wide.start // step * step, wide.stop)

        y, x = map(read, self.in_source(tile, frames.yuv), self.halo[1:], frames.source.shape[2:])
        read_span = self.read_span(span, frames.source.shape[0])
        return [Input(source, read_span, (y, x)) for source in frames.sources]

    def prepare(self, run: "Run") -> Delayed | None:
        """Return a lazy value that all tiles of a run of frames share, if they need one.

        A run of one whole-frame tile may be made without this step, so `apply` must manage alone.
        """
        return None

    def in_source(self, tile: Tile, yuv: YuvFormat | None) -> Tile:
        """Return where a tile of the result lies in the source."""
        return tile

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
        """Return the stage to use for one pass, which may first send its tables to the workers."""
        return self

    def tasks(self, frames: "Staged", span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """Return one lazy block of `frames`, the stage's result, for each tile."""
        run, stage = Run(frames, span, tiles), copy(self)
        for name in ("table", *self.unsent):
            vars(stage).pop(name, None)
        prepared = self.prepare(run)
        return [
            frame_by_frame(
                partial(_applied, stage, block), extent(span), prepared, *pixels, name=self.name
            )
            for block, pixels in run.blocks(tiles)
        ]


class Run:
    """Builds the blocks of one run of frames of a stage's result, reading each input only once."""

    def __init__(self, frames: "Staged", span: slice, tiles: Sequence[Tile]) -> None:
        self.frames, self.span, self.tiles = frames, span, tiles
        self._read: dict[tuple[object, ...], Delayed] = {}

    @property
    def is_whole_frames(self) -> bool:
        return list(self.tiles) == [self.frames.whole_frame]

    def map(
        self, work: Sequence[tuple[Callable[[np.ndarray, Block], Any], Tile]], name: str
    ) -> list[Delayed]:
        """Return the lazy value of each function, called for its tile as `Stage.apply` is."""
        blocks = self.blocks([tile for _, tile in work])
        return [
            on_blocks(partial(_called, function, block), None, *pixels, name=name)
            for (function, _), (block, pixels) in zip(work, blocks, strict=True)
        ]

    def blocks(self, tiles: Sequence[Tile]) -> list[tuple[Block, list[Delayed]]]:
        """Return each tile's `Block`, and the lazy pixels of its inputs."""
        frames, span = self.frames, self.span
        inputs = [frames.stage.inputs(frames, span, tile) for tile in tiles]
        # A source is asked for all its tiles at once, so that a video file is decoded once.
        lacking: dict[tuple[object, ...], dict[tuple[object, ...], Input]] = {}
        for part in (part for parts in inputs for part in parts):
            if (key := _key(part)) not in self._read:
                lacking.setdefault(key[:3], {})[key] = part
        for group in lacking.values():
            source, read_span, _ = next(iter(group.values()))
            blocks = source.blocks(read_span, [part.tile for part in group.values()])
            self._read.update(zip(group, blocks, strict=True))
        return [
            (frames.block(span, tile, parts[0]), [self._read[_key(part)] for part in parts])
            for tile, parts in zip(tiles, inputs, strict=True)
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
        """The cost of the whole chain: halos add up, and the most expensive stage sets the peak."""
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
            blocks = self.source.blocks(span, [self.stage.in_source(t, self.yuv) for t in tiles])
            if self.dtype == self.source.dtype:
                return blocks
            return [on_blocks(partial(to_dtype, dtype=self.dtype), block) for block in blocks]
        if self.stage.whole_frames and list(tiles) != [self.whole_frame]:
            (whole,) = self.stage.tasks(self, span, [self.whole_frame])
            return [on_blocks(partial(crop, tile), whole) for tile in tiles]
        return self.stage.tasks(self, span, tiles)

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        if self.dtype == self.source.dtype and self.stage.skips(slice(0, self.shape[0])):
            return self.source.stills(numbers, self.stage.in_source(tile, self.yuv))
        return super().stills(numbers, tile)

    def block(self, span: slice, tile: Tile, first: Input) -> Block:
        """Return the description of a block whose first input is `first`."""
        size, table = (self.shape[2], self.shape[3]), self.stage.table[first.span]
        return Block(span, tile, first.span, first.tile, self.yuv, size, self.dtype, table)

    def key_frames(self, span: slice) -> np.ndarray:
        return self.stage.key_frames(self.source, span)

    def needing_rgb(self, yuv: YuvFormat) -> tuple[str, ...]:
        own = () if self.stage.takes_yuv(yuv) else (self.stage.name,)
        return tuple(dict.fromkeys(super().needing_rgb(yuv) + own))

    def _in_order(self, sources: tuple[Frames, ...]) -> Self:
        return replace(self, sources=sources, stage=self.stage.in_order())

    def _as_yuv(self, sources: tuple[Frames, ...], yuv: YuvFormat) -> Self:
        return replace(self, sources=sources, yuv=yuv)


def evaluated(frames: Frames) -> np.ndarray:
    """Run a chain of stages on arrays in memory, here and now, as one block and with no graph."""
    if isinstance(frames, ArrayFrames):
        return frames.array
    assert isinstance(frames, Staged)
    span, tile = slice(0, frames.shape[0]), frames.whole_frame
    inputs = frames.stage.inputs(frames, span, tile)
    sources = {source: evaluated(source) for source in frames.sources}
    pixels = [sources[part.source][part.span, :, *part.tile] for part in inputs]
    result = _applied(frames.stage, frames.block(span, tile, inputs[0]), None, *pixels)
    return stacked(frames.shape[0], result)


def _key(part: Input) -> tuple[object, ...]:
    """Return an input as a dictionary's key, which slices cannot be before Python 3.12."""
    return part.source, *(
        end for each in (part.span, *part.tile) for end in (each.start, each.stop)
    )


def _called(
    function: Callable[[np.ndarray, Block], Any],
    block: Block,
    prepared: Any,
    pixels: np.ndarray,
    *others: np.ndarray,
) -> Any:
    return function(pixels, replace(block, others=others, prepared=prepared))


def _applied(stage: Stage, block: Block, *values: Any) -> Iterable[np.ndarray]:
    frames = _called(stage.apply, block, *values)
    if isinstance(frames, np.ndarray) and frames.dtype == block.dtype:
        return frames
    return (to_dtype(frame, block.dtype) for frame in frames)
