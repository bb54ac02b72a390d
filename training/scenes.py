"""Layers that move as a handheld camera sees them, and the exposure of such a scene."""

from dataclasses import dataclass

import cv2
import numpy as np

from training.textures import SIDE, Textures, write_text

_OVERSAMPLING = 2  # keeps bilinear warping from softening a texture


@dataclass(frozen=True)
class Motion:
    """A smooth path in shift (x, y), angle, zoom and tilt (x, y): a drift plus sine waves."""

    drift: np.ndarray
    amplitudes: np.ndarray
    rates: np.ndarray
    phases: np.ndarray

    @classmethod
    def draw(cls, random: np.random.Generator, speed: float, turning: float = 1) -> "Motion":
        """About `speed` pixels a frame."""
        others = turning * np.array([1.2e-3, 6e-4, 1.5e-6, 1.5e-6]) * random.random(4)
        scale = speed * np.array([0.7, 0.7, *others])
        shake = random.uniform(0.05, 1)
        rates = np.exp(random.uniform(np.log([0.2, 0.5, 1.2]), np.log([0.6, 1.4, 3.2])))[:, None]
        speeds = shake * np.array([0.8, 0.6, 0.4 * random.random()])[:, None] * scale
        return cls(
            random.normal(size=6) * scale * np.sqrt(1 - 0.8 * shake**2),
            random.normal(size=(3, 6)) * speeds / rates,
            rates,
            random.uniform(0, 2 * np.pi, (3, 6)),
        )

    def at(self, time: float) -> np.ndarray:
        waves = np.sin(self.rates * time + self.phases) - np.sin(self.phases)
        return self.drift * time + (self.amplitudes * waves).sum(axis=0)


@dataclass(frozen=True)
class Layer:
    """A texture in the scene's light, with its opacity unless it is the background."""

    texture: np.ndarray
    opacity: np.ndarray | None
    centre: np.ndarray
    nearness: float  # times the camera's motion
    own: Motion


class Scene:
    """A background and up to three things before it. Time is in frames, 0 in mid-clip."""

    def __init__(
        self,
        textures: Textures,
        random: np.random.Generator,
        shape: tuple[int, int],
        speed: float,
        in_colour: bool = False,
        calm: bool = False,
    ) -> None:
        self.shape, self.gamma = shape, 2.2 if random.random() < 0.65 else 1.0
        self._camera = Motion.draw(random, speed * (random.random() < 0.9))
        still = Motion.draw(random, 0)
        background = textures.draw(random, in_colour, calm)
        if random.random() < (0.4 if calm else 0.12):  # a shallow depth of field, which is no fault
            background = cv2.GaussianBlur(background, (0, 0), random.uniform(1, 3))
        middle = np.array(shape[::-1]) / 2
        self._layers = [Layer(self._lit(background, random), None, middle, 1, still)]
        for _ in range(random.choice(4, p=[0.25, 0.3, 0.25, 0.2])):
            own = Motion.draw(random, (speed + 3) * random.random() ** 2, turning=4)
            nearness = random.uniform(0.9, 1.5) if random.random() < 0.8 else random.uniform(0, 0.3)
            light, place = (
                self._lit(textures.draw(random, in_colour, calm), random),
                2 * middle * random.random(2),
            )
            self._layers.append(Layer(light, _outline(random), place, nearness, own))
        if random.random() < 0.08:  # a burnt-in title
            ink = np.full((SIDE, SIDE), 0.5, np.float32)
            write_text(ink, random, 8)
            opacity = _oversampled(np.abs(ink - 0.5) / 0.45).clip(0, 1)
            light = np.full_like(opacity, ink.max() if ink.max() > 0.5 else 0.02)
            self._layers.append(Layer(light, opacity, middle, 0, still))

    def exposed(self, time: float, duration: float = 0, most_instants: int = 28) -> np.ndarray:
        """The frame of a shutter that is open for `duration` around `time`."""
        ends = [
            self._pose(layer, time + duration * np.array([-0.5, 0.5])) for layer in self._layers
        ]
        length = max(np.abs((end - start)[:3] * [1, 1, 150]).max() for start, end in ends)
        count = int(min(length + 3, most_instants)) | 1 if duration else 1
        instants = time + duration * ((np.arange(count) + 0.5) / count - 0.5)
        return (sum(map(self._instant, instants)) / count).clip(0, 1) ** (1 / self.gamma)

    def _lit(self, texture: np.ndarray, random: np.random.Generator) -> np.ndarray:
        light = _oversampled(texture).clip(0, 1) ** self.gamma
        if self.gamma > 1 and random.random() < 0.25:  # highlights that the sensor clips
            light *= 1 + random.uniform(1, 6) * (light - 0.55).clip(0)
        return light

    def _pose(self, layer: Layer, times: np.ndarray) -> list[np.ndarray]:
        return [layer.nearness * self._camera.at(time) + layer.own.at(time) for time in times]

    def _instant(self, time: float) -> np.ndarray:
        picture = np.empty(0)
        for layer in self._layers:
            x, y, angle, zoom, tilt_x, tilt_y = self._pose(layer, np.array([time]))[0]
            cosine, sine = np.exp(zoom) * np.cos(angle), np.exp(zoom) * np.sin(angle)
            centred = np.array([[1, 0, -layer.centre[0]], [0, 1, -layer.centre[1]], [0, 0, 1]])
            moved = np.array([[cosine, -sine, x], [sine, cosine, y], [tilt_x, tilt_y, 1]])
            to_texture = np.diag([_OVERSAMPLING] * 2 + [1]) @ [
                [1, 0, SIDE / 2],
                [0, 1, SIDE / 2],
                [0, 0, 1],
            ]
            how = (
                to_texture @ moved @ centred,
                self.shape[::-1],
                None,
                cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            )
            seen = cv2.warpPerspective(layer.texture, *how, cv2.BORDER_REFLECT_101)
            if layer.opacity is not None:
                opacity = cv2.warpPerspective(layer.opacity, *how)
                if picture.ndim == 3:
                    seen, opacity = np.atleast_3d(seen, opacity)
                seen = picture + opacity * (seen - picture)
            picture = seen
        return picture


def _oversampled(picture: np.ndarray) -> np.ndarray:
    return cv2.resize(
        picture, None, fx=_OVERSAMPLING, fy=_OVERSAMPLING, interpolation=cv2.INTER_CUBIC
    )


def _outline(random: np.random.Generator) -> np.ndarray:
    """A few overlapping ovals and bars, such as a body and its limbs or a railing."""
    side = _OVERSAMPLING * SIDE
    mask = np.zeros((side, side), np.uint8)
    size = side * random.uniform(0.08, 0.4)
    for _ in range(random.integers(1, 6)):
        centre = tuple(side / 2 + random.normal(0, size / 3, 2))
        box = (
            centre,
            (size * random.uniform(0.5, 2), size * random.uniform(0.05, 0.9)),
            random.uniform(0, 180),
        )
        if random.random() < 0.6:
            cv2.ellipse(mask, box, 255, -1)
        else:
            cv2.fillConvexPoly(mask, cv2.boxPoints(box).astype(np.int32), 255)
    return cv2.GaussianBlur(mask / np.float32(255), (0, 0), random.uniform(0.9, 1.8))
