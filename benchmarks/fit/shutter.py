"""Count how often motion blur is found in drawn clips, and how exact the shutter is.

    python -m benchmarks.fit.shutter [--wallpapers FOLDER] [--clips N]

The clips are drawn as those of the networks' training are, from another seed: with jolts,
stabilising, darkness, titles and editing. A third of them have a shutter that does not smear.
"""

import argparse
from pathlib import Path

import numpy as np

from training.clips import Mix, Shoot
from training.photographs import packaged_photographs
from training.textures import Textures
from tvideo.estimation import scan
from tvideo.estimation.timeline import timeline_of

FRAMES, PLAIN_SMEAR = 10, 8  # pixels
MIX = Mix((1.3, 2.7, 3.4), slow=0, fixed=0.15, instant=1 / 3, plain=0.4, calm=0.5)


def measured(textures: Textures, random: np.random.Generator) -> list[float]:
    """Return a new clip's true shutter, its longer smears, and the shutter that is found."""
    shoot, times = Shoot(textures, random, FRAMES, MIX, with_sharp=False), np.arange(FRAMES) * 1.0
    lumas = [picture.luma for picture in shoot.recorded(random, defocus_chance=0.2).blurred]
    records = np.array(list(scan.records(lumas, slice(0, FRAMES), scan.timetable(times))))
    return [
        shoot.shutter,
        shoot.longer_smears,
        np.median(timeline_of(records, times, None).shutter),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Count how often motion blur is found.")
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    parser.add_argument("--clips", type=int, default=90)
    given = parser.parse_args()
    textures = Textures(packaged_photographs(given.wallpapers).values())
    random = np.random.default_rng(12345)
    true, smear, found = np.transpose([measured(textures, random) for _ in range(given.clips)])
    plain = smear > PLAIN_SMEAR
    for name, kind in (("no smear", true == 0), (f"smears over {PLAIN_SMEAR} pixels", plain)):
        print(
            f"Of {kind.sum()} clips with {name}, {np.sum(found[kind] > 0)} are taken for smeared."
        )
    shares = np.percentile((found / true.clip(0.01))[plain & (found > 0)], [10, 50, 90]).round(2)
    print(f"Found over true shutter, at the 10th, 50th and 90th percentile: {shares}")


if __name__ == "__main__":
    main()
