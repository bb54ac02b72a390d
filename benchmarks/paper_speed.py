"""Time golub-kahan on the paper's video example against PyLops' LSQR.

    python benchmarks/paper_speed.py [FOLDER]

FOLDER holds xylophone.mp4, and by default is $TVIDEO_DATA/paper. tvideo's time is that of the
whole `restore` call, in which it also finds the weight and the number of steps; LSQR is handed
both. Both work in float32.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import measuring_data
import numpy as np
import pylops
from paper_tables import original, snr

import tvideo
from tvideo.blur import psf

MODEL = {"boundary": "zero", "relative_noise": 1e-3, "quiet": True}
KERNELS = {"gaussian:2,3": psf.gaussian(2, 3), "disk:4": psf.disk(4)}


def fastest(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The least time of several runs, so that imports and other programs do not count."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def lsqr(planes: np.ndarray, kernel: np.ndarray, weight: float, steps: int) -> np.ndarray:
    centre = (kernel.shape[0] // 2, kernel.shape[1] // 2)
    blur = pylops.signalprocessing.Convolve2D(
        planes.shape, kernel.astype(np.float32), offset=centre, dtype="float32"
    )
    settings = {"damp": weight**0.5, "niter": steps, "atol": 0, "btol": 0, "calc_var": False}
    return pylops.lsqr(blur, planes.ravel(), **settings)[0].reshape(planes.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time golub-kahan against PyLops' LSQR.")
    parser.add_argument("folder", nargs="?", type=Path, help="holds xylophone.mp4")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the best counts")
    arguments = parser.parse_args()
    sharp = original(arguments.folder or measuring_data.find("paper"), "xylophone")
    print(f"{'blur':13} {'path':10} steps  tvideo s (SNR dB)  PyLops s (SNR dB)   ratio")
    for name, kernel in KERNELS.items():
        blurred = tvideo.degrade(sharp, name, **MODEL)
        restore = partial(tvideo.restore, blurred, name, method="golub-kahan", **MODEL)
        ours, our_time = fastest(restore, arguments.repeats)
        planes = np.ascontiguousarray(np.moveaxis(blurred, -1, 1))
        peer = partial(lsqr, planes, kernel, ours.report.weight, ours.report.steps)
        theirs, their_time = fastest(peer, arguments.repeats)
        print(
            f"{name:13} {ours.report.path:10} {ours.report.steps:5} "
            f"{our_time:9.3f} ({snr(ours.video, sharp):6.2f}) "
            f"{their_time:9.3f} ({snr(np.moveaxis(theirs, 1, -1), sharp):6.2f}) "
            f"{their_time / our_time:6.1f}x",
            flush=True,
        )


if __name__ == "__main__":
    main()
