"""Where tasks run: this process's threads, local worker processes, or a running cluster."""

import logging
import socket
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import util
from typing import TYPE_CHECKING, Any

import dask
from dask import threaded
from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from tvideo.errors import InputError, StorageError, TVideoError
from tvideo.options import Options
from tvideo.runtime.connection import connected, is_lost
from tvideo.runtime.forking import safe_import_path, worker_settings
from tvideo.runtime.memory import PROCESS_BYTES, WORKER_FILL, Budget, default_limit, readable
from tvideo.runtime.progress import say
from tvideo.runtime.tasks import Check, active_client
from tvideo.runtime.workers import check_scheduler_versions, checked_workers, first_complaint
from tvideo.spelling import flag
from tvideo.storage.failures import TransientComplaint

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_LEAST_THREAD_BYTES = 100_000_000  # there is at most one thread for this much of the budget
_LEAST_WORKER_TASK_BYTES = 50e6  # a local worker needs this much for tasks, besides its interpreter
# The fraction of --memory for the workers. The rest is for this process, its scheduler and the
# codecs.
_WORKERS_SHARE = 2 / 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Dask's own rates suit tasks of milliseconds, and take about a twentieth of each worker's core.
_SELDOM_WATCHED = dict.fromkeys(
    ("distributed.worker.profile.interval", "distributed.admin.tick.interval"), "100ms"
)


