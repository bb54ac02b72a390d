"""Fit the usual weight of golub-kahan and gmres: factor * (noise / contrast) ** power.

    python benchmarks/fit/usual_weight.py [CLIP...]

The constants are in tvideo/methods/global_krylov/noise.py. The pictures are a frame of each clip,
or else scikit-image's samples. With the periodic boundary, the expected error of the Tikhonov
solution from tvideo's guess is a sum over frequencies, so no solver runs and no noise is drawn.
"""

import argparse
from itertools import product

import numpy as np
import skimage
from scipy import fft, optimize

import tvideo
from tvideo.blur import psf
from tvideo.methods.global_krylov.noise import usual_weight

SAMPLES = ("astronaut", "camera", "coffee", "chelsea", "rocket")
KERNELS = (psf.gaussian(1.2), psf.gaussian(2.5), psf.disk(2), psf.disk(4), psf.motion(9, 30))
NOISES = np.array([0.5, 1, 2, 4, 8]) / 255
WEIGHTS = np.geomspace(1e-5, 3, 45)


def losses(picture: np.ndarray, kernel: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """For each noise level: noise / contrast, and the dB that each weight loses to the best."""
    power = np.abs(fft.fft2(picture, norm="ortho")) ** 2
    passed = np.abs(psf.transfer(kernel, *map(fft.fftfreq, picture.shape))) ** 2
    variance = ((passed * power).sum() - power[0, 0]) / picture.size
    # The solution is the data times conj(response) times this gain.
    gains = ((1 + weight) / (passed + weight) for weight in WEIGHTS)
    bias, spread = np.transpose(
        [(np.sum((1 - g * passed) ** 2 * power), np.sum(g**2 * passed)) for g in gains]
    )
    errors = [10 * np.log10(bias + noise**2 * spread) for noise in NOISES]
    ratios = NOISES / np.sqrt(variance + NOISES**2)
    return [(ratio, error - error.min()) for ratio, error in zip(ratios, errors, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the usual Tikhonov weight.")
    parser.add_argument("clips", nargs="*", help="sharp footage; default: scikit-image's samples")
    videos = [tvideo.open_video(clip) for clip in parser.parse_args().clips]
    pictures = [np.moveaxis(video[len(video) // 2].values, 0, -1) for video in videos]
    pictures = pictures or [getattr(skimage.data, name)() for name in SAMPLES]
    planes = [np.atleast_3d(skimage.img_as_float(picture)).mean(axis=2) for picture in pictures]
    halved = [skimage.transform.rescale(plane, 0.5) for plane in planes]  # sharp and clean
    cases = [case for pair in product(halved, KERNELS) for case in losses(*pair)]

    def mean_loss(rule) -> float:
        return float(np.mean([np.interp(np.log(rule(r)), np.log(WEIGHTS), db) for r, db in cases]))

    fit = optimize.minimize(
        lambda x: mean_loss(lambda ratio: np.exp(x[0]) * ratio ** x[1]), [0, 1], method="Powell"
    )
    print(f"{len(cases)} cases; the mean loss is against the best weight for each")
    print(f"fitted: {np.exp(fit.x[0]):.2f} * ratio ** {fit.x[1]:.2f}, loses {fit.fun:.2f} dB")
    print(f"tvideo's constants lose {mean_loss(usual_weight):.2f} dB")


if __name__ == "__main__":
    main()
