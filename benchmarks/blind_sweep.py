"""How often `--blur auto` finds a known blur in pictures that were then saved as JPEG.

    python benchmarks/blind_sweep.py [PICTURE_OR_CLIP ...]

With no arguments, the photographs bundled with scikit-image are used. A hit is the right kind,
the size within 15% and the angle within 5 degrees. Needs the `test` extra.
"""

import argparse
import io
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np
import skimage.data
from PIL import Image
from scipy.signal import fftconvolve

from tvideo.blur import psf
from tvideo.estimation.blind import BlurEstimate, estimate_blur

BUNDLED = "astronaut brick camera chelsea coffee coins grass gravel moon rocket"
SIZES = {
    "motion": (5, 10, 15, 20, 25, 30, 35, 40),
    "gaussian": (1, 1.5, 2, 3, 4, 6),
    "disk": (2, 3, 5, 8, 11, 15),
}
ANGLES_EACH = 4
FRAMES_OF_A_CLIP = 4
OUTCOMES = ("hit", "other kind", "none", "too small", "too large", "wrong angle")

Case = tuple[str, float, float]  # kind, size, angle


def frames_of(path: Path) -> list[np.ndarray]:
    with av.open(f"file:{path.resolve()}") as file:
        count = sum(1 for _ in file.decode(video=0))
    chosen = set(np.linspace(0, count - 1, FRAMES_OF_A_CLIP).astype(int))
    with av.open(f"file:{path.resolve()}") as file:
        frames = enumerate(file.decode(video=0))
        return [frame.to_ndarray(format="rgb24") for index, frame in frames if index in chosen]


def cases(turn: float) -> Iterator[Case]:
    """Each source has its own `turn`, from 0 to 1, so that together they cover all angles."""
    for length in SIZES["motion"]:
        for step in range(ANGLES_EACH):
            yield "motion", length, 180 * (step + turn) / ANGLES_EACH
    for kind in ("gaussian", "disk"):
        yield from ((kind, size, 0) for size in SIZES[kind])
    yield "none", 0, 0


def kernel_of(case: Case) -> np.ndarray:
    kind, size, angle = case
    if kind == "motion":
        return psf.motion(size, angle)
    return psf.gaussian(size) if kind == "gaussian" else psf.disk(size)


def degraded(
    frame: np.ndarray, kernel: np.ndarray, noise: float, quality: int, rng: np.random.Generator
) -> np.ndarray:
    blurred = fftconvolve(np.atleast_3d(frame), kernel[..., None], "valid", axes=(0, 1))
    pixels = np.clip(blurred + rng.normal(0, noise, blurred.shape), 0, 255).round()
    saved = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8).squeeze()).save(saved, "JPEG", quality=quality)
    return np.moveaxis(np.atleast_3d(Image.open(saved)), 2, 0) / np.float32(255)


def outcome(case: Case, found: BlurEstimate) -> str:
    kind, size, angle = case
    if found.kind != kind:
        return "none" if found.kind == "none" else "other kind"
    if abs(found.size - size) > 0.15 * size:
        return "too large" if found.size > size else "too small"
    if found.angle is not None and abs((found.angle - angle + 90) % 180 - 90) > 5:
        return "wrong angle"
    return "hit"


def print_table(tallies: dict[str, Counter]) -> None:
    print("| blur | cases | hit rate |", " | ".join(OUTCOMES[1:]), "|")
    print("|---" * (len(OUTCOMES) + 2) + "|")
    for name, tally in tallies.items():
        misses = " | ".join(str(tally[miss]) for miss in OUTCOMES[1:])
        print(f"| {name} | {tally.total()} | {tally['hit'] / tally.total():.0%} | {misses} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sources", nargs="*", type=Path, help="sharp pictures or clips")
    parser.add_argument("--noise", type=float, default=2, help="in 8-bit levels (default: 2)")
    parser.add_argument("--quality", type=int, default=85, help="of the JPEG (default: 85)")
    arguments = parser.parse_args()
    sources = [frames_of(path) for path in arguments.sources]
    sources = sources or [[getattr(skimage.data, name)()] for name in BUNDLED.split()]
    rng = np.random.default_rng(0)
    tallies: dict[str, Counter] = defaultdict(Counter)
    for index, frames in enumerate(sources):
        for case in cases(index / len(sources)):
            kernel = kernel_of(case)
            samples = [degraded(f, kernel, arguments.noise, arguments.quality, rng) for f in frames]
            name = "sharp" if case[0] == "none" else f"{case[0]} {case[1]:g}"
            tallies[name][outcome(case, estimate_blur(samples))] += 1
    for kind in SIZES:
        parts = [tally for name, tally in tallies.items() if name.startswith(kind)]
        tallies[f"all {kind}"] = sum(parts, Counter())
    print_table(tallies)


if __name__ == "__main__":
    main()
