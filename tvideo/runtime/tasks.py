"""Small things that every method asks of Dask."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dask.delayed import Delayed, delayed
from dask.task_spec import DataNode, Task

Check = Callable[[], str | None]
"""Run on a worker: None if it can do its part, else a line that says why not."""

_FAN_IN = 4
_is_alone = ContextVar("is_alone", default=False)


@contextmanager
def without_cluster() -> Iterator[None]:
    """Hide any client from this thread, which is a worker's and must do its work itself."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def active_client() -> Any:
    """The `distributed.Client` in use, or None. Does not import distributed to find out."""
    if "distributed" not in sys.modules or _is_alone.get():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def threads_now(planned: int) -> int:
    """Tasks that can run at once. A batch system's workers come and go while a job runs."""
    client = active_client()
    return max(sum(client.nthreads().values()), 1) if client else planned


def constant(value: Any, name: str) -> Delayed:
    """A large argument of many tasks, which appears once in their graph and is never hashed."""
    key = f"{name}-{uuid.uuid4().hex}"
    return Delayed(key, {key: Task(key, _first, DataNode(None, [value]))})


def sent(value: Delayed) -> Delayed:
    """On a cluster, send a `constant` once, now, and not with every batch."""
    return value if active_client() is None else value.persist()


def tree_sum(parts: Sequence[Delayed]) -> Delayed:
    while len(parts) > 1:
        groups = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
        parts = [delayed(sum)(group[1:], group[0]) for group in groups]
    return parts[0]


def _first(values: list[Any]) -> Any:
    return values[0]
