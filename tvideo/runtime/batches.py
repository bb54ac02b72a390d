"""Passes over a video in batches, so that the graph does not grow with its length."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames
from tvideo.runtime.memory import Resources
from tvideo.runtime.tasks import active_client, blocks_per_sum, threads_now

_MOST_CARRIED = 2**27  # a batch ends once its graph holds this many bytes of pixels


def batches(
    frames: Frames,
    tasks_of: Callable[[Frames, slice], Sequence[Delayed]],
    step: int,
    resources: Resources,
    start: int = 0,
) -> Iterator[tuple[int, list[Delayed]]]:
    """Yield the tasks for the frames from `start` on, in batches, each with its end frame."""
    room = min(resources.total_bytes // 4, _MOST_CARRIED)
    batch: list[Delayed] = []
    carried = 0  # the bytes of pixels in the graph, from a video file that is decoded here
    with frames.in_order() as ordered:
        for first in range(start, frames.shape[0], step):
            if not batch:
                most = blocks_per_sum() * threads_now(resources.threads)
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
