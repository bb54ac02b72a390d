"""Blurring a sharp video and adding noise, to make a case whose answer is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from dask.delayed import Delayed

from tvideo.algebra.reductions import inner
from tvideo.blur.halo import Region, Window
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.frames.base import Frames, Tile, cut, extent, overlap, tiles_of, within
from tvideo.frames.pixels import to_float, working_dtype
from tvideo.frames.stage import Block, Input, Run, Stage, Staged
from tvideo.options import Chunks, Options
from tvideo.runtime.batches import batches, computed
from tvideo.runtime.memory import Resources
from tvideo.runtime.plan import block_size
from tvideo.runtime.progress import progress_bar

_COPIES = 6
# Each square of this side, in each frame, has its own random stream, so that the noise does not
# depend on the blocks.
_SQUARE = 256


def degrade(
    frames: Frames, blur: Blur, options: Options, dtype: np.dtype, resources: Resources
) -> Frames:
    """Return the blurred and noisy video, lazy and of the same shape.

    An open boundary needs the scene past the frame, which the video does not hold, so the video
    is mirrored there. With `options.relative_noise`, the noise's norm is exactly that fraction of
    the blurred video's, which takes one pass to measure.
    """
    boundary = "reflect" if blur.boundary == "open" else blur.boundary
    operator = BlurOperator(replace(blur, boundary=boundary), frames.shape)
    stage = _Degrade(frames, operator, options.noise or 0, options.seed, np.dtype(dtype))
    if options.relative_noise:
        size = stage.bytes_per_value
        chunks = options.chunks or block_size(frames.shape, blur.halo, size, resources)
        ratio = _norm_ratio(frames, stage, chunks, resources, quiet=options.quiet)
        stage = replace(stage, deviation=options.relative_noise * ratio)
    return stage(frames)


@dataclass(eq=False)
class _Degrade(Stage):
    """Blurs and adds noise. `anywhere` is the source with random access, for a periodic mix."""

    anywhere: Frames
    operator: BlurOperator
    deviation: float
    seed: int
    dtype: np.dtype
    name = "degrade"

    def __post_init__(self) -> None:
        self.halo = self.operator.blur.halo
        self.bytes_per_value = _COPIES * working_dtype(self.anywhere.dtype).itemsize

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        near = self.read_span(span, frames.shape[0])
        return [
            Input(frames.source if run == near else self.anywhere, run, (y, x))
            for run, y, x in self._window(span, tile).boxes
        ]

    def apply(self, pixels: np.ndarray, block: Block) -> np.ndarray:
        blurred = self._blurred(pixels, block)
        if not self.deviation:
            return blurred
        noise = self._noise(block).astype(blurred.dtype, copy=False)
        noise *= self.deviation
        return np.add(noise, blurred, out=noise)

    def squares(self, pixels: np.ndarray, block: Block) -> list[float]:
        """Return the squared norms of a blurred block, and of its noise at unit variance."""
        blurred, noise = self._blurred(pixels, block), self._noise(block)
        return [inner(blurred, blurred), inner(noise, noise)]

    def _window(self, span: slice, tile: Tile) -> Window:
        near = self.read_span(span, self.anywhere.shape[0])
        return self.operator.windows((span, *tile), ((near.start, near.stop), (), ()))[0]

    def _blurred(self, pixels: np.ndarray, block: Block) -> np.ndarray:
        pieces = [to_float(piece) for piece in (pixels, *block.others)]
        return self.operator.convolve(pieces, self._window(block.span, block.tile), None)

    def _noise(self, block: Block) -> np.ndarray:
        return _unit_noise((block.span, *block.tile), self.anywhere.shape[1], block.size, self.seed)


def _norm_ratio(
    frames: Frames, stage: _Degrade, chunks: Chunks, resources: Resources, *, quiet: bool
) -> float:
    """Return the norm of the blurred video, divided by that of its noise at unit variance."""
    tiles = tiles_of(frames.shape, chunks)

    def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
        run = Run(Staged((ordered,), stage), span, tiles)
        return run.map([(stage.squares, tile) for tile in tiles], "squares")

    total = np.zeros(2)
    with progress_bar("Measuring", frames.shape[0], quiet=quiet) as bar:
        for stop, tasks in batches(frames, tasks_of, chunks[0], resources):
            total += np.sum(computed(tasks, resources), axis=0)
            bar.update(stop - bar.n)
    return math.sqrt(total[0] / total[1])


def _unit_noise(region: Region, channels: int, size: Sequence[int], seed: int) -> np.ndarray:
    span, rows, columns = region
    noise = np.empty((extent(span), channels, extent(rows), extent(columns)), np.float32)
    for frame, (y, down), (x, across) in product(
        range(span.start, span.stop), _squares_met(rows, size[0]), _squares_met(columns, size[1])
    ):
        stream = np.random.SeedSequence(seed, spawn_key=(frame, y.start, x.start))
        square = np.random.default_rng(stream).standard_normal(
            (channels, extent(y), extent(x)), np.float32
        )
        noise[frame - span.start, :, within(down, rows), within(across, columns)] = square[
            :, within(down, y), within(across, x)
        ]
    return noise


def _squares_met(part: slice, length: int) -> list[tuple[slice, slice]]:
    """Return each noise square that `part` overlaps along one axis, with the overlap."""
    overlaps = ((square, overlap(square, part)) for square in cut(length, _SQUARE))
    return [(square, shared) for square, shared in overlaps if extent(shared) > 0]
