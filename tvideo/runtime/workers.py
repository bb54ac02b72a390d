"""Asking a cluster's workers questions, without waiting for ever on one that is frozen."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterable
from importlib import metadata
from typing import Any

from tvideo.errors import InputError
from tvideo.runtime.tasks import Check

_GREETING_SECONDS = 10  # a worker that runs answers at once, even while it computes
_CHECK_SECONDS = 120  # a check may import tvideo from a slow disk, or wait for storage


def check_scheduler_versions(client: Any) -> None:
    """Refuse a scheduler with another Python or tvideo version, since it unpickles the graphs."""
    _compare_python("The scheduler", client.sync(client.scheduler.versions))
    _compare_tvideo("The scheduler", client.run_on_scheduler(_version_reader()))


def checked_workers(client: Any) -> list[str]:
    """Return the workers that answer, and refuse any that has another Python or tvideo.

    Python is compared first and without sending code, since another version's bytecode crashes it.
    """

    def greet(worker: str) -> Any:
        return client.scheduler.broadcast(msg={"op": "versions"}, workers=[worker])

    greeted = _answers(client, greet, client.nthreads(), _GREETING_SECONDS)
    for worker, versions in greeted.items():
        _compare_python(f"The worker {worker}", versions)
    installed = _run(client, greeted, _version_reader())
    for worker, version in installed.items():
        _compare_tvideo(f"The worker {worker}", version)
    return list(installed)


def first_complaint(client: Any, checks: Iterable[Check]) -> str | None:
    """Run the checks on every worker that answers, and return the first complaint."""
    workers = checked_workers(client)
    answers = (_run(client, workers, _in_thread, check).values() for check in checks)
    return next((complaint for each in answers for complaint in each if complaint), None)


async def _in_thread(check: Check) -> str | None:
    # A thread keeps the worker's event loop free to send its heartbeats.
    return await asyncio.to_thread(check)


def _run(client: Any, workers: Iterable[str], *call: Any) -> dict[str, Any]:
    return _answers(client, lambda w: client.run(*call, workers=[w]), workers, _CHECK_SECONDS)


def _answers(
    client: Any, ask: Callable[[str], Awaitable[Any]], workers: Iterable[str], seconds: float
) -> dict[str, Any]:
    """Ask all workers at once, and leave out those that stay silent or have left."""

    async def answer(worker: str) -> dict[str, Any]:
        try:
            return dict(await asyncio.wait_for(ask(worker), seconds))
        except OSError:  # which includes a timeout
            return {}

    async def ask_all() -> list[dict[str, Any]]:
        return await asyncio.gather(*map(answer, workers))

    return {worker: value for each in client.sync(ask_all) for worker, value in each.items()}


def _version_reader() -> Callable[[], str]:
    def installed() -> str:  # nested, so that it is sent by value to a machine without tvideo
        try:
            return f"tvideo {__import__('tvideo').__version__}"
        except (ImportError, AttributeError):
            return "no tvideo"

    return installed


def _compare_python(who: str, versions: dict[str, Any]) -> None:
    theirs = ".".join(versions["packages"]["python"].split(".")[:2])
    _compare(who, f"Python {theirs}", f"Python {sys.version_info.major}.{sys.version_info.minor}")


def _compare_tvideo(who: str, theirs: str) -> None:
    _compare(who, theirs, f"tvideo {metadata.version('tvideo')}")


def _compare(who: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{who} has {theirs} and this machine {ours}; "
            "install the same version here, on the workers and on the scheduler."
        )
