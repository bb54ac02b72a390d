"""Running the command and a cluster for the benchmarks, and naming the hardware."""

import logging
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, LocalCluster


def started(*arguments: object) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, "-m", "tvideo", *map(str, arguments), "--quiet"])


def command(*arguments: object) -> None:
    if started(*arguments).wait():
        sys.exit("tvideo failed")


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
