"""Passes over a video in batches, so that the graph does not grow with its length."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Shape
from tvideo.options import Chunks
from tvideo.runtime.memory import Resources
from tvideo.runtime.tasks import active_client, threads_now

BLOCKS_PER_THREAD = 8  # in a batch: enough that threads seldom wait for its last block
_BLOCK_VALUES = 2**22  # above this, a task's overhead no longer counts
_SMALLEST_SIDE = 16
_MOST_CARRIED = 2**27


def block_size(shape: Shape, halo: Chunks, bytes_per_value: int, resources: Resources) -> Chunks:
    """Blocks that fit a task with their halo: whole frames if they can be, else strips."""
    count, channels, rows, columns = shape
    frames = max(_BLOCK_VALUES // (channels * rows * columns), 2 * halo[0], 1)
    size = [min(frames, math.ceil(count / resources.threads)), rows, columns]

    def fits() -> bool:
        values = channels * math.prod(n + 2 * h for n, h in zip(size, halo, strict=True))
        return values * bytes_per_value <= resources.task_bytes

    for axis, least in enumerate((1, *(max(2 * h, _SMALLEST_SIDE) for h in halo[1:]))):
        while not fits() and size[axis] > least:
            size[axis] = max(math.ceil(size[axis] / 2), least)
    return size[0], size[1], size[2]


def batches(
    frames: Frames,
    tasks_of: Callable[[Frames, slice], Sequence[Delayed]],
    step: int,
    resources: Resources,
    start: int = 0,
    per_thread: int = BLOCKS_PER_THREAD,
) -> Iterator[tuple[int, list[Delayed]]]:
    """Tasks for the spans from frame `start` on, in batches, each with the frame it stops at."""
    room = min(resources.total_bytes // 4, _MOST_CARRIED)
    batch: list[Delayed] = []
    carried = 0  # pixels that travel in the graph: those of a video file that is decoded here
    with frames.in_order() as ordered:
        for first in range(start, frames.shape[0], step):
            if not batch:
                most = per_thread * threads_now(resources.threads)
            span = slice(first, min(first + step, frames.shape[0]))
            tasks = tasks_of(ordered, span)
            batch += tasks
            carried += sum(_carried(task) for task in tasks)
            if len(batch) >= most or carried >= room or span.stop == frames.shape[0]:
                yield span.stop, batch
                batch, carried = [], 0


def computed(tasks: Sequence[Delayed], resources: Resources) -> Sequence[Any]:
    settings: dict[str, Any] = {} if active_client() else {"num_workers": resources.threads}
    return dask.compute(*tasks, **settings)


def _carried(task: Delayed) -> int:
    values = (getattr(node, "value", node) for node in task.dask.values())
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))
