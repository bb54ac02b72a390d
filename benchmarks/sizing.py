"""Measure the client's share of a job on two workers, and project an hour of video on more.

    python benchmarks/sizing.py [--link GB_PER_SECOND]

The job is 900 frames of 720p, MP4 to MP4, with `--method adaptive` on a running cluster. All times
are processor time, ffmpeg's included. The client is the whole command, from its first import.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import footage
import machine
from distributed import Client

from tvideo.media.movie.clock import segments_of

COUNT, SIZE = 900, (720, 1280)
TINY_COUNT, COPIES = 10_000, 10
HOUR = 30 * 3600  # frames
SIZES = {"720p": SIZE, "1080p": (1080, 1920), "4K": (2160, 3840)}


class Seconds(NamedTuple):
    client: float
    scheduler: float
    workers: float


def seconds_of_children() -> float:
    return sum(os.times()[2:4])


def measured(client: Client, *arguments: object) -> Seconds:
    """Run the command on the cluster, whose scheduler lives in this process."""

    def now() -> Seconds:
        workers = client.run(lambda: sum(os.times()[:4])).values()
        return Seconds(seconds_of_children(), time.process_time(), sum(workers))

    before = now()
    machine.command(*arguments, f"--scheduler={client.scheduler.address}")
    return Seconds(*(new - old for old, new in zip(before, now(), strict=True)))


def copying_seconds(file: Path) -> float:
    """Return the seconds for each byte of copying packets into an MP4, as joining does."""
    copy, start = file.with_name("copy.mp4"), seconds_of_children()
    looped = "-stream_loop", COPIES - 1, "-i", f"file:{file}"
    footage.ffmpeg(*looped, "-c", "copy", "-movflags", "+faststart", f"file:{copy}")
    return (seconds_of_children() - start) / copy.stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the client's share, and project it.")
    parser.add_argument("--link", type=float, default=1, help="GB a second, client to storage")
    link = 1e9 * parser.parse_args().link
    with tempfile.TemporaryDirectory() as name, machine.cluster(2, "3GB") as client:
        folder = Path(name)
        source = footage.pattern(folder / "in.mp4", f"{SIZE[1]}x{SIZE[0]}", COUNT)
        # With many tiny frames, the client does little but list packets and handle tasks.
        tiny = footage.pattern(folder / "tiny.mp4", "32x32", TINY_COUNT)
        short = footage.pattern(folder / "short.mp4", "32x32", 100)
        start, listing = (
            measured(client, "convert", file, folder / f"out-{file.name}") for file in (short, tiny)
        )
        target = folder / "out.mp4"
        job = measured(client, "restore", source, target, "--blur=gaussian:2", "--method=adaptive")
        read, written = (file.stat().st_size / COUNT for file in (source, target))
        per_byte = copying_seconds(target)

    per_frame = max(listing.client - start.client, 0) / TINY_COUNT + listing.scheduler / TINY_COUNT
    share = job.client / sum(job)
    print(machine.hardware())
    print(", ".join(f"{part} {value:.1f} s" for part, value in job._asdict().items()))
    print(f"The client's share: {share:.1%}")
    print(f"Client and scheduler: {1e3 * per_frame:.2f} ms a frame, {1e9 * per_byte:.1f} s a GB")
    for name, size in SIZES.items():
        scale = HOUR * math.prod(size) / math.prod(SIZE)
        work, segments = scale * job.workers / COUNT, len(segments_of((HOUR, 3, *size)))
        # The client lists the source's packets, fetches the segments and sends the result.
        moved = scale * (read + 2 * written)
        alone = job.client + HOUR * per_frame + moved / link + scale * (read + written) * per_byte
        print(
            f"Projected, an hour of {name}: {segments} segments, {work / 3600:.1f} worker hours, "
            f"{scale * read / 1e9:.0f} GB read, {scale * written / 1e9:.0f} GB written, "
            f"{alone / 60:.1f} min for client and scheduler"
        )
        for workers in (8, 64, 512):
            minutes = (alone + math.ceil(segments / workers) * work / segments) / 60
            print(f"  {workers:3} workers: {minutes:5.1f} min")
    if share > 0.1:
        sys.exit("The client took more than a tenth of the processor time.")


if __name__ == "__main__":
    main()
