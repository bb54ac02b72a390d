"""A windowed restoration as lazy blocks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import DerivedFrames, Frames, Tile, extent
from tvideo.frames.blocks import frame_by_frame, on_blocks
from tvideo.frames.yuv import SIDE, Coding, in_pixels
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Solution
from tvideo.methods.windowed.slices.cell_planes import CellPlanes
from tvideo.methods.windowed.slices.design import Design
from tvideo.methods.windowed.slices.grid import PERIOD, Grid
from tvideo.methods.windowed.slices.planes import ChannelPlanes
from tvideo.methods.windowed.slices.reach import filter_reach
from tvideo.methods.windowed.slices.resampling import LOBES
from tvideo.methods.windowed.slices.solver import Layer, WindowSolver
from tvideo.methods.windowed.slices.surround import Surround
from tvideo.methods.windowed.slices.sweep import sweep
from tvideo.methods.windowed.slices.transform import Transform, padded_shape
from tvideo.methods.windowed.slices.weights import Slices
from tvideo.methods.windowed.survey import survey
from tvideo.options import Chunks
from tvideo.runtime.memory import BlockCost
from tvideo.runtime.tasks import tree_sum

_TABLES = 8  # padded planes: the transform's tables and the temporaries that build them
_MEASURING_BYTES = 8_000_000  # for each channel's patches and their spectra


def restore_by_windows(problem: Problem, layers: Callable[[np.ndarray], list[Layer]]) -> Restored:
    """`layers` shares out the channel slices, given the coarsest grid that would serve each."""
    strength = problem.options.strength
    sample = problem.survey or survey(problem.frames, problem.blur, strength, problem.noise)
    worker = BlockWorker(sample.design, layers(sample.shares), sample.weights, problem.dtype)
    steps = max(layer.solver.steps for layer in worker.layers)
    solution = Solution(
        path="windows",
        weight=float(sample.weights[0, 0]),
        steps=steps,
        stopped="each window is solved directly" if steps == 1 else "a fixed number of steps",
        slice_weights=tuple(map(tuple, sample.weights.tolist())),
        curve=sample.curve,
    )
    return Restored(_Windowed(problem.frames, worker), worker.cost(problem.frames.dtype), solution)


class BlockWorker:
    """The tasks of a windowed restoration. Travels to the workers, so it holds no pixels."""

    def __init__(
        self, design: Design, layers: list[Layer], usual: np.ndarray, dtype: np.dtype
    ) -> None:
        self.design, self.layers, self.dtype = design, layers, dtype
        kernel = design.blur.kernel
        least = max(2 * max(kernel.shape), max(design.patches.size) // 2 + 1)
        linear_reach = max(filter_reach(kernel, float(usual.min())), least)
        self.halo = max(
            math.ceil(each.solver.reach * linear_reach + (each.share < 1) * LOBES / each.share)
            for each in layers
        )
        self._gap = max(linear_reach, 3 * max(kernel.shape))
        self._usual = usual

    def choose_weights(self, covariances: np.ndarray) -> list[Slices]:
        return [self.design.rule(covariance) for covariance in covariances]

    def deblur(
        self,
        span: slice,
        surround: Surround,
        coding: Coding | None,
        chosen: list[Slices] | None,
        *pieces: np.ndarray,
    ) -> Iterator[np.ndarray]:
        """One block's frames. With no weights `chosen`, they are whole, and it chooses them."""
        design = self.design
        if chosen is None:
            windows, corners = design.windows.over(span), design.patches.corners
            chosen = self.choose_weights(
                design.measure_windows(windows, surround, corners, *pieces, coding=coding)
            )
        setting = design, self.layers, surround, self.dtype
        planes = CellPlanes(*setting, coding) if coding else ChannelPlanes(*setting)
        stages = list(map(self._stage, self.layers, planes.grids))
        return sweep(design.windows, planes, stages, span, surround, pieces, chosen)

    def _stage(self, layer: Layer, grid: Grid) -> tuple[slice, WindowSolver]:
        transform = Transform(self.design.blur.kernel, grid, self._gap, self._usual[layer.channels])
        return layer.channels, layer.solver(self.design, transform, extent(layer.channels))

    def cost(self, source: np.dtype) -> BlockCost:
        design, windows = self.design, self.design.windows
        count, channels, *frame = design.shape
        past_edge = 2 * self.halo * (design.blur.boundary in ("periodic", "reflect"))
        common = ChannelPlanes.common_share(self.layers)
        planes = 2 + channels * (common + 4 * (design.blur.boundary != "open"))
        for layer in self.layers:
            own, length = extent(layer.channels), windows.length
            held = layer.solver.planes_held(own, length) + own * (length + 1) + _TABLES
            planes += held * layer.share**2 + layer.share

        def peak_bytes(chunks: Chunks) -> float:
            rows, columns = (
                min(size + 2 * self.halo + PERIOD, length + past_edge)
                for size, length in zip(chunks[1:], frame, strict=True)
            )
            aligned = chunks[0] % windows.hop == count % windows.hop == 0
            read = min(chunks[0] + windows.hop * (2 if aligned else 3), count) * rows * columns
            blocks = channels * (
                read * source.itemsize
                + (chunks[0] + 1) * math.prod(chunks[1:]) * self.dtype.itemsize
            )
            work = planes * math.prod(padded_shape(rows, columns, self._gap))
            return blocks + max(work, channels * _MEASURING_BYTES) * design.dtype.itemsize

        return BlockCost(peak_bytes, (windows.hop, self.halo, self.halo), windows.hop)


@dataclass(eq=False)
class _Windowed(DerivedFrames):
    """With a `coding`, `source` and the result are cells."""

    worker: BlockWorker
    coding: Coding | None = None

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.source.shape, self.worker.dtype

    def as_cells(self, coding: Coding) -> Frames | None:
        blur = self.worker.design.blur
        is_plain = blur.boundary == "open" and blur.channel_mix is None
        return self._over_cells(coding, coding=coding) if is_plain else None

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """`tiles` must cover the frame, since their statistics choose the weights."""
        worker, design, coding = self.worker, self.worker.design, self.coding
        windows = design.windows.over(span)
        halo = math.ceil(worker.halo / SIDE) + LOBES if coding else worker.halo
        surrounds = [Surround(tile, self.shape[2:], halo, design.blur) for tile in tiles]
        boxes = [box for surround in surrounds for box in surround.boxes]
        read = iter(self.source.blocks(slice(windows[0].start, windows[-1].stop), boxes))
        held = [(surround, [next(read) for _ in surround.boxes]) for surround in surrounds]
        chosen = None
        if len(tiles) > 1:
            pixels = [in_pixels(tile) for tile in tiles] if coding else tiles
            measure = partial(design.measure_windows, windows, coding=coding)
            shares = [
                on_blocks(partial(measure, surround, corners), *pieces)
                for (surround, pieces), corners in zip(
                    held, design.patches.shared_out(pixels), strict=True
                )
                if corners
            ]
            chosen = on_blocks(worker.choose_weights, tree_sum(shares))
        return [
            frame_by_frame(
                partial(worker.deblur, span, surround, coding), extent(span), chosen, *pieces
            )
            for surround, pieces in held
        ]
