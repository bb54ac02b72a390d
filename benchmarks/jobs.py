"""What resuming saves, and what a batch saves over single commands. Both run with no options.

python benchmarks/jobs.py [CLIP] [--frames 1000] [--clips 20] [--only resume|batch]
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

import footage
import machine

from tvideo.display.scene import draw_scene

CAMERA = "libx264 -crf 16"
KILLED_AT, SHORT_FRAMES, SHORT_HEIGHT = 0.7, 12, 180


def seconds(work: Callable[[], object]) -> float:
    began = monotonic()
    work()
    return monotonic() - began


def resume(source: Path, folder: Path) -> str:
    whole = seconds(lambda: machine.command("restore", source, folder / "whole.mp4"))
    call = ["restore", source, folder / "resumed.mp4"]
    job = machine.started(*call)
    with suppress(subprocess.TimeoutExpired):
        job.wait(KILLED_AT * whole)
        sys.exit("The job ended before it could be killed; give more --frames.")
    job.kill()
    job.wait()
    again = seconds(lambda: machine.command(*call))
    return (
        f"resume: killed at {KILLED_AT:.0%} of a whole run's {whole:.1f} s; the second run took "
        f"{again:.1f} s, or {again / whole:.0%}"
    )


def batch(source: Path, folder: Path, count: int) -> str:
    frames, takes = footage.read(source, f"scale=-2:{SHORT_HEIGHT}"), folder / "takes"
    takes.mkdir()
    for number in range(count):
        part = footage.to_and_fro(frames, number + SHORT_FRAMES)[number:]
        footage.write(part, takes / f"{number}.mp4", CAMERA)
    singly = seconds(
        lambda: [machine.command("restore", take, folder / take.name) for take in takes.iterdir()]
    )
    together = seconds(lambda: machine.command("batch", takes, "--to", folder / "batch"))
    return (
        f"batch: {count} clips of {SHORT_FRAMES} frames at {SHORT_HEIGHT}p took {together:.1f} s, "
        f"{together / singly:.0%} of the {singly:.1f} s of {count} commands"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, help="handheld footage; default: drawn")
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--clips", type=int, default=20)
    parser.add_argument("--only", choices=("resume", "batch"))
    arguments = parser.parse_args()
    print(machine.hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clip = arguments.clip or footage.write(draw_scene(24, 0.75), folder / "drawn.mp4", CAMERA)
        frames = footage.read(clip, f"trim=end_frame={arguments.frames}")
        source = footage.write(
            footage.to_and_fro(frames, arguments.frames), folder / "in.mp4", CAMERA
        )
        if arguments.only != "batch":
            print(resume(source, folder))
        if arguments.only != "resume":
            print(batch(source, folder, arguments.clips))


if __name__ == "__main__":
    main()
