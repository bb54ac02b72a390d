"""Fit the empirical constants behind the weights of `adaptive` and `tv` to drawn clips.

    python -m benchmarks.fit.weight_rule [--clips N] [--steps N] [--wallpapers FOLDER]

They are `Correction` in tvideo/methods/windowed/spectral/weights.py and `Tuning` in
tvideo/estimation/noise.py. Each is printed beside the value in use, and nothing is written.

A clip's loss is the dB by which its linear restoration falls short of that with the best weight
for every slice. The correction is fitted first, from zero. Then all constants are fitted together,
the tuning from the values in use and with a weak pull towards them: many hardly change the loss.
A third of the clips are kept out of the fit. Seeded. Needs the `training` extra.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, fields
from itertools import islice
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
from scipy import fft, optimize, signal

from training.camera import recorded_in_colour
from training.photographs import packaged_photographs
from training.scenes import Scene
from training.textures import Textures
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.estimation import noise
from tvideo.estimation.spectra import Patches, gradient_power
from tvideo.methods.windowed.spectral import weights
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.layout import channel_slices
from tvideo.methods.windowed.spectral.padding import PaddedTile

FRAMES, SHAPE = 8, (128, 160)
MARGIN = 20  # pixels of scene past the frame's edges
TAKES = 3  # of each scene, through different lenses and cameras
LOG_WEIGHTS = np.arange(-14, 8.1, 0.5)
PULL = 0.005  # the dB that it costs to change a constant of the tuning by a factor of e
CORRECTION, TUNING = np.array(astuple(weights.CORRECTION)), np.array(astuple(noise.TUNING))
LEAST_TUNING = np.array([field.name == "fading_limit" for field in fields(noise.Tuning)], float)


@dataclass(frozen=True)
class Case:
    """One window. `errors` is (slice, weight): the true squared error at each of `LOG_WEIGHTS`."""

    patches: Patches
    covariance: np.ndarray
    errors: np.ndarray

    def loss(self) -> float:
        """Return the dB that the rule's weights lose to the best ones."""
        chosen = np.log(weights.WeightRule(self.patches)(self.covariance).weights).ravel()
        rows = zip(chosen, self.errors, strict=True)
        error = sum(np.interp(weight, LOG_WEIGHTS, errors) for weight, errors in rows)
        return 10 * np.log10(error / self.errors.min(axis=1).sum())


