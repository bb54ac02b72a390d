"""The stage that runs a windowed method."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Tile, extent
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_dtype
from tvideo.frames.stage import Block, Input, Run, Stage, Staged
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Solution
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.grid import PERIOD, Grid
from tvideo.methods.windowed.spectral.overlap_add import overlap_add
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.planes import ChannelPlanes
from tvideo.methods.windowed.spectral.resampling import LOBES
from tvideo.methods.windowed.spectral.ringing import filter_radius
from tvideo.methods.windowed.spectral.solver import Layer, WindowSolver
from tvideo.methods.windowed.spectral.transform import Transform, padded_shape
from tvideo.methods.windowed.spectral.yuv_planes import YuvPlanes
from tvideo.options import Chunks
from tvideo.runtime.tasks import tree_sum

# The transform's tables and the temporaries that build them take this many padded planes.
_TABLES = 8
_MEASURING_BYTES = 8_000_000  # for each channel's patches and their spectra


def restore_by_windows(problem: Problem, layers: Callable[[np.ndarray], list[Layer]]) -> Restored:
    """Restore `problem` with a windowed method.

    `layers` is given the coarsest grid scale that suits each channel slice, and assigns the slices
    to solvers.
    """
    sample = problem.sample
    assert sample is not None
    frames, strength = problem.frames, problem.options.strength
    shape, scales, usual, kind = frames.shape, sample.scales, sample.weights, Windowed
    if problem.separate_channels:  # the grid and the halo must serve the most demanding one
        shape, kind = (shape[0], 1, *shape[2:]), _EachChannel
        scales, usual = scales.max(keepdims=True), usual.min(axis=0, keepdims=True)
    design = Design(shape, frames.dtype, problem.blur, strength, sample.given)
    stage = kind(problem.method, design, layers(scales), usual, problem.dtype)
    steps = max(layer.solver.steps for layer in stage.layers)
    solution = Solution(
        path="windows",
        weight=float(sample.weights[0, 0]),
        steps=steps,
        stopped="each window is solved directly" if steps == 1 else "a fixed number of steps",
        slice_weights=tuple(map(tuple, sample.weights.tolist())),
        curve=sample.curve,
    )
    return Restored(stage(problem.frames), solution)


class Windowed(Stage):
    """Restore frames from overlapping windows of frames, each layer by its own solver."""

    dtype: np.dtype

    def __init__(
        self, name: str, design: Design, layers: list[Layer], usual: np.ndarray, dtype: np.dtype
    ) -> None:
        self.name, self.design, self.layers, self.dtype = name, design, layers, dtype
        kernel = design.blur.kernel
        least = max(2 * max(kernel.shape), max(design.patches.size) // 2 + 1)
        linear_radius = max(filter_radius(kernel, float(usual.min())), least)
        self._halo = max(
            math.ceil(
                each.solver.halo_factor * linear_radius + (each.scale < 1) * LOBES / each.scale
            )
            for each in layers
        )
        self._padding = max(linear_radius, 3 * max(kernel.shape))
        self._usual = usual
        self.halo = design.windows.hop, self._halo, self._halo
        self.frame_step = design.windows.hop

    def choose_weights(self, covariances: np.ndarray) -> list[Any]:
        return [self.design.rule(covariance) for covariance in covariances]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        design, pieces = self.design, (pixels, *block.others)
        padded, chosen = self._padded(block.tile, block.size, block.yuv), block.prepared
        if chosen is None:
            chosen = self.choose_weights(self._measured(design.patches.corners, pixels, block))
        setting = design, self.layers, padded, block.dtype
        planes = YuvPlanes(*setting, block.yuv) if block.yuv else ChannelPlanes(*setting)
        solvers = list(map(self._solver, self.layers, planes.grids))
        return overlap_add(design.windows, planes, solvers, block.span, padded, pieces, chosen)

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        read_span = self.read_span(span, frames.shape[0])
        boxes = self._padded(tile, frames.shape[2:], frames.yuv).boxes
        return [Input(frames.source, read_span, box) for box in boxes]

    def prepare(self, run: Run) -> Delayed | None:
        """Choose each window's weights, from patches all over the frame, whatever the tiles."""
        if run.is_whole_frames:
            return None
        assigned = self.design.patches.assigned_to(run.tiles, SIDE if run.frames.yuv else 1)
        run.blocks([tile for tile, _ in assigned])  # asks the source for all tiles together
        work = [(partial(self._measured, corners), tile) for tile, corners in assigned if corners]
        return on_blocks(self.choose_weights, tree_sum(run.map(work, "measure-windows")))

    def _measured(
        self, corners: Sequence[tuple[int, int]], pixels: np.ndarray, block: Block
    ) -> np.ndarray:
        """Return the part of each window's covariance that the patches at `corners` give."""
        windows, padded = self.design.windows, self._padded(block.tile, block.size, block.yuv)
        return self.design.measure_windows(
            windows.over(block.span), padded, corners, pixels, *block.others, yuv=block.yuv
        )

    def _padded(self, tile: Tile, size: tuple[int, int], yuv: YuvFormat | None) -> PaddedTile:
        halo = math.ceil(self._halo / SIDE) + LOBES if yuv else self._halo
        return PaddedTile(tile, size, halo, self.design.blur)

    def _solver(self, layer: Layer, grid: Grid) -> tuple[slice, WindowSolver]:
        transform = Transform(
            self.design.blur.kernel, grid, self._padding, self._usual[layer.channels]
        )
        return layer.channels, layer.solver(self.design, transform, extent(layer.channels))

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        blur = self.design.blur
        return blur.boundary == "open" and blur.channel_mix is None

    def read_span(self, span: slice, count: int) -> slice:
        windows = self.design.windows.over(span)
        return slice(windows[0].start, windows[-1].stop)

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        design, windows = self.design, self.design.windows
        count, channels, *frame = design.shape
        past_edge = 2 * self._halo * (design.blur.boundary in ("periodic", "reflect"))
        common = ChannelPlanes.common_scale(self.layers)
        planes = 2 + channels * (common + 4 * (design.blur.boundary != "open"))
        for layer in self.layers:
            own, length = extent(layer.channels), windows.length
            kept = layer.solver.planes_in_memory(own, length) + own * (length + 1) + _TABLES
            planes += kept * layer.scale**2 + layer.scale
        rows, columns = (
            min(size + 2 * self._halo + PERIOD, length + past_edge)
            for size, length in zip(chunks[1:], frame, strict=True)
        )
        aligned = chunks[0] % windows.hop == count % windows.hop == 0
        read = min(chunks[0] + windows.hop * (2 if aligned else 3), count) * rows * columns
        blocks = channels * (
            read * source.dtype.itemsize
            + (chunks[0] + 1) * math.prod(chunks[1:]) * self.dtype.itemsize
        )
        work = planes * math.prod(padded_shape(rows, columns, self._padding))
        return blocks + max(work, channels * _MEASURING_BYTES) * design.dtype.itemsize


