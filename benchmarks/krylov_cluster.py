"""Time golub-kahan's general iteration on two warm workers against the same job in process.

    python benchmarks/krylov_cluster.py

The job goes from store to store: 16 frames of 960 x 540 in chunks of 270 rows by 240 columns, under
disk:4 and a channel mix, with the zero boundary and a relative noise of 3e-3.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import dask.array as da
import footage
import machine
import numpy as np
import xarray as xr
from dask.utils import key_split
from distributed import Client, get_task_stream

import tvideo

BLUR = "disk:4"
MODEL = {"channel_mix": "0.8,0.1,0.1", "boundary": "zero", "relative_noise": 3e-3, "quiet": True}


def blurred_store(folder: Path, clip: Path | None, count: int) -> Path:
    clip = clip or footage.pattern(folder / "sharp.mp4", "960x540", count)
    sharp = footage.read(clip, f"trim=end_frame={count}", "scale=960:540") / np.float32(255)
    pixels = da.from_array(tvideo.degrade(sharp, BLUR, **MODEL), (count, 270, 240, 3))
    video = xr.DataArray(pixels, dims=("time", "y", "x", "channel"))
    video.to_dataset(name="video").to_zarr(folder / "in.zarr", consolidated=False)
    return folder / "in.zarr"


def processor_seconds(client: Client | None) -> np.ndarray:
    """Of this process, which holds the scheduler too, and of the workers."""
    workers = client.run(time.process_time).values() if client else []
    return np.array([time.process_time(), sum(workers)])


def timed(label: str, source: Path, client: Client | None, repeats: int, **options: Any) -> float:
    """Print and return the best time. The result is left beside the source, under `label`."""
    target, runs = source.with_name(f"{label}.zarr"), []
    for _ in range(repeats):
        before, start = processor_seconds(client), time.perf_counter()
        report = tvideo.restore_file(
            source, target, BLUR, method="golub-kahan", overwrite=True, **MODEL, **options
        )
        runs.append((time.perf_counter() - start, *(processor_seconds(client) - before)))
    seconds, here, there = min(runs)
    print(
        f"{label:8} {seconds:6.2f} s for {report.steps} steps by the {report.path}; "
        f"processor: {here:.1f} s here, {there:.1f} s on workers",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description="Time golub-kahan on two workers and in process.")
    parser.add_argument("clip", nargs="?", type=Path, help="sharp footage; default: a test pattern")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the best counts")
    parser.add_argument("--chunks", help="the solver's blocks, such as 16,270,240 for halos")
    arguments = parser.parse_args()
    options = {"chunks": arguments.chunks} if arguments.chunks else {}
    print(machine.hardware())
    with tempfile.TemporaryDirectory() as name:
        source = blurred_store(folder := Path(name), arguments.clip, 16)
        alone = timed("process", source, None, arguments.repeats, **options)
        with machine.cluster(2, "3GB") as client:
            warming = {"method": "gmres", "restart": 1, "cycles": 1, "frames": "0:2"}
            tvideo.restore(source, BLUR, boundary="zero", quiet=True, **warming)
            with get_task_stream(client) as stream:
                shared = timed("workers", source, client, arguments.repeats, **options)
        one, other = (tvideo.open_video(folder / f"{n}.zarr") for n in ("process", "workers"))
        difference = float(abs(one - other).max())
    tasks = Counter(key_split(task["key"]) for task in stream.data)
    print("tasks a run:", ", ".join(f"{n // arguments.repeats} {k}" for k, n in tasks.items()))
    print(
        f"two workers take {shared / alone:.2f} times as long; results differ by {difference:.1g}"
    )


if __name__ == "__main__":
    main()
