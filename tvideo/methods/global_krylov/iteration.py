"""The general iteration: transform along the mode, solve on the slices, transform back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from dask.delayed import Delayed

from tvideo.blur.guess import Guess
from tvideo.blur.halo import Window
from tvideo.blur.operator import BlurOperator
from tvideo.blur.slices import SliceBlur, squared_norm
from tvideo.blur.spectral import SpectralBlur, suits_spectral
from tvideo.errors import TVideoError
from tvideo.frames.base import ArrayFrames, Frames, Tile, tiles_of
from tvideo.frames.blocks import on_blocks
from tvideo.frames.cost import BlockCost, copy_cost
from tvideo.frames.pixels import to_dtype, to_float
from tvideo.krylov.result import Step
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.graph import Graph
from tvideo.methods.global_krylov.layout import layout_for
from tvideo.methods.global_krylov.noise import Moments, partial_sums
from tvideo.methods.global_krylov.space import BlockSpace, Made, Piece, read
from tvideo.methods.global_krylov.task import GlobalTask, Solved, signature
from tvideo.methods.global_krylov.tensor import Index, Tensor
from tvideo.methods.problem import Problem
from tvideo.runtime.batches import batches
from tvideo.runtime.cluster import check_on_workers
from tvideo.runtime.progress import progress_bar
from tvideo.runtime.tasks import active_client
from tvideo.storage.journal import Journal, Slot
from tvideo.storage.scratch import Scratch


def solve(problem: Problem, task: GlobalTask) -> Solved:
    """Solve for any blur, on a video of any size."""
    operator = BlurOperator(problem.blur, problem.frames.shape)
    space, store_result = _space(problem, task, operator)
    journal = space.journal
    pixels, sums = space.run("read", [], operator.range_shape, partial(_reading, problem, space))
    moments = Moments.of(sums, operator.range_shape)
    guess = None
    if task.guess:
        guess = _mode_fft(space, _guessed(space, operator, pixels), domain=True)
    system = System(space, _mode_fft(space, pixels, domain=False), guess)
    del pixels, guess  # a tensor is freed with the last reference to its slot
    with progress_bar("Solving", None, quiet=problem.options.quiet, unit="passes") as bar:

        def show(step: Step) -> None:
            bar.set_postfix_str(f"step {step.steps}, residual {step.residual:.4g}", refresh=False)

        space.on_pass = bar.update
        result = task.solver(moments).solve(system, show)
        del system
        scene = _mode_fft(space, result.solution, domain=True, inverse=True, stored=store_result)
    result.solution.tensor = None
    journal.keep_only(scene)
    if journal.is_committed:  # Work that was long enough for one checkpoint is worth a final one.
        with journal.scratch.reporting_errors():
            space.checkpoint()
    elif scene.saved:
        journal.sweep()
    picture = _CroppedScene(
        space.tensor(scene, load=False), operator, problem.dtype, journal.scratch
    )
    return Solved("iteration", result, moments, picture)


def _space(problem: Problem, task: GlobalTask, operator: BlurOperator) -> tuple[BlockSpace, bool]:
    """Return the space, and whether the result must go to the scratch folder."""
    frames, scratch, client = problem.frames, problem.scratch, active_client()
    journal = Journal(scratch, signature(problem))
    layout = layout_for(problem, task, operator, journal)
    is_local = isinstance(frames, ArrayFrames) and isinstance(frames.array, np.ndarray)
    if client and is_local and layout.in_memory:  # such a job needs no folder that workers share
        journal = Journal(scratch := Scratch(None, None), "")
    # Any other source gives a lazy result, which may be computed once the cluster is gone.
    store_result = bool(client) and not is_local and not scratch.resumable
    stored = task.tensors if not layout.in_memory else int(store_result)
    if layout.in_memory and scratch.resumable:  # two checkpoints exist while one replaces the other
        stored = 2 * task.tensors
    if stored:
        size = math.prod(operator.domain_shape) * layout.dtype.itemsize
        check_on_workers(scratch.prepare(stored * size))
    whole = [size >= axis.length for size, axis in zip(layout.chunks, operator.axes, strict=True)]
    if all(whole[1:]) and suits_spectral(operator):
        return BlockSpace(SpectralBlur(operator, layout.dtype), layout, journal), store_result
    return BlockSpace(SliceBlur(operator, whole_tubes=whole[0]), layout, journal), store_result


def _reading(
    problem: Problem, space: BlockSpace, out: Tensor, done: int
) -> Iterator[tuple[int, Graph]]:
    """Yield the graphs that read the video in batches, each with the frames read by its end."""
    frames, (step, *_) = problem.frames, out.grid.chunks
    tiles = tiles_of(frames.shape, out.grid.chunks)

    def blocks(ordered: Frames, span: slice) -> list[Delayed]:
        return ordered.blocks(span, tiles)

    _, rows, columns = (range(len(at)) for at in out.grid.cuts)
    work = batches(frames, blocks, step, problem.resources, done)
    with progress_bar("Reading", frames.shape[0], quiet=problem.options.quiet, done=done) as bar:
        for stop, lazy in work:
            graph = space.graph("read", out)
            indices = product(range(done // step, math.ceil(stop / step)), rows, columns)
            for index, block in zip(indices, lazy, strict=True):
                graph.add(index, _as_floats, graph.lazy(index, block))
            yield stop, graph
            bar.update(stop - done)
            done = stop


def _mode_fft(
    space: BlockSpace, source: Slot, *, domain: bool, inverse: bool = False, stored: bool = False
) -> Slot:
    def add(graph: Graph, index: Index) -> None:
        piece = graph.piece(index, space.tensor(source))
        graph.add(index, _transformed, space.sent_blur, piece, domain, inverse)

    shape = space.blur.spatial.domain_shape if inverse else space.blur.shape(domain=domain)
    return space.each("mode-fft", [source], shape, add, stored=stored)[0]


def _guessed(space: BlockSpace, operator: BlurOperator, pixels: Slot) -> Slot:
    guess, grid = Guess(operator), space.layout.grid(operator.domain_shape)

    def add(graph: Graph, index: Index) -> None:
        source = space.tensor(pixels)
        windows = guess.windows(grid.region(index), source.cuts)
        graph.add(index, _guess, guess, graph.pieces(index, source, windows[0].boxes), windows)

    return space.each("guess", [pixels], grid.shape, add)[0]


def _as_floats(block: np.ndarray) -> Made:
    pixels = np.ascontiguousarray(to_float(block))
    return pixels, partial_sums(pixels)


def _guess(guess: Guess, pieces: Sequence[Piece], windows: tuple[Window, Window]) -> Made:
    block = guess.block(list(map(read, pieces)), windows)
    return block, [squared_norm(block)]


def _transformed(blur: SliceBlur, piece: Piece, domain: bool, inverse: bool) -> Made:
    block = (blur.inverse if inverse else blur.transform)(read(piece), domain=domain)
    return block, [squared_norm(block)]


@dataclass(eq=False)
class _CroppedScene(Frames):
    """The part of the scene that the video shows."""

    scene: Tensor
    operator: BlurOperator
    dtype: np.dtype
    scratch: Scratch

    def __post_init__(self) -> None:
        frames, channels, rows, columns = self.operator.range_shape
        self.shape = frames, channels, rows, columns

    @property
    def cost(self) -> BlockCost:
        channels, store = self.shape[1], self.scene.store
        around = 0 if store is None else 4 * store.dtype.itemsize * math.prod(store.chunks)
        return BlockCost(lambda size: around + copy_cost(channels).peak_bytes(size))

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        return [self._block(span, tile) for tile in tiles]

    def _block(self, span: slice, tile: Tile) -> Delayed:
        parts = zip((span, *tile), self.operator.axes, strict=True)
        t, y, x = (slice(part.start + a.margin, part.stop + a.margin) for part, a in parts)
        window = Window.of((t, y, x), self.scene.cuts)
        sources, inside = zip(*map(self.scene.locate, window.boxes), strict=True)
        # The task holds `scratch`, which keeps its folder from being removed.
        return on_blocks(
            partial(_cropped, window, inside, self.dtype, self.scratch), *sources, name="crop"
        )


def _cropped(
    window: Window, parts: Sequence[tuple], dtype: np.dtype, scratch: Scratch, *sources: object
) -> np.ndarray:
    block = window.assemble(list(map(read, zip(sources, parts, strict=True))))
    if np.isnan(block).any():
        scratch.remove()
        raise TVideoError(f"Part of the result in {scratch} is gone; run the job again.")
    return to_dtype(block, dtype)
