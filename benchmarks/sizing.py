"""Project an hour of video on larger clusters, from tasks and bytes counted on two workers.

    python benchmarks/sizing.py [--storage GB_PER_SECOND]

The job is the default method, from an 8-bit store to a float store, on one-thread workers of 3 GB.
Its time is the largest of three: the workers' share, the storage's, and that of the one client and
scheduler, which handle every task.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import footage
import machine
import psutil
from distributed import Client, get_task_stream

import tvideo

HOUR = 30 * 3600  # frames
SIZES = {"1080p": ("1920x1080", 192), "4K": ("3840x2160", 96)}


class Counts(NamedTuple):
    """Each for one frame."""

    tasks: float
    worker_seconds: float
    client_seconds: float
    read: float
    written: float


def bytes_read() -> int:
    return psutil.Process().io_counters().read_chars


def counted(client: Client, folder: Path, size: str, count: int, **options: object) -> Counts:
    source, target = folder / f"{size}.zarr", folder / f"{size}-out.zarr"
    tvideo.convert(footage.pattern(folder / f"{size}.mp4", size, count), source, quiet=True)
    read, start = -sum(client.run(bytes_read).values()), time.process_time()
    with get_task_stream(client) as stream:
        tvideo.restore_file(source, target, "gaussian:2", quiet=True, **options)
    here = time.process_time() - start  # the scheduler runs in this process too
    read += sum(client.run(bytes_read).values())
    tasks = [task for task in stream.data if not str(task["key"]).startswith(("sample", "find"))]
    busy = sum(part["stop"] - part["start"] for task in tasks for part in task["startstops"])
    written = sum(file.stat().st_size for file in target.rglob("*") if file.is_file())
    return Counts(*(total / count for total in (len(tasks), busy, here, read, written)))


def main() -> None:
    parser = argparse.ArgumentParser(description="Project an hour of video on larger clusters.")
    parser.add_argument("--storage", type=float, default=5, help="GB a second, read and written")
    storage = 1e9 * parser.parse_args().storage
    with tempfile.TemporaryDirectory() as folder, machine.cluster(2, "3GB") as client:
        # With many tiny blocks, the client does little but handle tasks.
        tiny = counted(client, Path(folder), "32x32", 1200, chunks=(4, 32, 32))
        measured = {name: counted(client, Path(folder), *size) for name, size in SIZES.items()}
    overhead = tiny.client_seconds / tiny.tasks
    print(f"{machine.hardware()}; client and scheduler take {1e3 * overhead:.1f} ms a task")
    for name, frame in measured.items():
        print(
            f"An hour of {name}: {HOUR * frame.tasks:,.0f} tasks, "
            f"{HOUR * frame.worker_seconds / 3600:.1f} worker hours, "
            f"{HOUR * frame.read / 1e12:.2f} TB read, {HOUR * frame.written / 1e12:.2f} TB written"
        )
        for workers in (8, 64, 512):
            minutes = {
                "workers": HOUR / 60 * frame.worker_seconds / workers,
                "storage": HOUR / 60 * (frame.read + frame.written) / storage,
                "client": HOUR / 60 * frame.tasks * overhead,
            }
            parts = ", ".join(f"{part} {value:.1f}" for part, value in minutes.items())
            print(f"  {workers:3} workers: {max(minutes.values()):5.0f} min ({parts})")


if __name__ == "__main__":
    main()
