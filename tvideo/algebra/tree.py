"""Sums as trees of Dask tasks, whose depth grows with the logarithm of the number of terms."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

from dask.task_spec import Task, TaskRef
from dask.typing import Key

FAN_IN = 4


def sum_tree(terms: Sequence[Key], token: str) -> tuple[dict[Key, Task], Key]:
    """Return `tree-sum` tasks that add up the values of `terms`, and the key of the total.

    The order of the additions follows from that of `terms`, not from when each value arrives.
    """
    graph: dict[Key, Task] = {}
    while not graph or len(terms) > 1:
        groups = [terms[start : start + FAN_IN] for start in range(0, len(terms), FAN_IN)]
        terms = [(f"tree-sum-{token}", len(graph) + number) for number in range(len(groups))]
        for key, group in zip(terms, groups, strict=True):
            graph[key] = Task(key, _add, *map(TaskRef, group))
    return graph, terms[0]


def _add(*terms: Any) -> Any:
    return reduce(operator.add, terms)
