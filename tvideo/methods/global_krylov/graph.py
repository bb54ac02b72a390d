"""The Dask graph of one pass: a task for each block, and a tree that adds up their sums."""

import uuid
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, TypeAlias

import dask
import numpy as np
from dask import threaded
from dask.delayed import Delayed
from dask.local import get_sync
from dask.task_spec import List, Task, TaskRef
from dask.typing import Key

from tvideo.algebra.tree import sum_tree
from tvideo.blur.halo import Region, in_block, index_of
from tvideo.frames.allocator import reuse_temporaries
from tvideo.methods.global_krylov.tensor import BlockGrid, BlockResult, Index, Tensor

_Route: TypeAlias = tuple[str | None, str | None]  # from one worker to another
_NOTHING = np.empty(0)


class Graph:
    """The tasks that make some or all of the blocks of `out`.

    A tensor in memory is distributed over the workers in runs of neighbouring blocks, and each task
    is sent to the worker that has its block. Only halos and sums are transferred.

    Parameters
    ----------
    name
        The name of the tasks on the dashboard.
    out
        Takes the blocks. If it has a store, each task writes its own chunk there.
    home
        The grid that assigns blocks to workers. A block outside it goes with the nearest one.
    client
        The cluster's client, or None for threads in this process.
    """

    def __init__(self, name: str, out: Tensor, home: BlockGrid, client: Any) -> None:
        self._name, self._out, self._home, self._client = name, out, home, client
        self._token = uuid.uuid4().hex
        self._tasks: dict[Key, Any] = {}
        self._made: dict[Index, Key] = {}
        self._placed: dict[Key, str | None] = {}
        self._halos: dict[_Route, list[List]] = {}  # one task for each route, however many blocks
        # The workers are listed again for each pass, since they come and go.
        workers = client.nthreads() if client and out.store is None else {}
        self._threads = [worker for worker in sorted(workers) for _ in range(workers[worker])]

    def add(self, index: Index, function: Callable[..., Any], *arguments: Any) -> None:
        """Make a block with `function`, which returns its values (or None) and its sums."""
        region = self._out.grid.region(index)
        made = self._task(self._name, index, _block, self._out.store, region, function, *arguments)
        self._made[index] = made

    def piece(self, index: Index, tensor: Tensor, box: Region | None = None) -> List:
        """Return a task argument for block `index` that locates `box`, by default its own."""
        box = box or tensor.grid.region(index)
        source, part = tensor.locate(box)
        if tensor.store is None:
            route = self._worker(in_block(box, tensor.cuts)[0]), self._worker(index)
            if route[0] != route[1]:
                halos = self._halos.setdefault(route, [])
                halos.append(List(source, part))
                return List(TaskRef(self._halo_key(route)), len(halos) - 1)
        return List(source, part)

    def pieces(self, index: Index, tensor: Tensor, boxes: Sequence[Region]) -> List:
        return List(*(self.piece(index, tensor, box) for box in boxes))

    def lazy(self, index: Index, value: Delayed) -> TaskRef:
        """Return an argument for block `index` that stands for a lazy value."""
        (value,) = dask.optimize(value) if len(value.dask) > 1 else (value,)
        self._tasks.update(value.dask)
        self._placed[value.key] = self._worker(index)
        return TaskRef(value.key)

    def run(self, threads: int, wait: bool = True) -> np.ndarray:
        """Compute the blocks into `out`, and return the sums, which are all that is fetched.

        Without `wait`, blocks that stay on a cluster are only submitted, and the one sum is zero.
        """
        for route, halos in self._halos.items():
            key = self._halo_key(route)
            self._tasks[key], self._placed[key] = Task(key, _halos, *halos), route[0]
        kept = self._made if self._out.store is None else {}
        if self._client is None:
            get = threaded.get if len(self._made) > 1 and threads > 1 else get_sync
            root = self._total()
            sums, *blocks = get(self._tasks, [root, *kept.values()], num_workers=threads)
        elif wait or not kept:
            total, *blocks = self._submit([self._total(), *kept.values()])
            sums = total.result()
        else:
            sums, blocks = np.zeros(1), self._submit(list(kept.values()))
        self._out.blocks.update(zip(kept, blocks, strict=True))
        return sums

    def _total(self) -> Key:
        """Add the tasks that add up the blocks' sums, and return the key of the last."""
        sums = list(self._made.values())
        # Separate tasks extract the sums, since the tree would otherwise fetch whole blocks.
        if self._out.store is None:
            sums = [
                self._task("partial-sum", index, attrgetter("sums"), TaskRef(made))
                for index, made in self._made.items()
            ]
        tree, root = sum_tree(sums, self._token)
        self._tasks.update(tree)
        return root

    def _submit(self, keys: list[Key]) -> list[Any]:
        placed = {key: self._placed.get(key) or () for key in self._tasks}
        with dask.annotate(workers=placed.get, allow_other_workers=True):
            return self._client.get(self._tasks, keys, sync=False)

    def _task(self, name: str, index: Index, function: Callable[..., Any], *arguments: Any) -> Key:
        key = (f"{name}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        self._placed[key] = self._worker(index)
        return key

    def _halo_key(self, route: _Route) -> Key:
        return f"halo-{self._token}", *map(str, route)

    def _worker(self, index: Index) -> str | None:
        if not self._threads:
            return None
        number = np.ravel_multi_index(index, [len(at) for at in self._home.cuts], mode="clip")
        return self._threads[number * len(self._threads) // len(self._home)]


def _block(store: Any, region: Region, function: Callable[..., Any], *arguments: Any) -> Any:
    reuse_temporaries()
    values, sums = function(*arguments)
    if store is None:
        return BlockResult(_NOTHING if values is None else values, np.array(sums, np.float64))
    store[index_of(region)] = values
    return np.array(sums, np.float64)


def _halos(*pieces: Sequence[Any]) -> list[np.ndarray]:
    return [np.ascontiguousarray(source[part]) for source, part in pieces]
