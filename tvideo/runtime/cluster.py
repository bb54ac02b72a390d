"""Where tasks run: this process's threads, local worker processes, or a running cluster."""

import json
import logging
import os
import socket
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
from dask import threaded
from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from tvideo.errors import InputError, TVideoError
from tvideo.options import Options
from tvideo.runtime.forking import worker_settings
from tvideo.runtime.memory import PROCESS_BYTES, WORKER_FILL, Budget, default_limit, readable
from tvideo.runtime.progress import say
from tvideo.runtime.tasks import Check, active_client

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 8
_WORKERS_SHARE = 2 / 3  # of --memory; the rest is for this process, its scheduler and the codecs
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Dask's own rates suit tasks of milliseconds, and take about a twentieth of each worker's core.
_SELDOM_WATCHED = dict.fromkeys(
    ("distributed.worker.profile.interval", "distributed.admin.tick.interval"), "100ms"
)


@contextmanager
def scheduler_for(options: Options) -> Iterator[Budget]:
    """Make the scheduler that the options ask for Dask's default, and say what memory it has."""
    limit = options.memory or default_limit()
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if options.workers:
            worker_limit = _worker_limit(limit, options.workers)
            client = stack.enter_context(_local_cluster(options.workers, worker_limit))
            stack.enter_context(_in_plain_words(client))
            budget = Budget(limit, options.workers, PROCESS_BYTES, worker_limit, 1, options.workers)
        elif client := (
            stack.enter_context(_connected(options.scheduler))
            if options.scheduler
            else active_client()
        ):
            stack.enter_context(_in_plain_words(client))
            stack.enter_context(_first_worker(client, options.quiet))
            budget = _budget_of(client, limit)
        else:
            threads = dask.config.get("num_workers", None) or cpu_count()
            # Each thread needs room for a block; a small budget is better spent on few.
            threads = max(1, min(threads, (limit - PROCESS_BYTES) // 100_000_000))
            # Given as a function, or Dask would import distributed to look for a client.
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
    """Keeps from users what a cluster says to its programmers."""
    from distributed import KilledWorker

    with warnings.catch_warnings():
        # Frames and constants travel in the graph: scattered data would die with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield
        except KilledWorker:
            raise TVideoError(
                "One block killed several workers in turn, most likely for lack of memory; "
                "give the workers more, or use smaller --chunks."
            ) from None
        except (Exception, CancelledError) as error:
            # What a lost scheduler raises depends on the call that meets it.
            if isinstance(error, InputError) or not _is_lost(client):
                raise
            raise TVideoError(
                "The connection to the Dask scheduler was lost; start it again, and run the same "
                "job to carry on."
            ) from None


def _is_lost(client: "Client") -> bool:
    stream = client.scheduler_comm
    return client.status != "running" or stream is None or stream.closed()


def one_blas_thread() -> Any:
    """Tasks already fill the cores, so a matrix product must not start threads of its own."""
    return threadpool_limits(1, "blas")


def complaint_of_workers(*checks: Check | None) -> str | None:
    """Return the first complaint that a check has on any worker."""
    client = active_client()
    answers = (client.run(check).values() for check in checks if check and client)
    return next((complaint for each in answers for complaint in each if complaint), None)


def check_on_workers(check: Check | None) -> None:
    """Refuse to start if `check` has a complaint on any worker."""
    if complaint := complaint_of_workers(check):
        raise InputError(complaint)


def _worker_limit(limit: int, workers: int) -> int:
    each = int(limit * _WORKERS_SHARE / workers)
    least = (PROCESS_BYTES + 50e6) / WORKER_FILL
    if each < least:
        needed = max(workers * least / _WORKERS_SHARE, PROCESS_BYTES / (1 - _WORKERS_SHARE))
        raise InputError(
            f"{readable(limit)} of memory is too little for {workers} worker processes; "
            f"give --memory {readable(needed, up=True)} or more, or fewer --workers."
        )
    return each


@contextmanager
def _local_cluster(workers: int, worker_limit: int) -> Iterator["Client"]:
    from distributed import Client, LocalCluster, Nanny

    class PlainNanny(Nanny):
        """Its worker draws no plots of its own, and so spares a second on importing Bokeh."""

        def __init__(self, *arguments: Any, **settings: Any) -> None:
            super().__init__(*arguments, **{**settings, "dashboard": False})

    with socket.socket() as probe:
        try:
            probe.bind((_LOOPBACK, 8787))  # where users look for a dashboard
        except OSError:
            probe.bind((_LOOPBACK, 0))
        port = probe.getsockname()[1]
    with (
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
def _connected(scheduler: str) -> Iterator["Client"]:
    """A client that does not log its attempts to reach a lost scheduler, tracebacks and all."""
    client = _connect(scheduler)

    def while_connected(_: logging.LogRecord) -> bool:
        return not _is_lost(client)

    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(while_connected)
            stack.callback(log.removeFilter, while_connected)
        yield stack.enter_context(client)


def _connect(scheduler: str) -> "Client":
    from distributed import Client

    address = scheduler
    if "://" not in scheduler and (":" not in scheduler or os.path.exists(scheduler)):  # noqa: PTH110
        address = _address_in(Path(scheduler))
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = "no answer" if isinstance(error, OSError) else str(error).splitlines()[0]
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({cause}); start one with "
            "`dask scheduler`, and check the address and TLS settings."
        ) from None


def _address_in(file: Path) -> str:
    """Dask would wait for ever for a scheduler file; one that is being started gets a moment."""
    deadline = time.monotonic() + _CONNECT_SECONDS / 2
    while True:
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{file} is no scheduler file; give the one that `dask scheduler "
                    "--scheduler-file` wrote, or an address such as tcp://host:8786."
                ) from None
            time.sleep(0.1)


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


def _budget_of(client: "Client", limit: int) -> Budget:
    _check_versions(client)
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    if not workers:
        raise TVideoError("The cluster's workers have gone; start some, and run this again.")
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


def _check_versions(client: "Client") -> None:
    def installed() -> str:  # nested, so that it is sent by value to a worker without tvideo
        try:
            return f"tvideo {__import__('tvideo').__version__}"
        except (ImportError, AttributeError):
            return "no tvideo"

    ours = f"tvideo {metadata.version('tvideo')}"
    for worker, theirs in client.run(installed).items():
        if theirs != ours:
            raise InputError(
                f"The worker {worker} has {theirs} and this machine {ours}; "
                "install the same version on the workers and the scheduler."
            )
