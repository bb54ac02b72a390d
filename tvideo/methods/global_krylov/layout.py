"""How the general iteration's tensors are cut into blocks, and where they are kept."""

import math
from dataclasses import dataclass

import numpy as np

from tvideo.blur.operator import BlurOperator
from tvideo.blur.spectral import suits_spectral
from tvideo.frames.pixels import working_dtype
from tvideo.krylov.space import spare_vectors
from tvideo.methods.global_krylov.task import GlobalTask
from tvideo.methods.global_krylov.tensor import BlockGrid
from tvideo.methods.problem import Problem
from tvideo.options import Chunks
from tvideo.runtime.plan import block_size
from tvideo.runtime.tasks import active_client
from tvideo.storage.journal import Journal

_FILL = 0.7  # the fraction of the memory that tensors may take
_TEMPORARIES = 4  # the size of the temporaries, in tensors, besides those that the solver holds
# A task holds this many blocks' worth of temporaries and of neighbouring chunks for its halo.
_BLOCK_COPIES = 12
_LEAST_VALUES = 2**18  # a smaller block is not worth waking a thread
# the limit for a block of whole frames in memory, whose product copies nothing
_MOST_VALUES = 2**24


@dataclass(frozen=True)
class Layout:
    """How the solver's tensors are cut, and where they are kept.

    Attributes
    ----------
    shape
        The shape of the video.
    in_memory
        Whether tensors are kept in this process or on the workers, and not in the scratch folder.
    spare_vectors
        See `Space`.
    """

    shape: tuple[int, ...]
    chunks: Chunks
    dtype: np.dtype
    threads: int
    in_memory: bool
    spare_vectors: int

    def grid(self, shape: tuple[int, ...]) -> BlockGrid:
        """Return a tensor's grid. An axis that is one chunk stays so, whatever its margins."""
        t, y, x = (
            shape[axis] if size >= self.shape[axis] else size
            for size, axis in zip(self.chunks, (0, 2, 3), strict=True)
        )
        return BlockGrid(shape, (t, y, x))


def layout_for(
    problem: Problem, task: GlobalTask, operator: BlurOperator, journal: Journal
) -> Layout:
    """Plan the layout. A resumed run keeps its earlier blocks if memory still allows them."""
    shape, resources = problem.frames.shape, problem.resources
    dtype, lengths = working_dtype(problem.frames.dtype), (shape[0], *shape[2:])
    size = math.prod(operator.domain_shape) * dtype.itemsize

    def room(chunks: Chunks) -> float:
        """Return the bytes left for spare vectors, as limited by the fullest workers."""
        blocks = math.prod(math.ceil(n / c) for n, c in zip(lengths, chunks, strict=True))
        evenness = blocks / (math.ceil(blocks / resources.threads) * resources.threads)
        total = resources.total_bytes * (evenness if active_client() else 1)
        return _FILL * total - (task.tensors + _TEMPORARIES) * size

    copies = _BLOCK_COPIES * dtype.itemsize
    asked = problem.options.chunks
    frames, rows, columns = map(
        min, asked or block_size(shape, problem.blur.halo, copies, resources), lengths
    )
    chunks = frames, rows, columns
    if not asked and chunks[1:] == shape[2:]:
        larger = max(frames, _frames_in_memory(operator, resources.threads)), rows, columns
        chunks = larger if room(larger) >= 0 else chunks
    earlier = journal.notes.get("chunks", chunks)
    too_large = math.prod(earlier) * shape[1] * copies > 2 * resources.task_bytes
    if math.prod(earlier) > math.prod(chunks) and too_large and room(earlier) < 0:
        journal.forget()
    frames, rows, columns = journal.notes.setdefault("chunks", chunks)
    left = room(chunks := (frames, rows, columns))
    spare = journal.notes.setdefault("spare", spare_vectors(left, size))
    return Layout(shape, chunks, dtype, resources.threads, left >= spare * size, spare)


def _frames_in_memory(operator: BlurOperator, threads: int) -> int:
    """Return the frames per block that give the fewest blocks that keep the threads busy."""
    values = math.prod(operator.range_shape)
    blocks = math.ceil(values / _LEAST_VALUES)
    if suits_spectral(operator):
        blocks = min(blocks, threads * math.ceil(values / (threads * _MOST_VALUES)))
    return math.ceil(operator.range_shape[0] / blocks)
