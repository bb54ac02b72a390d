"""Blurring a sharp video and adding noise, to make a case whose answer is known."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from dask.delayed import Delayed, delayed

from tvideo.algebra.reductions import inner
from tvideo.blur.halo import Region, Window
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.frames.base import Frames, Tile, extent, tiles_of, widened, within
from tvideo.frames.pixels import to_dtype, to_float, working_dtype
from tvideo.options import Chunks, Options
from tvideo.runtime.batches import batches, block_size, computed
from tvideo.runtime.memory import BlockCost, Resources
from tvideo.runtime.progress import progress_bar

_COPIES = 6
_CELL = 256  # each square of each frame has a random stream of its own, whatever the blocks are


def degrade(
    frames: Frames, blur: Blur, options: Options, dtype: np.dtype, resources: Resources
) -> tuple[Frames, BlockCost]:
    """The blurred and noisy video, lazy and of the same shape, and what its blocks cost.

    An open boundary needs the scene past the frame, which the video does not hold, so the video
    is mirrored there. With `options.relative_noise`, the noise's norm is exactly that share of
    the blurred video's, which takes one pass to measure.
    """
    boundary = "reflect" if blur.boundary == "open" else blur.boundary
    operator = BlurOperator(replace(blur, boundary=boundary), frames.shape)
    degraded = _Degraded(
        frames, frames, operator, np.dtype(dtype), options.noise or 0, options.seed
    )
    size = _COPIES * working_dtype(frames.dtype).itemsize
    if options.relative_noise:
        chunks = options.chunks or block_size(frames.shape, blur.reach, size, resources)
        ratio = _norm_ratio(degraded, chunks, resources, quiet=options.quiet)
        degraded = replace(degraded, deviation=options.relative_noise * ratio)

    def peak_bytes(chunks: Chunks) -> float:
        sides = (n + 2 * reach for n, reach in zip(chunks, blur.reach, strict=True))
        return size * frames.shape[1] * math.prod(sides)

    return degraded, BlockCost(peak_bytes, blur.reach)


@dataclass(eq=False)
class _Degraded(Frames):
    """`source` may be bound to read in order; `anywhere` serves what wraps around in time."""

    source: Frames
    anywhere: Frames
    operator: BlurOperator
    dtype: np.dtype
    deviation: float
    seed: int

    def __post_init__(self) -> None:
        self.shape = self.source.shape

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        finish = partial(_noisy, seed=self.seed, deviation=self.deviation, dtype=self.dtype)
        return [
            delayed(finish, name="degrade", pure=False)(block, (span, *tile), self.shape[2:])
            for block, tile in zip(self.blurred(span, tiles), tiles, strict=True)
        ]

    def blurred(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        near = widened(span, self.operator.blur.reach[0], self.shape[0])
        cuts = ((near.start, near.stop), (), ())
        windows = [self.operator.windows((span, *tile), cuts)[0] for tile in tiles]
        pieces: list[list[Delayed]] = [[] for _ in tiles]
        # Boxes come run by run of frames, and every tile has the same runs.
        for run in sorted({(box[0].start, box[0].stop) for box in windows[0].boxes}):
            frames = slice(*run)
            wanted = [
                (number, box[1:])
                for number, window in enumerate(windows)
                for box in window.boxes
                if box[0] == frames
            ]
            source = self.source if frames == near else self.anywhere
            blocks = source.blocks(frames, [tile for _, tile in wanted])
            for (number, _), block in zip(wanted, blocks, strict=True):
                pieces[number].append(block)
        return [
            delayed(partial(_blur, self.operator, window), name="blur", pure=False)(blocks)
            for window, blocks in zip(windows, pieces, strict=True)
        ]

    @contextmanager
    def in_order(self) -> Iterator[Frames]:
        with self.source.in_order() as ordered:
            yield replace(self, source=ordered)


def _norm_ratio(degraded: _Degraded, chunks: Chunks, resources: Resources, *, quiet: bool) -> float:
    """The blurred video's norm over that of its noise at a standard deviation of 1."""
    tiles, size = tiles_of(degraded.shape, chunks), degraded.shape[2:]

    def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
        blocks = zip(replace(degraded, source=ordered).blurred(span, tiles), tiles, strict=True)
        return [
            delayed(_squares)(block, (span, *tile), size, degraded.seed) for block, tile in blocks
        ]

    total = np.zeros(2)
    with progress_bar("Measuring", degraded.shape[0], quiet=quiet) as bar:
        for stop, tasks in batches(degraded.source, tasks_of, chunks[0], resources):
            total += np.sum(computed(tasks, resources), axis=0)
            bar.update(stop - bar.n)
    return math.sqrt(total[0] / total[1])


def _blur(operator: BlurOperator, window: Window, pieces: Sequence[np.ndarray]) -> np.ndarray:
    return operator.convolve([to_float(piece) for piece in pieces], window, None)


def _squares(block: np.ndarray, region: Region, size: Sequence[int], seed: int) -> list[float]:
    noise = _unit_noise(region, block.shape[1], size, seed)
    return [inner(block, block), inner(noise, noise)]


def _noisy(
    block: np.ndarray,
    region: Region,
    size: Sequence[int],
    seed: int,
    deviation: float,
    dtype: np.dtype,
) -> np.ndarray:
    if deviation:
        noise = _unit_noise(region, block.shape[1], size, seed).astype(block.dtype, copy=False)
        noise *= deviation
        block = np.add(noise, block, out=noise)
    return to_dtype(block, dtype)


def _unit_noise(region: Region, channels: int, size: Sequence[int], seed: int) -> np.ndarray:
    span, rows, columns = region
    noise = np.empty((extent(span), channels, extent(rows), extent(columns)), np.float32)
    for frame, (y, down), (x, across) in product(
        range(span.start, span.stop), _cells(rows, size[0]), _cells(columns, size[1])
    ):
        stream = np.random.SeedSequence(seed, spawn_key=(frame, y.start, x.start))
        cell = np.random.default_rng(stream).standard_normal(
            (channels, extent(y), extent(x)), np.float32
        )
        noise[frame - span.start, :, within(down, rows), within(across, columns)] = cell[
            :, within(down, y), within(across, x)
        ]
    return noise


def _cells(part: slice, length: int) -> list[tuple[slice, slice]]:
    """Each cell that `part` meets, and what they have in common."""
    return [
        (
            slice(start, min(start + _CELL, length)),
            slice(max(start, part.start), min(start + _CELL, part.stop)),
        )
        for start in range(part.start // _CELL * _CELL, part.stop, _CELL)
    ]
