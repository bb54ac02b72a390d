"""Blurring a sharp video and adding noise, to make a case whose answer is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from dask.delayed import Delayed, delayed

from tvideo.algebra.reductions import inner
from tvideo.blur.halo import Region, Window
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.frames.base import Frames, Tile, cut, extent, overlap, tiles_of, within
from tvideo.frames.pixels import to_dtype, to_float, working_dtype
from tvideo.frames.stage import Stage, Staged
from tvideo.options import Chunks, Options
from tvideo.runtime.batches import batches, computed
from tvideo.runtime.memory import Resources
from tvideo.runtime.plan import block_size
from tvideo.runtime.progress import progress_bar

_COPIES = 6
_SQUARE = 256  # each square of each frame has a random stream of its own, whatever the blocks are


def degrade(
    frames: Frames, blur: Blur, options: Options, dtype: np.dtype, resources: Resources
) -> Frames:
    """Return the blurred and noisy video, lazy and of the same shape.

    An open boundary needs the scene past the frame, which the video does not hold, so the video
    is mirrored there. With `options.relative_noise`, the noise's norm is exactly that share of
    the blurred video's, which takes one pass to measure.
    """
    boundary = "reflect" if blur.boundary == "open" else blur.boundary
    operator = BlurOperator(replace(blur, boundary=boundary), frames.shape)
    stage = _Degrade(frames, operator, options.noise or 0, options.seed, np.dtype(dtype))
    if options.relative_noise:
        size = stage.bytes_per_value
        chunks = options.chunks or block_size(frames.shape, blur.halo, size, resources)
        ratio = _norm_ratio(stage, chunks, resources, quiet=options.quiet)
        stage = replace(stage, deviation=options.relative_noise * ratio)
    return stage(frames)


@dataclass(eq=False)
class _Degrade(Stage):
    """Blur and add noise. `anywhere` is the source with random access, for a periodic frame mix."""

    anywhere: Frames
    operator: BlurOperator
    deviation: float
    seed: int
    dtype: np.dtype
    name = "degrade"

    def __post_init__(self) -> None:
        self.halo = self.operator.blur.halo
        self.bytes_per_value = _COPIES * working_dtype(self.anywhere.dtype).itemsize

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        finish = partial(_noisy, seed=self.seed, deviation=self.deviation, dtype=self.dtype)
        return [
            delayed(finish, name="degrade", pure=False)(block, (span, *tile), frames.shape[2:])
            for block, tile in zip(self.blurred(frames.source, span, tiles), tiles, strict=True)
        ]

    def blurred(self, ordered: Frames, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        near = self.read_span(span, ordered.shape[0])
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
            source = ordered if frames == near else self.anywhere
            blocks = source.blocks(frames, [tile for _, tile in wanted])
            for (number, _), block in zip(wanted, blocks, strict=True):
                pieces[number].append(block)
        return [
            delayed(partial(_blur, self.operator, window), name="blur", pure=False)(blocks)
            for window, blocks in zip(windows, pieces, strict=True)
        ]


def _norm_ratio(stage: _Degrade, chunks: Chunks, resources: Resources, *, quiet: bool) -> float:
    """Return the norm of the blurred video, divided by that of its noise at unit variance."""
    tiles, size = tiles_of(stage.anywhere.shape, chunks), stage.anywhere.shape[2:]

    def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
        blocks = zip(stage.blurred(ordered, span, tiles), tiles, strict=True)
        return [delayed(_squares)(block, (span, *tile), size, stage.seed) for block, tile in blocks]

    total = np.zeros(2)
    with progress_bar("Measuring", stage.anywhere.shape[0], quiet=quiet) as bar:
        for stop, tasks in batches(stage.anywhere, tasks_of, chunks[0], resources):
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
