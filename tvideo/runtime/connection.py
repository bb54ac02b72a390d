"""Connecting to a Dask scheduler that someone else runs, and that may not be up yet."""

import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import dask
from dask.utils import parse_timedelta

from tvideo.errors import InputError, TVideoError

if TYPE_CHECKING:
    from distributed import Client

_TIMEOUT = "distributed.comm.timeouts.connect"
# A scheduler file is read again this often, since it may be an earlier scheduler's.
_REREAD_SECONDS = 10
_WRITING_SECONDS = 2  # a scheduler file may be unreadable this long while it is being written
_LONGER = "To wait longer, set DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT."


@contextmanager
def connected(scheduler: str) -> Iterator["Client"]:
    """Yield a client that does not log its attempts to reach a lost scheduler."""
    client = _connect(scheduler)

    def while_connected(_: logging.LogRecord) -> bool:
        return not is_lost(client)

    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(while_connected)
            stack.callback(log.removeFilter, while_connected)
        yield stack.enter_context(client)


def is_lost(client: "Client") -> bool:
    """Return whether the client's connection to its scheduler has ended."""
    stream = client.scheduler_comm
    return client.status != "running" or stream is None or stream.closed()


def _connect(scheduler: str) -> "Client":
    """Connect to an address or by a scheduler file, waiting for as long as Dask's setting says."""
    from distributed import Client
    from distributed.comm.core import FatalCommClosedError

    is_file = "://" not in scheduler and (":" not in scheduler or os.path.exists(scheduler))  # noqa: PTH110
    seconds = parse_timedelta(dask.config.get(_TIMEOUT))
    deadline = time.monotonic() + seconds
    attempt = min(seconds, _REREAD_SECONDS) if is_file else seconds
    while True:
        address = _address_in(Path(scheduler), deadline) if is_file else scheduler
        try:
            # A default client that fails to connect leaves Dask's settings pointing at it.
            Client(address, timeout=attempt, set_as_default=False).close()
            return Client(address, timeout=attempt)
        except (FatalCommClosedError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({str(error).splitlines()[0]}); "
                "check the address and TLS settings."
            ) from None
        except OSError:
            if time.monotonic() >= deadline:
                raise TVideoError(
                    f"Cannot reach a Dask scheduler at {address} (no answer in {seconds:g} s); "
                    f"start one with `dask scheduler`, and check the address. {_LONGER}"
                ) from None
            time.sleep(0.1)


def _address_in(file: Path, deadline: float) -> str:
    """Return the address in a scheduler file. Dask itself would wait for that file for ever."""
    advice = (
        f"{file} is no scheduler file; give the one that `dask scheduler --scheduler-file` "
        "writes, or an address such as tcp://host:8786."
    )
    unreadable_since = None
    while True:
        try:
            return json.loads(file.read_text())["address"]
        except FileNotFoundError:
            if time.monotonic() >= deadline:
                raise TVideoError(f"{advice} {_LONGER}") from None
        except (OSError, ValueError, KeyError, TypeError):
            unreadable_since = unreadable_since or time.monotonic()
            if time.monotonic() > unreadable_since + _WRITING_SECONDS:
                raise InputError(advice) from None
        time.sleep(0.1)
