"""Small things that the global solvers ask of Dask."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from dask.delayed import Delayed, delayed

_FAN_IN = 4


def active_client() -> Any:
    """The `distributed.Client` in use, or None. Does not import distributed to find out."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def constant(value: Any, name: str, *, send: bool = False) -> Delayed:
    """A large argument of many tasks; with `send`, it goes to a cluster once, now.

    It travels as a task, which the scheduler can run again. Scattered data dies with its worker.
    """
    task = delayed(_first, name=name, pure=False)(delayed([value], traverse=False, pure=False))
    if not send or active_client() is None:
        return task
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return task.persist()


def tree_sum(parts: Sequence[Delayed]) -> Delayed:
    while len(parts) > 1:
        groups = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
        parts = [delayed(sum, name="sum")(group[1:], group[0]) for group in groups]
    return parts[0]


def _first(values: list[Any]) -> Any:
    return values[0]
