"""A sharp scene filmed through a random lens and camera, and restored without learning."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

import tvideo
from training.camera import recorded_in_colour
from training.draws import about, between
from training.loop import Example
from training.scenes import Scene
from training.textures import Textures
from tvideo.blur import psf
from tvideo.methods.learned.finishing import Finish, packed
from tvideo.methods.learned.grid_planes import GridPlanes
from tvideo.methods.learned.tracking import Flows, tracked
from tvideo.methods.learned.yuv_image import YuvImage

SHAPE = 176, 224
_MARGIN = 20  # pixels of scene past the frame's edges

Lens = Callable[[float], np.ndarray]
"""A function from a factor on a blur's size to its kernel."""


@dataclass(frozen=True)
class Take:
    """The sharp frames of a scene, the camera's blurred ones, and their initial estimates."""

    sharp: list[YuvImage]
    blurred: list[YuvImage]
    estimates: list[YuvImage]
    finish: Finish

    def example(self, number: int, flows: Flows, radius: int) -> Example:
        pictures = self.estimates.__getitem__, self.blurred.__getitem__
        views = tracked(*pictures, number, flows, self.finish.noise, radius)
        wanted = packed(self.sharp[number]) - packed(views.initial)
        return Example(*self.finish.planes(views), wanted / self.finish.unit)


def random_video(
    textures: Textures, random: np.random.Generator, count: int, shutter: float
) -> np.ndarray:
    """Return RGB frames of a scene, which goes on past the frame that `filmed` takes."""
    shape = SHAPE[0] + 2 * _MARGIN, SHAPE[1] + 2 * _MARGIN
    # Real footage is calmer than drawings. From busy scenes alone, a network learns to be linear.
    speed, calm = between(random, 0.08, 10), random.random() < 0.65
    scene = Scene(textures, random, shape, speed, calm)
    lights = (scene.exposed(n - count // 2, shutter, 4).light for n in range(count))
    return np.stack([scene.stored(light) for light in lights])


def varied(video: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return `video` randomly mirrored, recoloured and with less contrast."""
    frames = video[:, :: random.choice([-1, 1]), :: random.choice([-1, 1])]
    frames = frames[..., random.permutation(3)] if random.random() < 0.5 else frames
    return np.ascontiguousarray(frames.mean() + random.uniform(0.5, 1) * (frames - frames.mean()))


def filmed(scene: np.ndarray, random: np.random.Generator, is_linear: bool) -> Take:
    """Blur and record a scene, and restore it by `adaptive` if `is_linear`, or else by `tv`."""
    is_grey = random.random() < 0.12
    if is_grey:
        scene = scene[..., 1:2].repeat(3, axis=3)
    is_estimate = random.random() < 0.3
    told, kernels = _kernels(random, len(scene), 0.85 if is_estimate else 0.12)
    gamma = 2.2 if random.random() < (0.4 if is_estimate else 0.12) else 1
    inside = np.s_[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    light = [cv2.filter2D(f**gamma, -1, k[::-1, ::-1]) for f, k in zip(scene, kernels, strict=True)]
    levels = recorded_in_colour(np.stack(light)[inside].clip(0) ** (1 / gamma), random)
    levels = levels[..., 1:2] if is_grey else levels
    method = "adaptive" if is_linear else "tv"
    result = tvideo.restore(levels, told, method=method, axes="tyxc", quiet=True)
    report = result.report
    # In a long video these are estimated on other frames, so they are perturbed here.
    weight, noise = report.weight * about(random, 0.3), about(random, 0.15)
    white = np.sqrt(max(report.noise**2 - report.codec_noise**2, 0))
    noises = noise * white, noise * report.codec_noise
    finish = Finish(told, weight, *noises, is_estimate, is_linear)

    load = GridPlanes(SHAPE, None, 1).load
    videos = scene[inside], levels, result.video.clip(0, 1)
    sharp, blurred, estimates = (list(map(load, np.moveaxis(each, 3, 1))) for each in videos)
    return Take(sharp, blurred, estimates, finish)


def _kernels(
    random: np.random.Generator, count: int, mismatch: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the kernel that the method is given, and each frame's true kernel.

    `mismatch` is the probability that they differ.
    """
    kind = random.choice(4, p=[0.32, 0.34, 0.1, 0.24])
    sigma = float(np.exp(random.triangular(np.log(0.6), np.log(1.7), np.log(4.8))))
    angle, path = random.uniform(0, 180), _shaken_path(random)
    lenses: list[Lens] = [
        lambda factor: psf.gaussian(factor * sigma),
        lambda factor: psf.disk(2 * factor * sigma),
        lambda factor: psf.motion(5 * factor * sigma, angle),
        lambda factor: _traced(1.5 * factor * sigma * path),
    ]
    told = lenses[kind](1)
    if random.random() > mismatch:
        return told, [told] * count
    factors = np.full(count, about(random, 0.12 if kind < 2 else 0.05))
    if random.random() < 0.3:  # the focus is moving
        factors *= about(random, 0.25) ** np.linspace(-1, 1, count)
    if kind < 2 and random.random() < 0.4:  # a disk taken for a Gaussian, or the reverse
        kind = 1 - kind
    softness = random.uniform(0.1, 0.7)
    true = (np.pad(lenses[kind](factor), 2) for factor in factors)
    return told, [cv2.GaussianBlur(kernel, (5, 5), softness) for kernel in true]


def _shaken_path(random: np.random.Generator) -> np.ndarray:
    """Return points (y, x) of a smooth random curve, with mean 0 and root mean square 1."""
    time, waves = np.linspace(0, 1, 400)[:, None, None], np.arange(1, 7)[:, None]
    amplitudes = random.normal(size=(6, 2)) / waves ** random.uniform(1, 2.2)
    path = np.sum(amplitudes * np.sin(3 * waves * time + random.uniform(0, 7, (6, 2))), axis=1)
    path -= path.mean(axis=0)
    return path / np.sqrt(np.square(path).sum(axis=1).mean())


def _traced(path: np.ndarray) -> np.ndarray:
    radius = int(np.abs(path).max()) + 2
    rows, columns = (1 - np.abs(path.T[..., None] - np.arange(-radius, radius + 1))).clip(0)
    return psf.normalised(rows.T @ columns)
