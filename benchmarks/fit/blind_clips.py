"""Short grey clips of known blur, to which `blind.py` fits the blind estimate."""

import cv2
import numpy as np

from training.camera import through_h264
from training.textures import SIDE, write_text
from tvideo.blur import psf
from tvideo.estimation.blind.candidate import SHARP, Candidate

_MARGIN = 32  # pixels of scene beyond the frame
_FRAMES = 3


def draw_clip(
    textures: list[np.ndarray], random: np.random.Generator, shape: tuple[int, int]
) -> tuple[np.ndarray, Candidate]:
    """One or two 8-bit frames of at most `shape`, and the blur of their sharpest part."""
    blur = _blur(random)
    scene = _scene(textures, random, (shape[0] + 2 * _MARGIN, shape[1] + 2 * _MARGIN))
    gamma = 2.2 if random.random() < 0.5 else 1.0
    light = scene.clip(0, 1) ** gamma
    if gamma > 1 and random.random() < 0.25:  # highlights that the sensor clips
        light *= 1 + random.uniform(1, 6) * (light - 0.55).clip(0)
    picture = _blurred(light, blur).clip(0, 1) ** (1 / gamma)
    if random.random() < 0.08:
        shape = tuple(2 * int(random.integers(16, 64)) for _ in shape)
    step, size = random.normal(0, 2, 2), (shape[1], shape[0])
    shifts = [np.c_[np.eye(2), time * step - _MARGIN] for time in range(_FRAMES)]
    frames = np.stack([cv2.warpAffine(picture, by, size, flags=cv2.INTER_CUBIC) for by in shifts])
    return _recorded(frames, random), blur


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _blur(random: np.random.Generator) -> Candidate:
    """Mild blurs are drawn more often, being both commoner and harder."""
    kind, mild = random.random(), random.random() < 0.5
    if kind < 0.38:
        return SHARP
    if kind < 0.6:
        return Candidate("gaussian", _log_uniform(random, 1.05, 2.5 if mild else 7))
    if kind < 0.82:
        return Candidate("disk", _log_uniform(random, 2, 5 if mild else 16))
    return Candidate(
        "motion", _log_uniform(random, 4.5, 20 if mild else 60), random.uniform(0, 180)
    )


def _blurred(picture: np.ndarray, blur: Candidate) -> np.ndarray:
    if blur.kind == "none":
        return picture
    if blur.kind == "gaussian":
        return cv2.GaussianBlur(picture, (0, 0), blur.size)
    kernel = psf.disk(blur.size) if blur.kind == "disk" else psf.motion(blur.size, blur.angle)
    return cv2.filter2D(picture, -1, kernel)


def _scene(
    textures: list[np.ndarray], random: np.random.Generator, shape: tuple[int, int]
) -> np.ndarray:
    """A picture that is sharp throughout, in one plane of focus, or on one subject."""
    scene, kind = _crop(textures, random, shape), random.random()
    if kind < 0.2:
        depth = np.abs(_field(random, shape) - random.normal(0, 0.5)) * random.uniform(1, 4) - 0.3
        for level, sigma in enumerate((1, 2, 4)):
            scene = scene + (depth - level).clip(0, 1) * (
                cv2.GaussianBlur(scene, (0, 0), sigma) - scene
            )
    elif kind < 0.45:
        background = _blurred(_crop(textures, random, shape), _blur(random).scaled(1.5))
        field = _field(random, shape)
        inner = field[_MARGIN:-_MARGIN:4, _MARGIN:-_MARGIN:4]
        subject = field > np.quantile(inner, 1 - _log_uniform(random, 0.03, 0.5))
        opacity = cv2.GaussianBlur(subject.astype("f4"), (0, 0), _log_uniform(random, 0.7, 3))
        scene = background + opacity * (scene - background)
    if random.random() < 0.15:  # a camera's own sharpening
        scene = scene + random.uniform(0.2, 1) * (scene - cv2.GaussianBlur(scene, (0, 0), 1.2))
    contrast = _log_uniform(random, 0.1, 1) if random.random() < 0.2 else 1
    return scene.mean() + contrast * (scene - scene.mean())


def _crop(
    textures: list[np.ndarray], random: np.random.Generator, shape: tuple[int, int]
) -> np.ndarray:
    """The busiest of a few, as a picture with nothing sharp in it has no blur to be told."""
    zoom = random.uniform(0.85, 1.25)
    rows, columns = (min(int(length / zoom), SIDE) for length in shape)

    def anywhere() -> np.ndarray:
        top, left = random.integers(SIDE - rows + 1), random.integers(SIDE - columns + 1)
        return textures[random.integers(len(textures))][top : top + rows, left : left + columns]

    parts = [anywhere() for _ in range(random.integers(2, 4))]
    part = max(parts, key=lambda part: cv2.Laplacian(part, -1)[_MARGIN:-_MARGIN:3].std())
    crop = cv2.resize(part, shape[::-1], interpolation=cv2.INTER_CUBIC)
    if random.random() < 0.05:  # a page of print
        crop = 0.5 + 0.2 * (crop - 0.5)
        write_text(crop, random, int(random.integers(10, 50)))
        crop = cv2.GaussianBlur(crop, (0, 0), random.uniform(0.3, 0.7))
    return crop


def _field(random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Smooth random values of about unit deviation."""
    coarse = random.standard_normal((random.integers(3, 7), random.integers(3, 8)), np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def _recorded(frames: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """With noise, and then as H.264, as a JPEG or as they are."""
    noise, storage = random.standard_normal(frames.shape, np.float32), random.random()
    if random.random() < 0.3:  # demosaicking leaves noise coarser than a pixel
        noise = 1.8 * np.stack([cv2.GaussianBlur(frame, (0, 0), 0.6) for frame in noise])
    noise *= _log_uniform(random, 0.2, 4) if storage < 0.6 else _log_uniform(random, 0.5, 10)
    levels = (16 + 219 * frames + noise).round().clip(0, 255).astype(np.uint8)
    if storage < 0.6:
        return through_h264(levels, random.triangular(12, 20, 32))[random.permutation(_FRAMES)[:2]]
    if storage < 0.75:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(50, 96))]
        return cv2.imdecode(cv2.imencode(".jpg", levels[0], quality)[1], cv2.IMREAD_GRAYSCALE)[None]
    if random.random() < 0.15:
        levels[random.random(levels.shape) < _log_uniform(random, 1e-4, 2e-3)] = 255  # hot pixels
    return levels[: random.integers(1, 3)]
