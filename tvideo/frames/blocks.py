"""Lazy blocks whose reading, processing and writing are fused into as few tasks as possible."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from dask.task_spec import Task
from dask.utils import funcname

from tvideo.frames.allocator import reuse_temporaries
from tvideo.frames.threads import one_opencv_thread


def as_block(array: np.ndarray | da.Array) -> Delayed:
    if isinstance(array, da.Array):
        return array.rechunk(-1).to_delayed(optimize_graph=False).item()
    # A random name avoids hashing the pixels.
    return delayed(array, name=f"pixels-{uuid4().hex}", traverse=False)


class Reading(Delayed):
    """A block with no dependencies, which the task that needs it can read for itself."""

    __slots__ = ("reader",)

    def __init__(self, key: str, reader: Callable[[], np.ndarray]) -> None:
        super().__init__(key, {key: Task(key, reader)})
        object.__setattr__(self, "reader", reader)


def on_blocks(function: Callable[..., Any], *arguments: Delayed | None, name: str = "") -> "_Call":
    """Call `function` on lazy values, in one task that also reads any stored blocks.

    Blocks read by tasks of their own would wait in memory, or travel between workers.
    """
    readers = {i: arg.reader for i, arg in enumerate(arguments) if isinstance(arg, Reading)}
    others = [None if i in readers else arg for i, arg in enumerate(arguments)]
    name = (name or funcname(function)).strip("_").replace("_", "-")  # as the dashboard shows it
    return _Call(name, partial(_read_and_call, function, readers), others)


def frame_by_frame(
    make: Callable[..., Iterable[np.ndarray]],
    count: int,
    *arguments: Delayed | None,
    name: str = "",
) -> Delayed:
    """Call `make` as `on_blocks` does, and stack the `count` frames that it yields.

    `make` may reuse one buffer for all its frames.
    """
    return _Call(*on_blocks(make, *arguments, name=name).parts, finish=partial(stacked, count))


def followed_by(block: Delayed, step: Callable[[Iterable[np.ndarray]], Any]) -> Delayed:
    """Apply `step` to the frames of a block that nothing else needs.

    Where it can, `step` joins the task that makes them, and the block is never whole in memory.
    """
    return _Call(*block.parts, finish=step) if isinstance(block, _Call) else on_blocks(step, block)


class _Call(Delayed):
    """A task that remembers how it was made, so that it can be given another `finish`."""

    __slots__ = ("parts",)
    parts: tuple[str, Callable[..., Any], Sequence[Delayed | None]]

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Sequence[Delayed | None],
        finish: Callable[[Any], Any] | None = None,
    ) -> None:
        whole = function if finish is None else partial(_in_turn, function, finish)
        task = delayed(partial(_as_task, whole), name, pure=False)(
            *arguments, dask_key_name=f"{name}-{uuid4().hex}"
        )
        super().__init__(task.key, task.dask)
        object.__setattr__(self, "parts", (name, function, arguments))


def stacked(count: int, frames: Iterable[np.ndarray]) -> np.ndarray:
    """Return `count` frames as one array, which is `frames` itself if that already is one."""
    if isinstance(frames, np.ndarray):
        return np.ascontiguousarray(frames)
    (block,) = in_runs(frames, count)
    return block


def in_runs(frames: Iterable[np.ndarray], length: int) -> Iterator[np.ndarray]:
    """Yield the frames in stacks of `length`, the last perhaps shorter, reusing one buffer."""
    run, filled = None, 0
    for frame in frames:
        run = np.empty((length, *frame.shape), frame.dtype) if run is None else run
        run[filled] = frame
        filled = (filled + 1) % length
        if not filled:
            yield run
    if run is not None and filled:
        yield run[:filled]


def _as_task(function: Callable[..., Any], *values: Any) -> Any:
    reuse_temporaries()
    with one_opencv_thread():
        return function(*values)


def _in_turn(first: Callable[..., Any], second: Callable[[Any], Any], *values: Any) -> Any:
    return second(first(*values))


def _read_and_call(
    function: Callable[..., Any], readers: dict[int, Callable[[], np.ndarray]], *values: Any
) -> Any:
    return function(*(readers[i]() if i in readers else value for i, value in enumerate(values)))
