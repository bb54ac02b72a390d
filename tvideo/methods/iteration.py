"""A Krylov iteration on the video itself, for any blur: in memory if it fits, else out of core."""

import math
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from dask.delayed import Delayed, delayed

from tvideo.blur.fused import FusedBlur, Sliceable
from tvideo.blur.guess import Guess
from tvideo.blur.halo import Region, index_of
from tvideo.blur.operator import BlurOperator
from tvideo.blur.pixels import to_dtype, to_float, working_dtype
from tvideo.blur.spectral import SpectralBlur, suits_spectral
from tvideo.errors import TVideoError
from tvideo.krylov.result import Result, Step
from tvideo.krylov.system import System
from tvideo.methods.global_task import GlobalTask, Solved, signature
from tvideo.methods.moments import Moments, partial_sums
from tvideo.methods.problem import Problem
from tvideo.options import Chunks
from tvideo.runtime.batches import batches, block_size, computed
from tvideo.runtime.block_space import BlockSpace
from tvideo.runtime.frames import ArrayFrames, Frames, ReadableFrames, Tile, tiles_of
from tvideo.runtime.held_space import HeldSpace
from tvideo.runtime.journal import Journal, Slot
from tvideo.runtime.memory import BlockCost, copy_cost
from tvideo.runtime.progress import progress_bar
from tvideo.runtime.scratch import Scratch
from tvideo.runtime.stored_space import StoredSpace
from tvideo.runtime.tasks import active_client

_BLOCK_COPIES = 12  # a task's temporaries, and the neighbouring chunks that its halo is cut from
_SPARE_TENSORS = 4  # in memory: temporaries, and the result


def solve(problem: Problem, task: GlobalTask) -> Solved:
    operator = BlurOperator(problem.blur, problem.frames.shape)
    frames, dtype = problem.frames, working_dtype(problem.frames.dtype)
    is_here = isinstance(frames, ArrayFrames) and isinstance(frames.array, np.ndarray)
    if problem.options.chunks is None and (is_here or active_client() is None):
        count, *frame = operator.domain_shape
        tensor = (count + count % 2) * math.prod(frame) * dtype.itemsize
        if (task.tensors + _SPARE_TENSORS) * tensor <= 0.7 * problem.resources.total_bytes:
            return _in_memory(problem, task, operator)
    return _out_of_core(problem, task, operator)


def _in_memory(problem: Problem, task: GlobalTask, operator: BlurOperator) -> Solved:
    frames, resources = problem.frames, problem.resources
    dtype = working_dtype(frames.dtype)
    blur = SpectralBlur(operator, dtype) if suits_spectral(operator) else FusedBlur(operator)
    if problem.scratch.resumable:  # two checkpoints exist while one replaces the other
        tensor = math.prod(blur.shape(domain=True)) * dtype.itemsize
        problem.scratch.prepare(2 * task.tensors * tensor)
    journal = Journal(problem.scratch, signature(problem, "in memory"))

    def read(slot: Slot) -> list[float]:
        pixels = _gathered(problem)
        slot.array = blur.enter(pixels, domain=False)
        return partial_sums(pixels)

    def guess(slot: Slot) -> list[float]:
        scene = Guess(operator).block(blur.leave(space.array(data), domain=False))
        slot.array = blur.enter(scene, domain=True)
        return []

    with ThreadPoolExecutor(resources.threads, "tvideo-solve") as pool:
        space = HeldSpace(blur, dtype, journal, resources, pool)
        data, sums = space.run("read", [], False, read)
        moments = _moments(sums, space)
        start = space.run("guess", [data], True, guess)[0] if task.guess else None
        result = _iterate(problem, task, moments, System(space, data, start))
    if not journal.replaying:
        space.checkpoint(last=True)
    scene = blur.leave(space.array(result.solution), domain=True)
    restored = ArrayFrames(to_dtype(scene[operator.picture], problem.dtype))
    return Solved("iteration", result, moments, restored, copy_cost(frames.shape[1]))


