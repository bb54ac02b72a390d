"""The command, `dask scheduler` and `dask worker` as real processes, all on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def running(*arguments, **settings):
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def command(*arguments, module="tvideo", **settings):
    return running(module, *arguments, stderr=subprocess.PIPE, text=True, **settings)


def finished(*arguments, status=0, **settings):
    """Run the command to its end, and return its messages."""
    with command(*arguments, **settings) as process:
        messages = process.communicate(timeout=240)[1]
    assert process.returncode == status, messages
    return messages


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr and process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def dask_cluster(folder, workers=2, protocol="tcp", **environment):
    """The scheduler's file and the workers, which have no nanny to start them again."""
    file, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": folder}
    quiet["env"] = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment}
    shared = [*LOOPBACK, "--scheduler-file", file, "--protocol", protocol]
    with ExitStack() as stack:
        scheduler = stack.enter_context(running("dask", "scheduler", "--port", 0, *shared, **quiet))
        limits = ["--no-nanny", "--nthreads", 1, "--memory-limit", "1GB"]
        started = [
            stack.enter_context(running("dask", "worker", *limits, *shared, **quiet))
            for _ in range(workers)
        ]
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        yield file, started


def record(files, path):
    """A JSON file that a job keeps rewriting, or nothing while there is none."""
    try:
        return json.loads(files.cat_file(str(path)))
    except (FileNotFoundError, ValueError):
        return {}