def draw_cases(textures: Textures, random: np.random.Generator) -> Iterator[Case]:
    padded = SHAPE[0] + 2 * MARGIN, SHAPE[1] + 2 * MARGIN
    inside = np.s_[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    while True:
        scene = Scene(textures, random, padded, 0.1 * 80 ** random.random())
        sharp = np.stack(
            [scene.stored(scene.exposed(time - FRAMES // 2).light) for time in range(FRAMES)]
        )
        for _ in range(TAKES):
            sigma, angle = 0.8 * 4 ** random.random(), random.uniform(0, 180)
            kernels = psf.gaussian(sigma), psf.disk(2 * sigma), psf.motion(5 * sigma, angle)
            kernel = kernels[random.integers(3)]
            blurred = np.stack([cv2.filter2D(frame, -1, kernel) for frame in sharp])[inside]
            levels = recorded_in_colour(blurred, random)
            yield measured(kernel, sharp[inside], levels / 255 - blurred, levels)


def measured(kernel: np.ndarray, sharp: np.ndarray, added: np.ndarray, levels: np.ndarray) -> Case:
    """`added` is the noise and codec error in the 8-bit `levels`. All are (time, y, x, channel)."""
    block = np.ascontiguousarray(np.moveaxis(levels, -1, 1))
    design = Design(block.shape, block.dtype, Blur(kernel), 1, None)
    whole = PaddedTile((slice(0, SHAPE[0]), slice(0, SHAPE[1])), SHAPE, 0, design.blur)
    (covariance,) = design.measure_windows([slice(0, FRAMES)], whole, design.patches.corners, block)
    basis = design.rule(covariance).basis  # which no fitted constant changes
    taper = np.outer(*(signal.windows.tukey(length, 0.3) for length in SHAPE))

    def spectra(video: np.ndarray) -> np.ndarray:
        planes = np.moveaxis(video @ channel_slices(3).T, -1, 0).reshape(3, FRAMES, -1)
        slices = (basis @ (planes - planes.mean(axis=2, keepdims=True))).reshape(-1, *SHAPE)
        return fft.rfft2(slices * taper).reshape(len(slices), -1)

    # The error of a tapered scene is a sum over frequencies, so no solver has to run.
    frequencies = fft.fftfreq(SHAPE[0]), fft.rfftfreq(SHAPE[1])
    transfer = psf.transfer(kernel, *frequencies).ravel()
    damping = np.outer(weights.penalty(gradient_power(*frequencies)), np.exp(LOG_WEIGHTS))
    gain = (np.abs(transfer[:, None]) ** 2 + damping) ** -2
    scene, passed = spectra(sharp), spectra(added) * transfer.conj()
    errors = np.abs(scene) ** 2 @ (damping**2 * gain) + np.abs(passed) ** 2 @ gain
    errors -= 2 * (scene * passed.conj()).real @ (damping * gain)
    return Case(design.patches, covariance, errors)


def losses(cases: list[Case], correction: np.ndarray, tuning: np.ndarray) -> np.ndarray:
    with (
        mock.patch.object(weights, "CORRECTION", weights.Correction(*correction)),
        mock.patch.object(noise, "TUNING", noise.Tuning(*tuning)),
    ):
        return np.array([case.loss() for case in cases])


def minimised(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
) -> np.ndarray:
    """Return the point with the least sum of squared `residuals` that `steps` trials find."""
    # Ones are added, since the first step and the finite differences are relative to the point.
    found = optimize.least_squares(
        lambda x: residuals(start + x - 1), np.ones_like(start), diff_step=0.02, max_nfev=steps
    )
    return start + found.x - 1


def fit(cases: list[Case], steps: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the correction and the tuning after each stage of the fit."""

    def roots(correction: np.ndarray, tuning: np.ndarray) -> np.ndarray:
        return np.sqrt(losses(cases, correction, tuning).clip(0) / len(cases))

    def constants(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        correction, log_factors = np.split(x, [len(CORRECTION)])
        return correction, LEAST_TUNING + (TUNING - LEAST_TUNING) * np.exp(log_factors)

    alone = minimised(lambda x: roots(x, TUNING), 0 * CORRECTION, 2 * steps)
    together = minimised(
        lambda x: np.r_[roots(*constants(x)), np.sqrt(PULL) * x[len(CORRECTION) :]],
        np.r_[alone, 0 * TUNING],
        steps,
    )
    return {"correction fitted": (alone, TUNING), "all fitted": constants(together)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--clips", type=int, default=900)
    parser.add_argument("--steps", type=int, default=15)
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    drawn = draw_cases(
        Textures(packaged_photographs(arguments.wallpapers).values()), np.random.default_rng(0)
    )
    cases = list(islice(drawn, arguments.clips))
    count = len(cases) // TAKES * 2 // 3 * TAKES  # no scene is in both sets
    columns = {"in use": (CORRECTION, TUNING), "no correction": (0 * CORRECTION, TUNING)}
    columns |= fit(cases[:count], arguments.steps)

    print("| |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    names = [field.name for field in (*fields(weights.Correction), *fields(noise.Tuning))]
    rows = dict(zip(names, np.transpose([np.r_[each] for each in columns.values()]), strict=True))
    for name, part in {"fitted": cases[:count], "other": cases[count:]}.items():
        label = f"mean dB lost on the {len(part)} {name} clips"
        rows[label] = [losses(part, *each).mean() for each in columns.values()]
    for name, values in rows.items():
        print(f"| {name} |", " | ".join(f"{value:.3g}" for value in values), "|")


if __name__ == "__main__":
    main()
