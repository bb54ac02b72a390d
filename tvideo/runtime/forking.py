"""Starting local workers as forks of a process that has already imported what they need.

A spawned worker imports Dask and the numerical stack for itself, and only once the job has asked
for it. A fork server does that once for all, while this process is still importing its own.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_PRELOADED = ["distributed", "tvideo.api.restoring"]
_settings: dict[str, str] = {}


def prepare_workers() -> None:
    """Start the fork server.

    This suits only a process that runs one job, since forks keep the environment of this moment.
    """
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(_PRELOADED)
    ours = signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for this process to handle
    try:
        with safe_import_path():
            forkserver.ensure_running()
    except OSError:  # for example, if TMPDIR is too long for a socket's name
        return
    finally:
        signal.signal(signal.SIGINT, ours)
    _settings["distributed.worker.multiprocessing-method"] = "forkserver"


def worker_settings() -> dict[str, str]:
    """Return the Dask settings under which workers come from the fork server, if one runs."""
    return _settings


@contextmanager
def safe_import_path() -> Iterator[None]:
    """Have new Python processes import from where this one does, and not from the current folder.

    multiprocessing starts them with `python -c`, which would look in that folder first.
    """
    wanted = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    before = {name: os.environ[name] for name in wanted if name in os.environ}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name in wanted:
            os.environ.pop(name, None)
        os.environ.update(before)