class _EachChannel(Windowed):
    """Restore each channel as a grey video of its own. The design is that of one channel."""

    def choose_weights(self, covariances: np.ndarray) -> list[Any]:
        return list(map(super().choose_weights, covariances))

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        chosen = block.prepared or self.choose_weights(
            self._measured(self.design.patches.corners, pixels, block)
        )
        channels, size = _channels(pixels, block), map(extent, block.tile)
        result = np.empty((extent(block.span), len(channels), *size), block.dtype)
        for channel, (grey, part) in enumerate(channels):
            for number, frame in enumerate(
                super().apply(grey, replace(part, prepared=chosen[channel]))
            ):
                result[number, channel] = to_dtype(frame[0], block.dtype)
        return iter(result)

    def _measured(
        self, corners: Sequence[tuple[int, int]], pixels: np.ndarray, block: Block
    ) -> np.ndarray:
        measured = super()._measured
        return np.stack([measured(corners, *channel) for channel in _channels(pixels, block)])

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return False

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        read = math.prod(map(min, self.read_size(chunks), (source.shape[0], *source.shape[2:])))
        blocks = read * source.dtype.itemsize + math.prod(chunks) * self.dtype.itemsize
        return super().peak_bytes(source, chunks) + 2 * source.shape[1] * blocks


def _channels(pixels: np.ndarray, block: Block) -> list[tuple[np.ndarray, Block]]:
    """Return the pixels and the block of each channel alone."""
    return [
        (pixels[:, n : n + 1], replace(block, others=tuple(o[:, n : n + 1] for o in block.others)))
        for n in range(pixels.shape[1])
    ]
