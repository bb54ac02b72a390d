"""A whole video's Krylov iteration, run on one plane, for a blur that has a diagonal form.

With ``A = U diag(s) V^T`` for every frame, each tensor that a solver makes is the data's
coefficients times a polynomial in s. Inner products therefore depend on the data only through
the energy of each coefficient, summed over the frames. The solver is run on the root of that
energy, and its answer, divided by its input, is the filter that gives its answer for any frame.
"""

import io
import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from tvideo.blur.diagonal import Diagonal, Separable, basis_for
from tvideo.blur.guess import Guess
from tvideo.blur.operator import BlurOperator
from tvideo.frames.base import Frames, Tile
from tvideo.frames.blocks import on_blocks
from tvideo.frames.cost import BlockCost
from tvideo.frames.pixels import to_dtype, to_float, working_dtype
from tvideo.frames.stage import Stage, Staged
from tvideo.krylov.space import DiagonalSpace, spare_vectors
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.noise import Moments, partial_sums
from tvideo.methods.global_krylov.task import GlobalTask, Solved, signature
from tvideo.methods.problem import Problem
from tvideo.options import Chunks
from tvideo.runtime.batches import batches, computed
from tvideo.runtime.plan import block_size
from tvideo.runtime.progress import progress_bar
from tvideo.runtime.tasks import constant, sent, tree_sum
from tvideo.storage.journal import CheckpointTimer

# A block may take this fraction of a task's memory. The rest is for frames that wait to be read
# or written.
_TASK_FILL = 0.7
_FRAME_COPIES = 7  # the number of temporary copies of a frame while it is filtered
_WAITING_PLANES = 4  # the planes of energies that may wait, for each thread, to be added up


