"""Moving a video from `Frames` to a `Sink`, with reading, computing and writing overlapped."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import dask
from dask.delayed import Delayed

from tvideo.errors import TVideoError
from tvideo.frames.base import Frames, Tile, tiles_of
from tvideo.runtime.plan import Plan
from tvideo.runtime.progress import progress_bar
from tvideo.runtime.sink import Sink, Stager
from tvideo.runtime.tasks import active_client, threads_now

_LEAD = 1.25  # tasks for each thread, so that a slow block does not leave the others idle

Submit = Callable[[Sequence[Delayed]], Callable[[], Sequence[Any]]]
"""A function that starts tasks, and returns a function that waits for their values."""


class SpanWork(NamedTuple):
    """A run of frames, with a function that builds its tasks and one that commits their values."""

    span: slice
    tasks: Callable[[], Sequence[Delayed]]
    commit: Callable[[Sequence[Any]], None]


def stream(
    frames: Frames,
    sink: Sink,
    plan: Plan,
    label: str,
    *,
    quiet: bool,
    check: Callable[[], None] = lambda: None,
) -> None:
    """Write the frames that `sink` lacks. At most `plan.spans` runs of frames exist at a time.

    `check` is called before each run is committed, and may raise to stop the work.
    """
    count, step = frames.shape[0], plan.chunks[0]
    tiles = tiles_of(frames.shape, plan.chunks)
    with (
        progress_bar(label, count, quiet=quiet, done=sink.done) as bar,
        frames.in_order() as ordered,
    ):

        def tasks(span: slice) -> list[Delayed]:
            return staged_blocks(ordered, sink.stager, span, tiles)

        steps = (
            SpanWork(span, partial(tasks, span), partial(sink.commit, span, tiles))
            for span in sink.lacking(count, step, step)
        )
        run_steps(steps, plan, _LEAD / len(tiles), bar, check)


def staged_blocks(
    frames: Frames, stager: Stager, span: slice, tiles: Sequence[Tile]
) -> list[Delayed]:
    return list(map(stager, [span] * len(tiles), tiles, frames.blocks(span, tiles)))


def run_steps(
    steps: Iterable[SpanWork], plan: Plan, lead: float, bar: Any, check: Callable[[], None]
) -> None:
    """Compute `lead` steps for each thread at a time, and commit them in order."""
    writes: deque[Future[None]] = deque()
    stopping = threading.Event()

    def allowed() -> int:
        return min(plan.spans, math.ceil(lead * threads_now(plan.threads)) + 1)

    def write(step: SpanWork, values: list[Callable[[], Sequence[Any]]]) -> None:
        if stopping.is_set():
            return
        try:
            staged = values.pop()()
            check()
            step.commit(staged)
        except BaseException:
            stopping.set()
            raise
        bar.update(step.span.stop - bar.n)

    with ThreadPoolExecutor(1, "tvideo-write") as writer, _submitter(plan, stopping) as submit:
        try:
            for step in steps:
                while writes and (len(writes) >= allowed() or writes[0].done()):
                    writes.popleft().result()
                writes.append(writer.submit(write, step, [submit(step.tasks())]))
            while writes:
                writes.popleft().result()
        finally:
            stopping.set()


@contextmanager
def _submitter(plan: Plan, stopping: threading.Event) -> Iterator[Submit]:
    client = active_client()
    with _on_workers(client, stopping) if client else _in_threads(plan) as submit:
        yield submit


@contextmanager
def _in_threads(plan: Plan) -> Iterator[Submit]:
    """Yield a `Submit` that runs each run of frames as its own computation, in one pool."""
    pool = ThreadPoolExecutor(plan.threads, "tvideo-task")
    waiters = ThreadPoolExecutor(plan.spans, "tvideo-span")

    def submit(tasks: Sequence[Delayed]) -> Callable[[], Sequence[Any]]:
        return waiters.submit(dask.compute, *tasks, pool=pool).result

    try:
        yield submit
    finally:
        # No task may write once the target's lock is released, so running ones are waited for.
        pool.shutdown()
        waiters.shutdown(cancel_futures=True)


@contextmanager
def _on_workers(client: Any, stopping: threading.Event) -> Iterator[Submit]:
    from distributed import wait

    under_way: dict[int, list[Any]] = {}
    submitted = 0

    def gather(number: int) -> Sequence[Any]:
        futures = under_way[number]
        try:
            while not all(future.done() for future in futures):
                if stopping.is_set():
                    raise TVideoError("The job was stopped.")
                with suppress(TimeoutError):
                    wait(futures, timeout=0.5)
            return client.gather(futures)
        finally:
            del under_way[number]

    def submit(tasks: Sequence[Delayed]) -> Callable[[], Sequence[Any]]:
        nonlocal submitted
        submitted = number = submitted + 1
        under_way[number] = client.compute(list(tasks), priority=-number)
        return lambda: gather(number)

    try:
        yield submit
    finally:
        with suppress(Exception):  # the scheduler may be what failed
            client.cancel([f for futures in list(under_way.values()) for f in futures])
