"""Clips of moving scenes as people have them, with their sharp twins and their true blur."""

from dataclasses import dataclass

import cv2
import numpy as np

from training.camera import as_pictures, recorded, with_sensor_noise
from training.draws import between
from training.editing import random_edit
from training.overlays import overlay
from training.scenes import Exposure, Scene
from training.textures import Textures
from tvideo.blur import psf
from tvideo.estimation.field.features import CELL
from tvideo.methods.learned.yuv_image import YuvImage

SHAPE = 256, 384
_LEAST_SUBJECT = 0.03  # share of a frame; behind a smaller subject, a soft background is a fault


@dataclass(frozen=True)
class Clip:
    """Recorded frames and the truth about them. The last three have an entry for each frame.

    Attributes
    ----------
    sharp
        The same clip with an instant shutter and no noise; empty unless it was asked for.
    smear, defocus, overlay
        As `BlurField` has them, though one number gives the defocus of all cells.
    """

    blurred: list[YuvImage]
    sharp: list[YuvImage]
    smear: np.ndarray
    defocus: np.ndarray
    overlay: np.ndarray


@dataclass(frozen=True)
class Mix:
    """How often each kind of clip is drawn.

    Attributes
    ----------
    log_speeds
        The least, the most common and the greatest logarithm of the speed, in pixels a frame.
    slow, fixed, instant
        The shares with slow motion, with a fixed camera, and with a shutter that does not smear.
    plain
        The share with no jolts, stabilising, fields, darkness, editing or overlays.
    calm
        The share with few edges. From busy scenes alone, a network learns to be linear.
    """

    log_speeds: tuple[float, float, float]
    slow: float
    fixed: float
    instant: float
    plain: float
    calm: float


class Shoot:
    """The light that reaches a camera from one scene, which can be recorded several times.

    Attributes
    ----------
    shutter
        The exposure, in frame periods.
    """

    def __init__(
        self,
        textures: Textures,
        random: np.random.Generator,
        count: int,
        mix: Mix,
        with_sharp: bool,
    ) -> None:
        is_slow = random.random() < mix.slow
        speed = between(random, 0.2, 3) if is_slow else np.exp(random.triangular(*mix.log_speeds))
        self._trouble = trouble = float(random.random() > mix.plain)
        calm, jolts = random.random() < mix.calm, random.random() < 0.35 * trouble
        is_fixed = random.random() < mix.fixed
        self._scene = scene = Scene(textures, random, SHAPE, float(speed), calm, jolts, is_fixed)
        shutter = random.choice([1.0, 0.5, random.uniform(0.15, 1)], p=[0.45, 0.18, 0.37])
        self.shutter = float(shutter * (random.random() > mix.instant))
        times = np.arange(count, dtype=float) - count // 2
        self._is_fields = random.random() < 0.06 * trouble
        views = self._views(times, random)
        # Slow motion that was averaged to make blur leaves separate copies.
        instants = int(random.integers(8, 16)) if random.random() < 0.2 else 36

        def exposures(duration: float) -> list[Exposure]:
            shots = zip(times, views, strict=True)
            return [scene.exposed(time, duration, instants, view) for time, view in shots]

        self._blurred = exposures(self.shutter)
        self._sharp = exposures(0) if with_sharp else []

    @property
    def longer_smears(self) -> float:
        """The length in pixels that a tenth of the smears exceed."""
        smears = np.array([each.smear for each in self._blurred])
        return float(np.percentile(np.linalg.norm(smears, axis=-1), 90))

    def _views(self, times: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return each frame's matrix to the camera's pixels, which stabilising and fields move."""
        views = np.tile(np.eye(3), (len(times), 1, 1))
        if random.random() < 0.4 * self._trouble:
            path = self._scene.camera.at(times)[:, :2]
            pan = np.vander(times, 2) @ np.polyfit(times, path, 1) if len(times) > 2 else path
            kept = random.choice([1, 1, 0, random.random(), random.random()]) * pan
            views[:, :2, 2] = random.choice([1, random.uniform(0.5, 1)]) * (kept - path)
        if self._is_fields:
            views[:, 1, 1] = 2
            views[:, 1, 2] += np.arange(len(times)) % 2 - SHAPE[0] / 2
        return views

    def recorded(self, random: np.random.Generator, defocus_chance: float) -> Clip:
        """Return the clip through a random lens, sensor, editor and encoder."""
        scene, count = self._scene, len(self._blurred)
        kernel, width = self._lens(random) if random.random() < defocus_chance else (None, 0.0)
        is_dark = random.random() < 0.3 * self._trouble
        gain = (between(random, 0.15, 0.7) if is_dark else between(random, 0.8, 1.5)) ** scene.gamma
        sharpening = random.uniform(0.2, 1) * (random.random() < 0.2)

        def developed(exposures: list[Exposure], noise: float) -> np.ndarray:
            frames = []
            for light, *_ in exposures:
                light = light if kernel is None else cv2.filter2D(light, -1, kernel)
                frame = with_sensor_noise(scene.stored(gain * light), noise, random)
                if sharpening:
                    frame += sharpening * (frame - cv2.GaussianBlur(frame, (5, 5), 1))
                frames.append(frame.clip(0, 1))
            return np.stack(frames)

        noise = between(random, 1.5, 12) if is_dark else between(random, 0.15, 4)
        clips = [developed(self._blurred, noise / 255)]
        clips += [developed(self._sharp, 0)] if self._sharp else []
        if random.random() < 0.3 * self._trouble:
            clips = list(map(random_edit(count, random), clips))
        covered = np.zeros((count, SHAPE[0] // CELL, SHAPE[1] // CELL), np.float32)
        if random.random() < 0.4 * self._trouble:
            layer = overlay(SHAPE, count, random)
            for number, graphics in enumerate(layer):
                colours, opacity = cv2.cvtColor(graphics, cv2.COLOR_RGBA2RGB), graphics[..., 3]
                for clip in clips:
                    clip[number] = clip[number] * cv2.merge([1 - opacity] * 3) + colours
                share = cv2.resize(opacity, covered.shape[:0:-1], interpolation=cv2.INTER_AREA)
                covered[number] = (25 * share).clip(0, 1)
        is_grey = random.random() < 0.06
        blurred, *sharp = (as_pictures(clip, is_grey) for clip in clips)

        subject = np.array([1 - each.background.mean() for each in self._blurred])
        softness = scene.background_softness * (subject < _LEAST_SUBJECT)
        smear = np.stack([each.smear for each in self._blurred])
        twin = sharp[0] if sharp else []
        return Clip(recorded(blurred, random), twin, smear, np.hypot(width, softness), covered)

    def _lens(self, random: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return a kernel and its standard deviation."""
        width = float(np.exp(random.triangular(np.log(0.5), np.log(1.3), np.log(6))))
        kernel = psf.disk(2 * width) if random.random() < 0.55 else psf.gaussian(width)
        if self._is_fields:
            kernel = cv2.blur(np.pad(kernel, [(2, 2), (0, 0)]), (1, 2))
            kernel = psf.normalised(kernel[len(kernel) // 2 % 2 :: 2])
        return kernel.astype(np.float32), width
