"""Compare one frame, one region and one still with the whole job, all with no other options.

    python benchmarks/parts.py [BLURRED SHARP] [--at FRAME...]

Figures are PSNR in dB against the sharp twin. The region is the middle ninth of the picture, and
is measured inside its blended edge, over all frames.
"""

import argparse
import tempfile
from pathlib import Path

import footage
import measuring_data
import numpy as np

import tvideo

EDGE = 8  # pixels


def compare(blurred: Path, twin: Path, numbers: list[int], target: Path) -> None:
    sharp, times = footage.read(twin), tvideo.open_video(blurred).time.values

    def restored(**options: object) -> np.ndarray:
        tvideo.restore_file(blurred, target, overwrite=True, quiet=True, **options)
        return np.load(target)

    whole = restored()
    for number in numbers:
        own = slice(number, number + 1)
        alone = restored(frames=own)
        tvideo.still(blurred, target, times[number] - times[0], overwrite=True, quiet=True)
        scores = (footage.psnr(each, sharp[own]) for each in (whole[own], alone, np.load(target)))
        line = "whole job {:.2f}, --frames {:.2f}, still {:.2f}".format(*scores)
        print(f"{blurred.stem} frame {number}: {line}", flush=True)
    height, width = (side // 3 for side in sharp.shape[1:3])
    inside = np.s_[:, height + EDGE : 2 * height - EDGE, width + EDGE : 2 * width - EDGE]
    region = restored(region=(width, height, width, height))
    scores = (footage.psnr(each[inside], sharp[inside]) for each in (whole, region))
    print(blurred.stem, "middle: whole job {:.2f}, --region {:.2f}".format(*scores), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="*", type=Path, help="default: two under $TVIDEO_DATA")
    parser.add_argument("--at", nargs="+", type=int, default=[15, 45], metavar="FRAME")
    arguments = parser.parse_args()
    names = (f"real/walk{n}{suffix}.mp4" for n in (1, 2) for suffix in ("", ".sharp"))
    clips = arguments.clips or list(map(measuring_data.find, names))
    with tempfile.TemporaryDirectory() as folder:
        for blurred, twin in zip(clips[::2], clips[1::2], strict=True):
            compare(blurred, twin, arguments.at, Path(folder, "result.npy"))


if __name__ == "__main__":
    main()
