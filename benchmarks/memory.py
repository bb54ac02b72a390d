"""Measure the command's peak memory as videos grow, and what a kill costs.

    python benchmarks/memory.py [length] [motion] [large] [solver] [resume]

Memory is the resident size of the command and all its children, added up 50 times a second.
`solver` needs 15 GB in the temporary folder.
"""

import argparse
import json
import math
import tempfile
import time
from pathlib import Path

import footage
import machine

import tvideo
from tvideo.display.scene import draw_scene

BLUR, LINEAR = "--blur=gaussian:2", "--method=adaptive"


def watched(name: str, *arguments: object, command: str = "restore") -> tuple[float, float]:
    """Run the command; print and return its seconds and peak bytes."""
    start = time.perf_counter()
    peak = machine.peak_bytes(command, *arguments)
    seconds = time.perf_counter() - start
    print(f"  {name:52}{seconds:7.1f} s {peak / 1e6:6.0f} MB", flush=True)
    return seconds, peak


def length(folder: Path) -> None:
    print("480 x 270, MP4 to MP4, --memory 1GB")
    runs = []
    for count in (300, 3000):
        source = footage.pattern(folder / f"{count}.mp4", "480x270", count)
        target = folder / f"{count}-out.mp4"
        runs.append(watched(f"{count} frames", source, target, BLUR, LINEAR, "--memory=1GB"))
    tenfold(*runs)


def motion(folder: Path) -> None:
    print("A shaking camera, MP4 to MP4, no options")
    clip, runs = footage.write(draw_scene(24, 0.75), folder / "clip.mp4", "libx264 -crf 12"), []
    for height, count in ((540, 48), (540, 480), (1080, 48)):
        frames = footage.to_and_fro(footage.read(clip, f"scale=-2:{height}"), count)
        source = footage.write(frames, folder / "in.mp4", "libx264 -preset veryfast -crf 18")
        call = source, folder / "out.mp4", "--overwrite"
        runs.append(watched(f"{count} frames of {height}p", *call))
    tenfold(*runs[:2])


def tenfold(short: tuple[float, float], long: tuple[float, float]) -> None:
    seconds, peak = (b / a for a, b in zip(short, long, strict=True))
    print(f"  ten times the frames: {seconds:.1f} times the time, {peak:.2f} the memory")


def large(folder: Path) -> None:
    print("16 frames of 7680 x 4320, --memory 2GB")
    file = footage.pattern(folder / "8k.mp4", "7680x4320", 16)
    options = BLUR, LINEAR, "--memory=2GB"
    watched("MP4 to MP4", file, folder / "out.mp4", *options)
    watched("MP4 to an 8-bit store", file, folder / "out.zarr", *options, "--dtype=uint8")


def solver(folder: Path) -> None:
    store, report = folder / "in.zarr", folder / "report.json"
    tvideo.convert(footage.pattern(folder / "in.mp4", "480x270", 1040), store, quiet=True)
    size = 4 * math.prod(tvideo.open_video(store).shape)
    print(f"golub-kahan on a tensor of {size / 1e6:.0f} MB, two workers of 400 MB (--memory 1.2GB)")
    options = ["--method=golub-kahan", "--workers=2", "--memory=1.2GB", "--noise=4/255"]
    options += ["--overwrite", f"--report={report}"]
    for blur in (BLUR, "--blur=disk:4"):
        watched(blur, store, folder / "out.zarr", blur, *options)
        print("    {path}, {steps} steps: {stopped}".format(**json.loads(report.read_text())))


def resume(folder: Path) -> None:
    count = 2000
    print(f"{count} frames of 480 x 270, killed with SIGKILL at 70% of a full run's time")
    source = footage.pattern(folder / "in.mp4", "480x270", count)
    for suffix in (".mp4", ".zarr"):
        call = source, folder / f"whole{suffix}", BLUR, LINEAR
        whole, _ = watched(f"to {suffix}, undisturbed", *call)
        call = source, folder / f"killed{suffix}", BLUR, LINEAR
        with machine.started("restore", *call) as job:
            time.sleep(0.7 * whole)
            if job.poll() is not None:
                raise SystemExit("The job ended before it could be killed; run this again.")
            job.kill()
        rest, _ = watched(f"to {suffix}, carried on", *call)
        print(f"    {rest / whole:.0%} of a full run")


def main() -> None:
    parts = {part.__name__: part for part in (length, motion, large, solver, resume)}
    parser = argparse.ArgumentParser(description="Measure peak memory, and what a kill costs.")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    names = parser.parse_args().parts
    print(machine.hardware())
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
