"""Time the command from MP4 to MP4 beside ffmpeg, as ratios from one run.

    python benchmarks/speed.py [SHARP_CLIP HANDHELD_CLIP [given] [handheld] [sharp] [growth]]
        [--twins BLURRED SHARP]...

Everyone encodes with x264 at `veryfast` and CRF 16, and start-up counts. The 1080p footage is four
copies of the sharp clip. ffmpeg's `deconvolve` works on RGB planes and is told the blur; its one
parameter is tuned against the original, outside its time. The gain of each effort is
measured on the clips that `--twins` names.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import footage
import machine
import measuring_data
import numpy as np
from PIL import Image

from tvideo.blur import psf

BLUR, KERNEL = "--blur=gaussian:2", psf.gaussian(2)
ENCODER = "-c:v", "libx264", "-preset", "veryfast", "-crf", 16, "-pix_fmt", "yuv420p"
CAMERA = "libx264 -preset veryfast -crf 18"


@dataclass(frozen=True)
class Bench:
    sharp_clip: Path
    handheld_clip: Path
    twins: list[list[Path]]
    folder: Path

    @property
    def target(self) -> Path:
        return self.folder / "out.mp4"

    def seconds(self, work: Callable[[], object]) -> float:
        self.target.unlink(missing_ok=True)
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    def restore(self, source: Path, *options: str, run: Callable = machine.command) -> float:
        call = "restore", source, self.target, "--preset=veryfast", "--crf=16", *options
        return self.seconds(partial(run, *call))

    def transcode(self, source: Path) -> float:
        return self.seconds(partial(footage.ffmpeg, "-i", source, *ENCODER, self.target))

    def deconvolve(self, source: Path, noise: float, *limit: object) -> float:
        canvas = np.zeros(footage.read(source, "trim=end_frame=1").shape[1:3], np.uint8)
        top, left = (n // 2 - len(KERNEL) // 2 for n in canvas.shape)
        canvas[top : top + len(KERNEL), left : left + len(KERNEL)] = KERNEL / KERNEL.max() * 255
        Image.fromarray(canvas).convert("RGB").save(impulse := self.folder / "impulse.png")
        graph = f"[0]format=gbrp[a];[1]format=gbrp[b];[a][b]deconvolve=impulse=first:noise={noise}"
        call = "-i", source, "-i", impulse, "-lavfi", graph, *ENCODER, *limit, self.target
        return self.seconds(partial(footage.ffmpeg, *call))


def show(name: str, seconds: float, remark: str = "") -> None:
    print(f"  {name:32}{seconds:7.1f} s  {remark}", flush=True)


def blurred_1080p(bench: Bench, count: int = 192) -> tuple[Path, np.ndarray]:
    """Return the file, and its sharp frames."""
    quarter = footage.read(bench.sharp_clip, f"trim=end_frame={count}", "scale=968:548:flags=area")
    scene = np.tile(footage.to_and_fro(quarter, count), (1, 2, 2, 1))
    blurred, sharp = footage.filmed(scene, KERNEL, noise=1)
    return footage.write(blurred, bench.folder / "blurred.mp4", CAMERA), sharp


def handheld_clip(bench: Bench, size: str, count: int = 100) -> Path:
    frames = footage.read(bench.handheld_clip, f"trim=end_frame={count}", f"scale={size}")
    return footage.write(footage.to_and_fro(frames, count), bench.folder / "handheld.mp4", CAMERA)


def sharp_1080p(bench: Bench, count: int = 600) -> Path:
    graph = "scale=960:540,split[a][b];[a][b]hstack,split[a][b];[a][b]vstack"
    looped = "-stream_loop", -1, "-i", f"file:{bench.sharp_clip}", "-an", "-frames:v", count
    footage.ffmpeg(*looped, "-vf", graph, *ENCODER, file := bench.folder / "sharp.mp4")
    return file


def given(bench: Bench) -> None:
    source, sharp = blurred_1080p(bench)

    def psnr(file: Path) -> float:
        result = footage.read(file)
        return footage.psnr(result, sharp[: len(result)])

    def trial(noise: float) -> float:
        bench.deconvolve(source, noise, "-frames:v", 1)
        return psnr(bench.target)

    print(f"{len(sharp)} frames of 1080p, {BLUR}: {psnr(source):.2f} dB")
    peer = bench.deconvolve(source, max((0.003, 0.01, 0.03, 0.1), key=trial))
    show("deconvolve", peer, f"{psnr(bench.target):.2f} dB")
    for name, work in {
        "--method adaptive": partial(bench.restore, source, BLUR, "--method=adaptive"),
        "the default method": partial(bench.restore, source, BLUR),
        "a bare transcode": partial(bench.transcode, source),
    }.items():
        seconds = work()
        show(name, seconds, f"{psnr(bench.target):.2f} dB, {peer / seconds:.2f} times as fast")


def handheld(bench: Bench) -> None:
    print("100 frames of handheld 540p")
    source, seconds = handheld_clip(bench, "960:540"), {}
    show("deconvolve", peer := bench.deconvolve(source, 0.01))
    for effort in ("fast", "normal", "best"):
        seconds[effort] = bench.restore(source, f"--effort={effort}")
        gain = f", {gained(bench, effort):+.2f} dB" if bench.twins else ""
        show(
            f"--effort {effort}",
            seconds[effort],
            f"{seconds[effort] / peer:.2f} times as long{gain}",
        )
    print("the same at 1080p, and so under twice the smear")
    source, peaks = handheld_clip(bench, "1920:1080"), []
    large = bench.restore(source, run=lambda *call: peaks.append(machine.peak_bytes(*call)))
    ratio = large / seconds["normal"]
    show("no options", large, f"{ratio:.2f} times as long, {peaks[0] / 1e9:.2f} GB")


def gained(bench: Bench, effort: str) -> float:
    """Return the mean gain of a frame in dB, over the clips that have sharp twins."""
    gains, result = [], bench.folder / "out.npy"
    for blurred, twin in bench.twins:
        machine.command("restore", blurred, result, f"--effort={effort}", "--overwrite")
        sharp = footage.read(twin)
        before, after = (
            footage.frame_errors(v, sharp) for v in (footage.read(blurred), np.load(result))
        )
        gains.append(np.mean(10 * np.log10(before / after)))
    return float(np.mean(gains))


def sharp(bench: Bench) -> None:
    print("600 sharp frames of 1080p")
    source = sharp_1080p(bench)
    show("a bare transcode", peer := bench.transcode(source))
    seconds = bench.restore(source)
    show("no options", seconds, f"{seconds / peer:.2f} times as long")


def growth(bench: Bench) -> None:
    print(f"ffmpeg's test pattern, {BLUR}, the default method")
    first = None
    for size, count in (("480x270", 100), ("480x270", 1000), ("960x540", 100)):
        seconds = bench.restore(footage.pattern(bench.folder / "pattern.mp4", size, count), BLUR)
        first = first or seconds
        show(f"{count} frames of {size}", seconds, f"{seconds / first:.2f} times as long")


def main() -> None:
    parts = {part.__name__: part for part in (given, handheld, sharp, growth)}
    parser = argparse.ArgumentParser(description="Time the command beside ffmpeg.")
    parser.add_argument("sharp_clip", nargs="?", type=Path, help="default: under $TVIDEO_DATA")
    parser.add_argument("handheld_clip", nargs="?", type=Path, help="with motion blur")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument(
        "--twins", nargs=2, type=Path, action="append", default=[], metavar=("BLURRED", "SHARP")
    )
    arguments = parser.parse_args()
    sharp_clip = arguments.sharp_clip or measuring_data.find("clips/flower.mp4")
    handheld_clip = arguments.handheld_clip or measuring_data.find("real/walk1.mp4")
    print(machine.hardware())
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts:
            parts[name](Bench(sharp_clip, handheld_clip, arguments.twins, Path(folder)))


if __name__ == "__main__":
    main()
