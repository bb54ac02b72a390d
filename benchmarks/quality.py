"""Measure what tvideo gains on any sharp clips, over several blurs and codecs.

    python benchmarks/quality.py [CLIP...] [--methods adaptive tv golub-kahan]

Each clip is shrunk, which makes it sharp and clean; then blurred, given noise and compressed.
tvideo is told the blur and nothing else. The peer is scikit-image's Wiener filter, tuned against
the original. Figures are PSNR in dB, borders included; each method's is its gain on the peer.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import footage
import measuring_data
import numpy as np

import tvideo
from tvideo.media.kernels import parse_blur
from tvideo.options import Options

CLIPS = "real/walk1.sharp.mp4", "real/walk2.sharp.mp4", "paper/xylophone.mp4"


class Damage(NamedTuple):
    blur: str
    noise: float  # in 8-bit levels
    encoder: str = ""
    told: str = ""  # the blur that tvideo and the peer are given, if it is not the true one
    saved_losslessly: bool = False

    def __str__(self) -> str:
        encoder = self.encoder.split(" -x265-params")[0] or "lossless"
        rest = f", told {self.told}" * bool(self.told) + ", then .npy" * self.saved_losslessly
        return f"{self.blur} noise {self.noise:g} {encoder}{rest}"


DAMAGES = (
    Damage("gaussian:1.2", 1),
    Damage("gaussian:3", 4),
    Damage("disk:2.5", 3),
    Damage("motion:13,25", 1.5),
    Damage("disk:5", 1.5, "libx264 -crf 20"),
    Damage("gaussian:1.7", 1, "libx265 -crf 22 -x265-params log-level=none"),
    Damage("motion:9,110", 1, "libvpx-vp9 -crf 24 -b:v 0"),
    Damage("disk:3", 1, "mpeg4 -q:v 3"),
    Damage("gaussian:2.4", 2, "mjpeg -q:v 3 -color_range pc"),
    Damage("motion:11,160", 1, "libx264 -crf 24", saved_losslessly=True),
    Damage("disk:4", 1, "libx264 -crf 18", told="disk:4.6"),
    Damage("gaussian:2", 2, told="gaussian:1.7"),
)


def kernel_of(blur: str) -> np.ndarray:
    return parse_blur(blur, Options(), 3).kernel


def measure(scene: np.ndarray, damage: Damage, methods: list[str]) -> Iterator[float]:
    """The input's PSNR and the peer's; then each method's gain, and its worst frame's."""
    blurred, sharp = footage.filmed(scene, kernel_of(damage.blur), damage.noise)
    told = damage.told or damage.blur
    with tempfile.TemporaryDirectory() as folder:
        source: Path | np.ndarray = blurred
        if damage.encoder:
            file = footage.write(blurred, Path(folder, "blurred.mkv"), damage.encoder)
            blurred = footage.read(file)
            source = blurred if damage.saved_losslessly else file
        kernel = kernel_of(told)
        balance = footage.best_balance(blurred, sharp, kernel)
        peer = footage.psnr(footage.wiener(blurred, kernel, balance), sharp)
        yield from (footage.psnr(blurred, sharp), peer)
        for method in methods:
            result = tvideo.restore(source, told, method=method, quiet=True).video
            if not isinstance(result, np.ndarray):
                result = np.moveaxis(result.values, 1, -1)
            shares = footage.frame_errors(result, sharp) / footage.frame_errors(blurred, sharp)
            yield from (footage.psnr(result, sharp) - peer, -10 * np.log10(shares.max()))


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure what tvideo gains on sharp clips.")
    parser.add_argument("clips", nargs="*", type=Path, help="default: three under $TVIDEO_DATA")
    parser.add_argument("--methods", nargs="+", default=["adaptive"])
    parser.add_argument("--start", type=int, default=0, help="the first frame used")
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--width", type=int, default=400, help="to shrink to")
    arguments = parser.parse_args()
    clips = arguments.clips or [measuring_data.find(name) for name in CLIPS]
    cut = f"trim=start_frame={arguments.start}:end_frame={arguments.start + arguments.frames}"

    def show(name: str, row: np.ndarray) -> None:
        gains = "".join(f"  {a:+10.2f} ({b:+5.2f})" for a, b in row[2:].reshape(-1, 2))
        print(f"{name[:66]:66} {row[0]:6.2f} {row[1]:6.2f}{gains}", flush=True)

    print("In brackets: the least gain of any frame on the input.")
    print(f"{'':66}  input   peer" + "".join(f"{name:>20}" for name in arguments.methods))
    rows = []
    for clip in clips:
        scene = footage.read(clip, cut, f"scale={arguments.width}:-2:flags=area")
        for damage in DAMAGES:
            rows.append(np.fromiter(measure(scene, damage, arguments.methods), float))
            show(f"{clip.stem[:8]} {damage}", rows[-1])
    table = np.array(rows)
    compressed = np.array([bool(damage.encoder) for damage in DAMAGES] * len(clips))
    show("mean, lossless", table[~compressed].mean(axis=0))
    show("mean, compressed", table[compressed].mean(axis=0))
    show("mean", table.mean(axis=0))
    show("least", table.min(axis=0))


if __name__ == "__main__":
    main()
