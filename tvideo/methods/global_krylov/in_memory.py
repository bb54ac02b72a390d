"""The general iteration on a video that fits in this process, without Dask's cost a step."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import fft

from tvideo.blur.fused import FusedBlur
from tvideo.blur.guess import Guess
from tvideo.blur.operator import BlurOperator
from tvideo.blur.spectral import SpectralBlur, suits_spectral
from tvideo.frames.base import ArrayFrames, Frames
from tvideo.frames.pixels import to_dtype, to_float, working_dtype
from tvideo.frames.stage import Convert
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.iteration import iterate, with_progress
from tvideo.methods.global_krylov.memory_space import HeldSpace
from tvideo.methods.global_krylov.moments import Moments, partial_sums
from tvideo.methods.global_krylov.task import GlobalTask, Solved, signature
from tvideo.methods.problem import Problem
from tvideo.runtime.batches import batches, computed
from tvideo.runtime.plan import block_size
from tvideo.runtime.tasks import active_client
from tvideo.storage.journal import Journal, Slot

_SPARE_TENSORS = 4  # temporaries, and the result


def fits(problem: Problem, task: GlobalTask, operator: BlurOperator) -> bool:
    """Given chunks ask for blocks, and on a cluster no whole tensor should come to the client."""
    if problem.options.chunks or (active_client() and _array_of(problem.frames) is None):
        return False
    tensor = math.prod(operator.domain_shape) * working_dtype(problem.frames.dtype).itemsize
    room = problem.resources.task_bytes if active_client() else problem.resources.total_bytes
    return (task.tensors + _SPARE_TENSORS) * tensor <= 0.7 * room


def solve(problem: Problem, task: GlobalTask, operator: BlurOperator) -> Solved:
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

    threads = resources.threads
    with ThreadPoolExecutor(threads, "tvideo-solve") as pool, fft.set_workers(threads):
        space = HeldSpace(blur, dtype, journal, resources, pool)
        data, sums = space.run("read", [], False, read)
        moments = Moments.of(sums, frames.shape)
        start = space.run("guess", [data], True, guess)[0] if task.guess else None
        result = iterate(problem, task, moments, System(space, data, start))
        if not journal.replaying:
            space.checkpoint(last=True)
        scene = blur.leave(space.array(result.solution), domain=True)
    restored = ArrayFrames(to_dtype(scene[operator.picture], problem.dtype))
    return Solved("iteration", result, moments, Convert(problem.dtype)(restored))


def _gathered(problem: Problem) -> np.ndarray:
    frames, resources = problem.frames, problem.resources
    if (array := _array_of(frames)) is not None:
        return np.ascontiguousarray(to_float(array))
    pixels, done = np.empty(frames.shape, working_dtype(frames.dtype)), 0
    step = block_size(frames.shape, (0, 0, 0), 1, resources)[0]
    work = batches(frames, lambda f, span: f.blocks(span, [f.whole_frame]), step, resources)
    for _, tasks in with_progress(problem, work):
        for block in computed(tasks, resources):
            pixels[done : done + len(block)] = to_float(block)
            done += len(block)
    return pixels


def _array_of(frames: Frames) -> np.ndarray | None:
    held = isinstance(frames, ArrayFrames) and frames.array
    return held if isinstance(held, np.ndarray) else None
