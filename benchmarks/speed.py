"""Time the default method on 1080p beside its peers, with the quality that each reaches.

    python benchmarks/speed.py CLIP [files] [memory] [workers]

The footage is four shrunk copies of the clip, blurred, given noise and saved as H.264. Everyone
is told the blur. The peers' one parameter is tuned against the original, outside their time.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import footage
import machine
import numpy as np
import zarr
from PIL import Image

import tvideo
from tvideo.blur import psf

BLUR, KERNEL = "disk:4", psf.disk(4)
ENCODER = ["-c:v", "libx264", "-preset", "veryfast", "-crf", 23, "-pix_fmt", "yuv420p"]
FRAMES_IN_MEMORY = 32


@dataclass(frozen=True)
class Material:
    file: Path
    blurred: np.ndarray
    sharp: np.ndarray

    @classmethod
    def of(cls, clip: Path, count: int, folder: Path) -> "Material":
        quarter = footage.read(clip, f"trim=end_frame={count}", "scale=964:544:flags=area")
        scene = np.tile(quarter[np.arange(count) % len(quarter)], (1, 2, 2, 1))
        blurred, sharp = footage.filmed(scene, KERNEL, noise=1)
        file = footage.write(blurred, folder / "in.mp4", "libx264 -preset veryfast -crf 18")
        return cls(file, footage.read(file), sharp)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def show(name: str, seconds: float, quality: float, peer_seconds: float) -> None:
    print(
        f"  {name:34}{seconds:7.1f} s {quality:6.2f} dB {peer_seconds / seconds:6.2f}x", flush=True
    )


def files(material: Material) -> None:
    print(f"{len(material.sharp)} frames, MP4 to MP4, x264 veryfast at its default CRF of 23")
    source = material.file
    target, impulse = source.with_name("out.mp4"), source.with_name("impulse.png")
    canvas = np.zeros(material.sharp.shape[1:3], np.uint8)
    top, left = (n // 2 - k // 2 for n, k in zip(canvas.shape, KERNEL.shape, strict=True))
    canvas[top : top + len(KERNEL), left : left + len(KERNEL)] = KERNEL / KERNEL.max() * 255
    Image.fromarray(canvas).convert("RGB").save(impulse)

    def deconvolve(noise: float, *limit: object) -> None:
        graph = f"[0]format=gbrp[a];[1]format=gbrp[b];[a][b]deconvolve=impulse=first:noise={noise}"
        footage.ffmpeg("-i", source, "-i", impulse, "-lavfi", graph, *ENCODER, *limit, target)

    def quality() -> float:
        result = footage.read(target)
        return footage.psnr(result, material.sharp[: len(result)])

    def trial(noise: float) -> float:
        deconvolve(noise, "-frames:v", 1)
        return quality()

    peer, _ = timed(partial(deconvolve, max((0.003, 0.01, 0.03, 0.1), key=trial)))
    show("ffmpeg deconvolve", peer, quality(), peer)
    restore = partial(machine.command, "restore", source, target, "--preset=veryfast", "--crf=23")
    for name, work in {
        "tvideo restore": partial(restore, f"--blur={BLUR}"),
        "tvideo restore, finding the blur": restore,
        "bare transcode": partial(footage.ffmpeg, "-i", source, *ENCODER, target),
    }.items():
        target.unlink()
        show(name, timed(work)[0], quality(), peer)


def memory(material: Material) -> None:
    print(f"{FRAMES_IN_MEMORY} frames in memory, one core")
    blurred, sharp = material.blurred[:FRAMES_IN_MEMORY], material.sharp[:FRAMES_IN_MEMORY]
    balance = footage.best_balance(blurred, sharp, KERNEL)
    restore = partial(tvideo.restore, blurred, BLUR, quiet=True)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    peer, result = timed(partial(footage.wiener, blurred, KERNEL, balance))
    show("scikit-image's Wiener", peer, footage.psnr(result, sharp), peer)
    with dask.config.set(num_workers=1):
        seconds, result = timed(restore)
    os.sched_setaffinity(0, cores)
    show("tvideo.restore", seconds, footage.psnr(result.video, sharp), peer)


def workers(material: Material) -> None:
    print(f"{len(material.sharp)} frames, store to store, on a running cluster")
    source = material.file.with_name("in.zarr")
    tvideo.convert(material.file, source, quiet=True, overwrite=True)
    runs: dict[int, list[tuple[float, float]]] = {1: [], 2: []}
    for count in (1, 2, 2, 1) * 2:  # the best of four: the cost of a written page varies much
        with machine.cluster(count, "4GB"), tempfile.TemporaryDirectory(dir=source.parent) as out:
            target = Path(out, "out.zarr")
            tvideo.restore_file(source, Path(out, "warm.zarr"), BLUR, frames=":8", quiet=True)
            os.sync()
            seconds, _ = timed(partial(tvideo.restore_file, source, target, BLUR, quiet=True))
            result = zarr.open_array(target / "video")[::8]
        runs[count].append((seconds, footage.psnr(np.moveaxis(result, 1, -1), material.sharp[::8])))
    show("one one-thread worker", *min(runs[1]), min(runs[1])[0])
    show("two such workers", *min(runs[2]), min(runs[1])[0])
    for count, results in runs.items():
        print(f"  every time with {count}:", *(f"{seconds:.1f}" for seconds, _ in results))


def main() -> None:
    parts = {part.__name__: part for part in (files, memory, workers)}
    parser = argparse.ArgumentParser(description="Time the default method beside its peers.")
    parser.add_argument("clip", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--frames", type=int, default=192)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        material = Material.of(arguments.clip, arguments.frames, Path(folder))
        before = footage.psnr(material.blurred, material.sharp)
        print(f"{machine.hardware()}; {BLUR}, input {before:.2f} dB")
        for name in arguments.parts:
            parts[name](material)


if __name__ == "__main__":
    main()