@contextmanager
def scheduler_for(options: Options) -> Iterator[Budget]:
    """Make the requested scheduler Dask's default, and yield its memory budget."""
    limit = options.memory or default_limit()
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if options.workers:
            worker_limit = _worker_limit(limit, options.workers)
            client = stack.enter_context(_local_cluster(options.workers, worker_limit))
            stack.enter_context(_in_plain_words(client))
            budget = Budget(limit, options.workers, PROCESS_BYTES, worker_limit, 1, options.workers)
        elif client := (
            stack.enter_context(connected(options.scheduler))
            if options.scheduler
            else active_client()
        ):
            stack.enter_context(_in_plain_words(client))
            check_scheduler_versions(client)
            workers: list[dict[str, Any]] = []
            while not workers:  # A batch job may end just as its workers are being checked.
                stack.enter_context(_first_worker(client, options.quiet))
                _greet_workers(client, options.quiet)
                workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
            budget = _budget_of(workers, limit)
        else:
            threads = dask.config.get("num_workers", None) or cpu_count()
            # Each thread needs memory for a block, so a small budget gets fewer threads.
            threads = max(1, min(threads, (limit - PROCESS_BYTES) // _LEAST_THREAD_BYTES))
            # The scheduler is given as a function, since with a name Dask would import distributed
            # to look for a client.
            scheduler = dask.config.get("scheduler", None) or threaded.get
            stack.enter_context(dask.config.set(num_workers=threads, scheduler=scheduler))
            budget = Budget(limit, threads)
        if options.workers or options.scheduler:
            hint = (
                "" if util.find_spec("bokeh") or options.scheduler else " (needs tvideo[notebook])"
            )
            say(f"Dask dashboard: {client.dashboard_link}{hint}", quiet=options.quiet)
        yield budget


@contextmanager
def _in_plain_words(client: "Client") -> Iterator[None]:
    """Turn the errors of a cluster into messages for users."""
    from distributed import KilledWorker

    with warnings.catch_warnings():
        # Frames and constants travel in the graph: scattered data would die with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield
        except KilledWorker:
            checked_workers(client)  # one that joined late may have another version
            raise TVideoError(
                "One block killed several workers in turn, most likely for lack of memory; "
                f"give the workers more, or use smaller {flag('chunks')}."
            ) from None
        except (Exception, CancelledError) as error:
            # The error that a lost scheduler causes depends on the call that was under way.
            if isinstance(error, InputError):
                raise
            if not is_lost(client):
                if not isinstance(error, TVideoError):
                    checked_workers(client)
                raise
            raise TVideoError(
                "The connection to the Dask scheduler was lost; start it again, and run the same "
                "job to resume."
            ) from None


def one_blas_thread() -> Any:
    """Return a context that limits BLAS to one thread, since tasks already fill the cores."""
    return threadpool_limits(1, "blas")


def complaint_of_workers(*checks: Check | None) -> str | None:
    """Return the first complaint that a check has on any worker."""
    client, given = active_client(), [check for check in checks if check]
    return first_complaint(client, given) if client and given else None


def check_on_workers(check: Check | None) -> None:
    """Refuse to start if `check` has a complaint on any worker."""
    if complaint := complaint_of_workers(check):
        raise (StorageError if isinstance(complaint, TransientComplaint) else InputError)(complaint)


def _worker_limit(limit: int, workers: int) -> int:
    each = int(limit * _WORKERS_SHARE / workers)
    least = (PROCESS_BYTES + _LEAST_WORKER_TASK_BYTES) / WORKER_FILL
    if each < least:
        needed = max(workers * least / _WORKERS_SHARE, PROCESS_BYTES / (1 - _WORKERS_SHARE))
        raise InputError(
            f"{readable(limit)} of memory is too little for {workers} worker processes; "
            f"give {flag('memory', readable(needed, up=True))} or more, or fewer {flag('workers')}."
        )
    return each


@contextmanager
def _local_cluster(workers: int, worker_limit: int) -> Iterator["Client"]:
    from distributed import Client, LocalCluster, Nanny

    class PlainNanny(Nanny):
        """A nanny whose worker has no dashboard, which saves a second of importing Bokeh."""

        def __init__(self, *arguments: Any, **settings: Any) -> None:
            super().__init__(*arguments, **{**settings, "dashboard": False})

    with socket.socket() as probe:
        try:
            probe.bind((_LOOPBACK, 8787))  # where users look for a dashboard
        except OSError:
            probe.bind((_LOOPBACK, 0))
        port = probe.getsockname()[1]
    with (
        safe_import_path(),
        dask.config.set(_left_at_default(_SELDOM_WATCHED | worker_settings())),
        LocalCluster(
            n_workers=workers,
            worker_class=PlainNanny,
            threads_per_worker=1,
            memory_limit=worker_limit,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:{port}",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.CRITICAL,  # failures reach the user as exceptions
            env=_ONE_THREAD,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _left_at_default(settings: dict[str, str]) -> dict[str, str]:
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in settings.items()
        if dask.config.get(key) == dask.config.get(key, config=defaults)
    }


@contextmanager
def _first_worker(client: "Client", quiet: bool) -> Iterator[None]:
    """Wait for a worker, with a task: an adaptive cluster starts none until there is work.

    The task's result is kept, so that the cluster does not retire the worker again at once.
    """
    if client.nthreads():
        yield
        return
    say("Waiting for the cluster's first worker", quiet=quiet)
    demand = client.submit(int, key=f"first-worker-{uuid.uuid4().hex}")
    try:
        demand.result()
        yield
    finally:
        demand.release()


def _greet_workers(client: "Client", quiet: bool) -> None:
    """Compare the workers' versions with ours, and say which workers do not answer."""
    present = set(client.nthreads())
    if silent := (present - set(checked_workers(client))) & set(client.nthreads()):
        say(
            f"No answer from {', '.join(sorted(silent))}. Tasks that go there wait until the "
            "scheduler gives up on it, after distributed.scheduler.worker-ttl.",
            quiet=quiet,
        )


def _budget_of(workers: list[dict[str, Any]], limit: int) -> Budget:
    """Return the budget of the worker that has the least memory for a task."""
    budgets = [
        Budget(
            limit,
            sum(each["nthreads"] for each in workers),
            worker_limit=worker["memory_limit"] or limit,
            worker_threads=worker["nthreads"],
        )
        for worker in workers
    ]
    return min(budgets, key=lambda budget: budget.resources.task_bytes)