def _out_of_core(problem: Problem, task: GlobalTask, operator: BlurOperator) -> Solved:
    frames, resources = problem.frames, problem.resources
    dtype = working_dtype(frames.dtype)
    needed = task.tensors * math.prod(operator.domain_shape) * dtype.itemsize
    problem.scratch.prepare(needed, shared=True)
    journal = Journal(problem.scratch, signature(problem, "out of core"))
    chunks = _chunks(problem, journal)
    space = StoredSpace(FusedBlur(operator), dtype, journal, resources, chunks)

    def read(slot: Slot) -> list[float]:
        out, tiles = space.create(slot), tiles_of(frames.shape, chunks)

        def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
            blocks = zip(ordered.blocks(span, tiles), tiles, strict=True)
            return [store(block, (span, *tile)) for block, tile in blocks]

        store = delayed(partial(_store_block, out), name="read-block", pure=False)
        return space.summed(
            _shown(problem, batches(frames, tasks_of, chunks[0], resources, space.done))
        )

    def guess(slot: Slot) -> list[float]:
        return space.each(guess_block, True, space.create(slot), Guess(operator), space.array(data))

    data, sums = space.run("read", [], False, read)
    moments = _moments(sums, space)
    start = space.run("guess", [data], True, guess)[0] if task.guess else None
    result = _iterate(problem, task, moments, System(space, data, start))
    solution = space.array(result.solution)
    journal.keep_only(result.solution)
    restored = _StoredResult(solution, operator, problem.dtype, problem.scratch)
    around = 4 * dtype.itemsize * frames.shape[1] * math.prod(space.chunks(domain=True))
    cost = BlockCost(lambda size: around + copy_cost(frames.shape[1]).peak_bytes(size))
    return Solved("iteration", result, moments, restored, cost)


def _chunks(problem: Problem, journal: Journal) -> Chunks:
    """Those of the run that is carried on, unless memory has shrunk far below them."""
    shape, size = problem.frames.shape, working_dtype(problem.frames.dtype).itemsize
    asked = problem.options.chunks
    planned = asked or block_size(
        shape, problem.blur.reach, _BLOCK_COPIES * size, problem.resources
    )
    planned = min(planned[0], shape[0]), min(planned[1], shape[2]), min(planned[2], shape[3])
    earlier = math.prod(journal.notes.get("chunks", planned))
    if (
        earlier > math.prod(planned)
        and earlier * shape[1] * size * _BLOCK_COPIES > 2 * problem.resources.task_bytes
    ):
        journal.forget()
    frames, rows, columns = journal.notes.setdefault("chunks", planned)
    return frames, rows, columns


def _moments(sums: list[float], space: BlockSpace) -> Moments:
    return Moments.of(sums, space.blur.operator.range_shape)


def _iterate(problem: Problem, task: GlobalTask, moments: Moments, system: System) -> Result:
    space = system.space
    assert isinstance(space, BlockSpace)
    with progress_bar("Solving", None, quiet=problem.options.quiet, unit="passes") as bar:

        def show(step: Step) -> None:
            bar.set_postfix_str(f"step {step.steps}, residual {step.residual:.4g}", refresh=False)

        space.on_pass = bar.update
        return task.solver(moments).solve(system, show)


def _shown(
    problem: Problem, work: Iterator[tuple[int, list[Delayed]]]
) -> Iterator[tuple[int, list[Delayed]]]:
    with progress_bar("Reading", problem.frames.shape[0], quiet=problem.options.quiet) as bar:
        for stop, tasks in work:
            yield stop, tasks
            bar.update(stop - bar.n)


def _gathered(problem: Problem) -> np.ndarray:
    frames, resources = problem.frames, problem.resources
    if isinstance(frames, ArrayFrames) and isinstance(frames.array, np.ndarray):
        return np.ascontiguousarray(to_float(frames.array))
    pixels, done = np.empty(frames.shape, working_dtype(frames.dtype)), 0
    step = block_size(frames.shape, (0, 0, 0), 1, resources)[0]
    work = batches(frames, lambda f, span: f.blocks(span, [f.whole_frame]), step, resources)
    for _, tasks in _shown(problem, work):
        for block in computed(tasks, resources):
            pixels[done : done + len(block)] = to_float(block)
            done += len(block)
    return pixels


def _store_block(out: Sliceable, block: np.ndarray, region: Region) -> list[float]:
    out[index_of(region)] = pixels = to_float(block)
    return partial_sums(pixels)


def guess_block(region: Region, out: Sliceable, guess: Guess, data: Sliceable) -> list[float]:
    out[index_of(region)] = guess.block(data, region)
    return []


@dataclass(eq=False)
class _StoredResult(ReadableFrames):
    """The picture within a stored scene. Holding `scratch` keeps its folder from being removed."""

    scene: Sliceable
    operator: BlurOperator
    dtype: np.dtype
    scratch: Scratch
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        frames, channels, rows, columns = self.operator.range_shape
        self.shape = frames, channels, rows, columns

    def __dask_tokenize__(self) -> str:
        return self.token

    def read(self, span: slice, tile: Tile) -> np.ndarray:
        parts = zip((span, *tile), self.operator.axes, strict=True)
        t, y, x = (slice(part.start + a.margin, part.stop + a.margin) for part, a in parts)
        block = self.scene[t, :, y, x]
        if np.isnan(block).any():
            self.scratch.remove()
            raise TVideoError(f"Part of the result in {self.scratch} is gone; run the job again.")
        return to_dtype(block, self.dtype)
