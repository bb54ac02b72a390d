"""Lazy blocks, joined into as few tasks as can be: reading, working and writing in one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from dask.task_spec import Task
from dask.utils import funcname


def as_block(array: np.ndarray | da.Array) -> Delayed:
    if isinstance(array, da.Array):
        return array.rechunk(-1).to_delayed(optimize_graph=False).item()
    return delayed(array, pure=False, traverse=False)  # a random name spares hashing the pixels


class Reading(Delayed):
    """A block that depends on nothing, so that a task may as well read it for itself."""

    __slots__ = ("reader",)

    def __init__(self, key: str, reader: Callable[[], np.ndarray]) -> None:
        super().__init__(key, {key: Task(key, reader)})
        object.__setattr__(self, "reader", reader)


def on_blocks(function: Callable[..., Any], *arguments: Delayed | None) -> Delayed:
    """`function` of lazy values, as one task that also does the reading of any stored blocks.

    Blocks read by tasks of their own would wait in memory, or travel between workers.
    """
    readers = {i: arg.reader for i, arg in enumerate(arguments) if isinstance(arg, Reading)}
    others = [None if i in readers else arg for i, arg in enumerate(arguments)]
    return _Call(funcname(function).strip("_"), partial(_read_and_call, function, readers), others)


def followed_by(block: Delayed, step: Callable[[np.ndarray], Any]) -> Delayed:
    """`step` of a block that nothing else needs, in the task that makes it where possible."""
    if isinstance(block, _Call):
        name, function, arguments = block.parts
        return _Call(name, partial(_in_turn, function, step), arguments)
    return on_blocks(step, block)


class _Call(Delayed):
    """A task that remembers how it was made, so that a further step can join it."""

    __slots__ = ("parts",)

    def __init__(
        self, name: str, function: Callable[..., Any], arguments: Sequence[Delayed | None]
    ) -> None:
        task = delayed(function, pure=False)(*arguments, dask_key_name=f"{name}-{uuid4().hex}")
        super().__init__(task.key, task.dask)
        object.__setattr__(self, "parts", (name, function, arguments))


def _in_turn(first: Callable[..., Any], second: Callable[[Any], Any], *values: Any) -> Any:
    return second(first(*values))


def _read_and_call(
    function: Callable[..., Any], readers: dict[int, Callable[[], np.ndarray]], *values: Any
) -> Any:
    return function(*(readers[i]() if i in readers else value for i, value in enumerate(values)))
