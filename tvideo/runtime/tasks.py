"""Small Dask helpers that all methods use."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task

from tvideo.algebra.tree import sum_tree

Check = Callable[[], str | None]
"""A function to run on a worker, which returns None if all is well and otherwise says what is not.
"""

_BLOCKS_HERE, _BLOCKS_ON_A_CLUSTER = 8, 64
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
    """Return the `distributed.Client` in use, or None, without importing distributed."""
    if "distributed" not in sys.modules or _is_alone.get():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except (ValueError, AttributeError):  # there is none, or another thread is still importing
        return None


def threads_now(planned: int) -> int:
    """Return how many tasks can run at once now, since a cluster's workers come and go."""
    client = active_client()
    return max(sum(client.nthreads().values()), 1) if client else planned


def constant(value: Any, name: str) -> Delayed:
    """Wrap a large argument of many tasks, so that it is in their graph once and never hashed."""
    key = f"{name}-{uuid.uuid4().hex}"
    return Delayed(key, {key: Task(key, _first, DataNode(None, [value]))})


def sent(value: Delayed) -> Delayed:
    """On a cluster, send a `constant` once, now, and not with every batch."""
    return value if active_client() is None else value.persist()


def tree_sum(parts: Sequence[Delayed]) -> Delayed:
    """Return the lazy sum of `parts`, added up on the workers in a fixed order."""
    tree, root = sum_tree([part.key for part in parts], token := uuid.uuid4().hex)
    layer = f"tree-sum-{token}"
    graph = HighLevelGraph.from_collections(layer, tree, parts)  # type: ignore[arg-type]
    return Delayed(root, graph, layer=layer)


def blocks_per_sum() -> int:
    """Return how many blocks a thread gets in one graph of a long reduction.

    Each graph's sum comes to this process and can be a checkpoint, and the scheduler then forgets
    the graph. A cluster gets more, so that this happens seconds apart however many workers it has.
    """
    return _BLOCKS_ON_A_CLUSTER if active_client() else _BLOCKS_HERE


def _first(values: list[Any]) -> Any:
    return values[0]
