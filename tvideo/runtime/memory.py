"""How much memory a job has, and what its blocks cost."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import psutil

from tvideo.spelling import flag

PROCESS_BYTES = 220_000_000  # an interpreter with the numerical stack, and its allocator's slack
_CONTAINER_FILL = 0.8  # the default budget, as a fraction of a container's or batch job's limit
WORKER_FILL = 0.75  # a Dask worker pauses at 80% of its limit


@dataclass(frozen=True)
class Resources:
    """The threads and memory that a job may use for pixels, after interpreters and codecs.

    Attributes
    ----------
    threads
        Tasks that can run at once.
    task_bytes
        Memory for each of them: inputs, temporaries and outputs.
    """

    threads: int
    task_bytes: int

    @property
    def total_bytes(self) -> int:
        return self.threads * self.task_bytes


@dataclass(frozen=True)
class Budget:
    """The memory of this process, and of the workers where there are any.

    Attributes
    ----------
    limit
        The job's budget on this machine.
    threads
        Tasks that can run at once.
    reserved
        The part of `limit` that interpreters and codecs take.
    worker_limit, worker_threads
        The memory and threads of the most constrained worker. With a limit of None, tasks run in
        this process.
    local_workers
        How many of the workers come out of `limit`.
    """

    limit: int
    threads: int
    reserved: int = PROCESS_BYTES
    worker_limit: int | None = None
    worker_threads: int = 1
    local_workers: int = 0

    def less(self, reserved: int) -> Self:
        return replace(self, reserved=self.reserved + reserved)

    @property
    def thread_choices(self) -> list[int]:
        """The thread counts to try, in falling order. Using fewer threads saves memory."""
        choices = [self.threads]
        while choices[-1] > 1:
            choices.append(int(0.85 * choices[-1]))
        return choices

    @property
    def resources(self) -> Resources:
        if self.worker_limit is None:
            return Resources(self.threads, max(self.limit - self.reserved, 0) // self.threads)
        free = max(WORKER_FILL * self.worker_limit - PROCESS_BYTES, 0)
        return Resources(self.threads, int(free / self.worker_threads))

    def holds(self, threads: int, task_bytes: float, buffered_bytes: float) -> bool:
        """Return whether `threads` tasks fit while this process holds `buffered_bytes`."""
        if self.worker_limit is None:
            return self.needed(threads, task_bytes, buffered_bytes) <= self.limit
        here = self.reserved + buffered_bytes + self.local_workers * self.worker_limit
        return self._worker_needs(task_bytes) <= self.worker_limit and here <= self.limit

    def needed(self, threads: int, task_bytes: float, buffered_bytes: float) -> float:
        """Return the smallest `limit` for which the arguments would fit."""
        here = self.reserved + buffered_bytes
        if self.worker_limit is None:
            return here + threads * task_bytes
        if not self.local_workers:
            return here
        share = self.local_workers * self.worker_limit / self.limit
        workers = self.local_workers * self._worker_needs(task_bytes)
        return max(here / (1 - share), workers / share)

    def remedy(self, threads: int, task_bytes: float, buffered_bytes: float) -> str:
        worker = self._worker_needs(task_bytes)
        if self.worker_limit and not self.local_workers and worker > self.worker_limit:
            return f"give each worker {readable(worker, up=True)} or more"
        needed = self.needed(threads, task_bytes, buffered_bytes)
        return f"give {flag('memory', readable(needed, up=True))}"

    @property
    def tightest(self) -> int:
        return (
            self.limit if self.local_workers else min(self.limit, self.worker_limit or self.limit)
        )

    def _worker_needs(self, task_bytes: float) -> float:
        return (PROCESS_BYTES + self.worker_threads * task_bytes) / WORKER_FILL


def default_limit() -> int:
    """Return half of the machine's memory, or most of a container's limit if that is less."""
    limits = [psutil.virtual_memory().total // 2]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            folder = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
            for level in (folder, *folder.parents):
                with suppress(OSError, ValueError):  # no such controller, or "max"
                    limits.append(int(_CONTAINER_FILL * int((level / name).read_text())))
    return min(limits)


def readable(size: float, *, up: bool = False) -> str:
    """Format a size as --memory takes it. With `up`, round it up with a little to spare."""
    unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
    if up:
        step = unit / 10 if name == "GB" else unit * 10
        size = math.ceil(1.01 * size / step) * step
    return f"{size / unit:.4g}{name}"
