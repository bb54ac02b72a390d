"""Check the two thresholds that decide whether a shot has motion blur, and the shutter found.

    python -m benchmarks.fit.shutter [--wallpapers FOLDER] [--clips N]

Drawn clips move, and are sharp, blurred by a lens, or smeared. For each pair of thresholds, it
prints how many of the first two kinds are taken for smeared, and how many of the third are found.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from training.camera import recorded
from training.scenes import Scene
from training.textures import Textures
from tvideo.blur import psf
from tvideo.estimation import scan, shutter

SHAPE, FRAMES = (240, 320), 10


def measured(textures: Textures, random: np.random.Generator, kind: int) -> list[float]:
    """Return a new clip's true shutter, and what `shutter.deepest_dip` finds."""
    scene = Scene(textures, random, SHAPE, float(np.exp(random.uniform(1.3, 3.2))))
    exposure = random.uniform(0.35, 1) if kind == 2 else 0
    frames = [scene.exposed(time - FRAMES // 2, exposure, 15) for time in range(FRAMES)]
    if kind == 1:
        kernel = psf.disk(random.uniform(2, 6))
        frames = [cv2.filter2D(frame, -1, kernel) for frame in frames]
    lumas = recorded(np.stack(frames), random).astype(np.float32)
    records = np.array(list(scan.records(lumas, slice(0, FRAMES), np.arange(FRAMES))))
    curve = shutter.mean_echo(records["echo"], records["echo_weight"])
    return [exposure, *shutter.deepest_dip(curve)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Check the thresholds of the shutter's estimate.")
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    parser.add_argument("--clips", type=int, default=150)
    given = parser.parse_args()
    textures, random = Textures(given.wallpapers), np.random.default_rng(0)
    rows = [measured(textures, random, number % 3) for number in range(given.clips)]
    true, found, dip, rise = np.transpose(rows)
    print(f"Of {np.sum(true == 0)} clips with no smear, and of {np.sum(true > 0)} with one:")
    for least_dip in shutter.LEAST_DIP * np.array([0.5, 1, 1.5]):
        for least_rise in shutter.LEAST_RISE * np.array([0.5, 1, 1.5]):
            taken = (dip > least_dip) & (rise > least_rise)
            counts = np.sum(taken & (true == 0)), np.sum(taken & (true > 0))
            print("  dip {:.3f}, rise {:.2f}: {:3} and {:3}".format(least_dip, least_rise, *counts))
    taken = (dip > shutter.LEAST_DIP) & (rise > shutter.LEAST_RISE) & (true > 0)
    shares = np.percentile(found[taken] / true[taken], [5, 50, 95]).round(2)
    print(f"Found over true shutter, at the 5th, 50th and 95th percentile: {shares}")


if __name__ == "__main__":
    main()
