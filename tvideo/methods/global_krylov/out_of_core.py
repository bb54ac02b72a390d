"""The general iteration on zarr tensors in the scratch folder, for a video of any size."""

import math
import uuid
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from dask.delayed import Delayed

from tvideo.blur.fused import FusedBlur, Sliceable
from tvideo.blur.guess import Guess
from tvideo.blur.halo import Region, index_of
from tvideo.blur.operator import BlurOperator
from tvideo.errors import TVideoError
from tvideo.frames.base import Frames, ReadableFrames, Tile, tiles_of
from tvideo.frames.blocks import on_blocks
from tvideo.frames.cost import BlockCost, copy_cost
from tvideo.frames.pixels import to_dtype, to_float, working_dtype
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.iteration import iterate, with_progress
from tvideo.methods.global_krylov.moments import Moments, partial_sums
from tvideo.methods.global_krylov.stored_space import StoredSpace
from tvideo.methods.global_krylov.task import GlobalTask, Solved, signature
from tvideo.methods.problem import Problem
from tvideo.options import Chunks
from tvideo.runtime.batches import batches
from tvideo.runtime.plan import block_size
from tvideo.runtime.tasks import active_client
from tvideo.storage.journal import Journal, Slot
from tvideo.storage.scratch import Scratch

_BLOCK_COPIES = 12  # a task's temporaries, and the neighbouring chunks that its halo is cut from


def solve(problem: Problem, task: GlobalTask, operator: BlurOperator) -> Solved:
    frames, resources = problem.frames, problem.resources
    dtype = working_dtype(frames.dtype)
    needed = task.tensors * math.prod(operator.domain_shape) * dtype.itemsize
    problem.scratch.prepare(needed, client=active_client())
    journal = Journal(problem.scratch, signature(problem, "out of core"))
    chunks = _chunks(problem, journal)
    space = StoredSpace(FusedBlur(operator), dtype, journal, resources, chunks)

    def read(slot: Slot) -> list[float]:
        out, tiles = space.create(slot), tiles_of(frames.shape, chunks)

        def tasks_of(ordered: Frames, span: slice) -> list[Delayed]:
            blocks = zip(ordered.blocks(span, tiles), tiles, strict=True)
            return [
                on_blocks(partial(_store_block, out, (span, *tile)), block)
                for block, tile in blocks
            ]

        return space.summed(
            with_progress(problem, batches(frames, tasks_of, chunks[0], resources, space.done))
        )

    def guess(slot: Slot) -> list[float]:
        return space.each(
            _guess_block, True, space.create(slot), Guess(operator), space.array(data)
        )

    data, sums = space.run("read", [], False, read)
    moments = Moments.of(sums, frames.shape)
    start = space.run("guess", [data], True, guess)[0] if task.guess else None
    result = iterate(problem, task, moments, System(space, data, start))
    solution = space.array(result.solution)
    journal.keep_only(result.solution)
    around = 4 * dtype.itemsize * frames.shape[1] * math.prod(space.chunks(domain=True))
    restored = _StoredResult(solution, operator, problem.dtype, problem.scratch, around)
    return Solved("iteration", result, moments, restored)


def _chunks(problem: Problem, journal: Journal) -> Chunks:
    """Those of the run that is carried on, unless memory has shrunk far below them."""
    shape, size = problem.frames.shape, working_dtype(problem.frames.dtype).itemsize
    asked = problem.options.chunks
    planned = asked or block_size(shape, problem.blur.halo, _BLOCK_COPIES * size, problem.resources)
    planned = min(planned[0], shape[0]), min(planned[1], shape[2]), min(planned[2], shape[3])
    earlier = math.prod(journal.notes.get("chunks", planned))
    if (
        earlier > math.prod(planned)
        and earlier * shape[1] * size * _BLOCK_COPIES > 2 * problem.resources.task_bytes
    ):
        journal.forget()
    frames, rows, columns = journal.notes.setdefault("chunks", planned)
    return frames, rows, columns


def _store_block(out: Sliceable, region: Region, block: np.ndarray) -> list[float]:
    out[index_of(region)] = pixels = to_float(block)
    return partial_sums(pixels)


def _guess_block(region: Region, out: Sliceable, guess: Guess, data: Sliceable) -> list[float]:
    out[index_of(region)] = guess.block(data, region)
    return []


@dataclass(eq=False)
class _StoredResult(ReadableFrames):
    """The picture within a stored scene. Holding `scratch` keeps its folder from being removed."""

    scene: Sliceable
    operator: BlurOperator
    dtype: np.dtype
    scratch: Scratch
    chunk_bytes: int  # for the stored chunks that a block is cut from
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        frames, channels, rows, columns = self.operator.range_shape
        self.shape = frames, channels, rows, columns

    @property
    def cost(self) -> BlockCost:
        return BlockCost(lambda size: self.chunk_bytes + copy_cost(self.shape[1]).peak_bytes(size))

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
