"""Running the command and a cluster for the benchmarks, and naming the hardware."""

import logging
import os
import platform
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client, LocalCluster


def started(*arguments: object) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, "-m", "tvideo", *map(str, arguments), "--quiet"])


def command(*arguments: object) -> None:
    if started(*arguments).wait():
        sys.exit("tvideo failed")


def resident(root: psutil.Process) -> int:
    # Between vfork and exec, a child shows its parent's command line and memory as its own.
    children = [child for child in root.children(True) if child.cmdline() != root.cmdline()]
    return sum(process.memory_info().rss for process in (root, *children))


def peak_bytes(*arguments: object) -> int:
    """Run the command, and return the most memory that it and its children held."""
    job, peak = started(*arguments), 0
    while job.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, resident(psutil.Process(job.pid)))
        time.sleep(0.03)
    if job.returncode:
        sys.exit("tvideo failed")
    return peak


@contextmanager
def cluster(workers: int, memory: str) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as local,
        Client(local) as client,
    ):
        yield client


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