class _FrameWork:
    """Measures and filters frames one at a time, which is exact as there is no frame mix."""

    def __init__(self, operator: BlurOperator, diagonal: Diagonal, guess: bool) -> None:
        self._operator, self.diagonal = operator, diagonal
        self._guess = Guess(operator) if guess else None

    def energy(self, block: np.ndarray) -> np.ndarray:
        """Return the flattened energy of each coefficient, followed by the sums for `Moments`."""
        sums = np.zeros(math.prod(self.diagonal.shape) + 2)
        for stored in block:
            frame = to_float(stored[None])
            self.diagonal.add_energy(
                sums[:-2].reshape(self.diagonal.shape), self._analyse(frame)[1]
            )
            sums[-2:] += partial_sums(frame)
        return sums

    def filtered(self, block: np.ndarray, gain: np.ndarray, dtype: np.dtype) -> np.ndarray:
        result = np.empty(block.shape, dtype)
        for stored, out in zip(block, result, strict=True):
            guess, coefficients = self._analyse(to_float(stored[None]))
            coefficients *= gain
            frame = self.diagonal.synthesise(coefficients)
            if guess is not None:
                frame += guess
            out[:] = to_dtype(frame[0], dtype)
        return result

    def _analyse(self, frame: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the initial estimate, if one is used, and the coefficients of the residual."""
        frame = np.ascontiguousarray(frame)
        if self._guess is None:
            return None, self.diagonal.analyse(frame)
        scene = self._guess.apply(frame)
        residual = frame - self._operator.apply(scene)
        return scene[self._operator.picture], self.diagonal.analyse(residual)


@dataclass(eq=False)
class _Filter(Stage):
    name: str
    work: Delayed
    gain: Delayed
    cost: BlockCost
    dtype: np.dtype
    whole_frames = True

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return self.cost.peak_bytes(chunks)

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        (block,) = frames.source.blocks(span, tiles)
        filtered = partial(_FrameWork.filtered, dtype=self.dtype)
        return [on_blocks(filtered, self.work, block, self.gain, name="slice-product")]

    def in_order(self) -> Self:
        return replace(self, work=sent(self.work), gain=sent(self.gain))


def solve(problem: Problem, task: GlobalTask) -> Solved | None:
    """Solve on one plane, or return None if the blur has no diagonal form or memory is short."""
    shape, dtype = problem.frames.shape, working_dtype(problem.frames.dtype)
    operator = BlurOperator(problem.blur, (1, *shape[1:]))
    basis = basis_for(operator, same_sides=task.same_sides)
    if basis is None or (cost := _cost(problem, task, dense=basis is Separable)) is None:
        return None
    if problem.scratch.resumable:
        problem.scratch.prepare(2 * 8 * math.prod(shape[1:]))
    work = _FrameWork(operator, Diagonal(operator, basis, dtype), task.guess)
    shared = constant(work, "basis")
    sums = _energy(problem, shared, cost)
    moments = Moments.of(sums[-2:].tolist(), shape)
    values, root = work.diagonal.values, np.sqrt(sums[:-2])
    with progress_bar("Solving", None, quiet=problem.options.quiet, unit="steps") as bar:
        room = problem.resources.task_bytes - (task.tensors + 2) * root.nbytes
        system = System(DiagonalSpace(values.ravel(), spare_vectors(room, root.nbytes)), root)
        result = task.solver(moments).solve(system, lambda _: bar.update())
    gain = np.divide(result.solution, root, out=np.zeros_like(root), where=root > 0)
    gains = constant(gain.reshape(values.shape).astype(dtype), "gain")
    stage = _Filter(problem.method, shared, gains, cost, problem.dtype)
    return Solved("collapse", result, moments, stage(problem.frames))


def _cost(problem: Problem, task: GlobalTask, *, dense: bool) -> BlockCost | None:
    """Return the memory cost of a block of whole frames, or None if it exceeds the budget."""
    _, channels, rows, columns = problem.frames.shape
    _, down, across = problem.blur.halo
    size = working_dtype(problem.frames.dtype).itemsize
    planes = 8 * rows * columns * (1 if problem.blur.channel_mix is None else channels)
    matrices = (rows**2 + columns**2) * dense
    scene = channels * (rows + 2 * down) * (columns + 2 * across)
    fixed = _FRAME_COPIES * size * scene + 2 * size * matrices + (2 + _WAITING_PLANES) * planes
    frame = channels * rows * columns * (2 * problem.frames.dtype.itemsize + problem.dtype.itemsize)
    cost = BlockCost(lambda chunks: fixed + chunks[0] * frame)
    here = max((task.tensors + 2) * planes, 5 * 8 * max(rows, columns) ** 2 * dense)
    smallest = (min((problem.options.chunks or (1,))[0], problem.frames.shape[0]), rows, columns)
    fits = cost.peak_bytes(smallest) <= _TASK_FILL * problem.resources.task_bytes
    return cost if fits and here <= problem.resources.task_bytes else None


def _energy(problem: Problem, work: Delayed, cost: BlockCost) -> np.ndarray:
    """Return the sum of `_FrameWork.energy` over the video, resuming from any checkpoint."""
    frames, resources, scratch = problem.frames, problem.resources, problem.scratch
    step = (problem.options.chunks or block_size(frames.shape, (0, 0, 0), 1, resources))[0]
    while step > 1 and cost.peak_bytes((step, 1, 1)) > _TASK_FILL * resources.task_bytes:
        step //= 2
    name = f"energy-{signature(problem)}.npz"
    done, total = _saved(scratch.read(name) if scratch.resumable else None)
    work, timer = sent(work), CheckpointTimer(scratch)

    def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
        (block,) = ordered.blocks(span, [frames.whole_frame])
        return [on_blocks(_FrameWork.energy, work, block, name="mode-fft")]

    count, saved = frames.shape[0], False
    with progress_bar("Measuring", count, quiet=problem.options.quiet, done=done) as bar:
        for stop, tasks in batches(frames, tasks_of, step, resources, done):
            total = total + computed([tree_sum(tasks)], resources)[0]
            bar.update(stop - done)
            done = stop
            if timer.is_due or (saved and done == count):
                with timer.saving():
                    np.savez(content := io.BytesIO(), done=done, total=total)
                    scratch.write(name, content.getvalue())
                saved = True
    return total


def _saved(content: bytes | None) -> tuple[int, np.ndarray]:
    # There may be no checkpoint yet, or a truncated one.
    with suppress(EOFError, ValueError, zipfile.BadZipFile):
        saved = np.load(io.BytesIO(content or b""))
        return int(saved["done"]), saved["total"]
    return 0, np.zeros(1)
