"""Layers that move as a handheld camera sees them, and the exposure of such a scene."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from training.draws import between
from training.paths import MotionPath
from training.photographs import GAMMA
from training.textures import SIDE, Textures
from tvideo.estimation.field.features import CELL

_OVERSAMPLING = 2  # keeps bilinear warping from softening a texture
_TO_TEXTURE = np.diag([_OVERSAMPLING] * 2 + [1]) @ [[1, 0, SIDE / 2], [0, 1, SIDE / 2], [0, 0, 1]]
_INSTANT_SPACING = 1.3  # pixels, between the instants that make up an exposure


@dataclass(frozen=True)
class Layer:
    """A flat part of a scene.

    Attributes
    ----------
    light
        Red, green and blue, each multiplied by the opacity, and the opacity.
    nearness, slope
        The factor on the camera's motion at `centre`, and how it grows for each pixel in x and y.
    is_crisp
        Whether it is never smeared, as under a flash or when it was added afterwards.
    """

    light: np.ndarray
    centre: np.ndarray
    nearness: float
    slope: np.ndarray
    own: MotionPath
    is_crisp: bool = False


class Exposure(NamedTuple):
    """A frame's light (y, x, 3), and for each cell its smear and the background's share of it."""

    light: np.ndarray
    smear: np.ndarray
    background: np.ndarray


class Scene:
    """A background and up to three things before it. Time is in frames, and 0 in mid-clip.

    Attributes
    ----------
    gamma
        The power from stored values to the light that is averaged during an exposure.
    background_softness
        The standard deviation of the blur that a shallow depth of field gives the background.
    """

    def __init__(
        self,
        textures: Textures,
        random: np.random.Generator,
        shape: tuple[int, int],
        speed: float,
        calm: bool = False,
        jolts: bool = False,
        is_fixed: bool = False,
    ) -> None:
        # The S-shaped tone curve of a real camera acts like a power between 1 and `GAMMA`.
        self.shape, self.gamma = shape, float(np.clip(random.uniform(0.1, 3), 1, GAMMA))
        self.camera = MotionPath.draw(random, speed * (not is_fixed), jolts=jolts)
        background, self.background_softness = textures.draw(random, calm), 0.0
        if random.random() < (0.3 if calm else 0.12):
            self.background_softness = between(random, 1, 5)
            background = cv2.GaussianBlur(background, (0, 0), self.background_softness)
        middle, still = np.array(shape[::-1]) / 2, MotionPath.draw(random, 0)
        slope = random.normal(0, 1.2e-3, 2) * (random.random() < 0.5)
        self._layers = [Layer(self._lit(background, None, random), middle, 1, slope, still)]
        for _ in range(max(random.choice(4, p=[0.22, 0.33, 0.27, 0.18]), is_fixed)):
            own_speed = (speed + 4) * random.random() ** (0.5 if is_fixed else 1.5)
            own = MotionPath.draw(random, own_speed, turning=random.choice([0, 4]))
            nearness = random.uniform(0.9, 1.5) if random.random() < 0.8 else random.uniform(0, 0.3)
            is_thin = random.random() < (0.1 if is_fixed else 0.3)
            if is_thin and random.random() < 0.7:
                own = still
            outline = (_railings if is_thin else _body)(random)
            is_plain = is_thin or random.random() < 0.15
            texture = _paint(background, random) if is_plain else textures.draw(random, calm)
            light, place = self._lit(texture, outline, random), 2 * middle * random.random(2)
            is_crisp = random.random() < (0.25 if is_thin else 0.04)
            self._layers.append(Layer(light, place, nearness, np.zeros(2), own, is_crisp))

    def exposed(
        self,
        time: float,
        duration: float = 0,
        most_instants: int = 36,
        view: np.ndarray | None = None,
    ) -> Exposure:
        """Return the frame of a shutter that is open for `duration` around `time`.

        `view` is a 3 x 3 matrix from the frame's pixels to the camera's, as a stabiliser has.
        """
        view = np.eye(3) if view is None else view
        cells = self.shape[1] // CELL, self.shape[0] // CELL
        halves, smear, background = [], np.zeros(cells[::-1], complex), np.ones(cells[::-1])
        for layer in self._layers:
            open_for = duration * (not layer.is_crisp)
            own = self._smear(layer, time, open_for, view)
            # Each half of the exposure is put together by itself, since what a layer hides changes.
            count = min(int(np.abs(own).max() / _INSTANT_SPACING) + 2, most_instants) // 2
            times = time + open_for * ((np.arange(2 * count) + 0.5) / (2 * count) - 0.5)
            parts = np.split(times, 2) if duration else [times[:1]]
            seen = [self._mean(layer, self._maps(layer, part) @ view) for part in parts]
            opacity = np.mean([cv2.resize(s, cells, None, 0, 0, cv2.INTER_AREA) for s in seen], 0)
            # Where two layers share a cell, the one that covers most of it gives the smear.
            smear += (2.5 * opacity[..., 3] - 0.75).clip(0, 1) * (own - smear)
            if halves:
                background *= 1 - opacity[..., 3]
                seen = [
                    near + far * cv2.merge([1 - near[..., 3]] * 4)
                    for near, far in zip(seen, halves, strict=True)
                ]
            halves = seen
        light = cv2.cvtColor(sum(halves) / len(halves), cv2.COLOR_RGBA2RGB)
        return Exposure(light, np.dstack([smear.real, smear.imag]).astype("f4"), background)

    def stored(self, light: np.ndarray) -> np.ndarray:
        """Return the values that a camera without faults stores for this light."""
        return light.clip(0, 1) ** (1 / self.gamma)

    def _lit(
        self, texture: np.ndarray, opacity: np.ndarray | None, random: np.random.Generator
    ) -> np.ndarray:
        light = texture**self.gamma
        if self.gamma > 1 and random.random() < 0.25:  # highlights that the sensor clips
            light *= 1 + random.uniform(1, 6) * (light - 0.55).clip(0, 0.45)
        if self.gamma > 1 and opacity is None and random.random() < 0.2:
            light = light * between(random, 0.08, 1) + _lamps(random)
        light = cv2.cvtColor(light, cv2.COLOR_RGB2RGBA)
        light = cv2.resize(light, None, None, _OVERSAMPLING, _OVERSAMPLING, cv2.INTER_CUBIC)
        return light if opacity is None else light * cv2.merge([opacity] * 4)

    def _maps(self, layer: Layer, times: np.ndarray) -> np.ndarray:
        """Return, for each time, the matrix from the camera's pixels to the layer's."""
        camera = self.camera.at(times)
        x, y, angle, zoom, tilt_x, tilt_y = (layer.nearness * camera + layer.own.at(times)).T
        cosine, sine = np.exp(zoom) * np.cos(angle), np.exp(zoom) * np.sin(angle)
        moved = np.array([[cosine, -sine, x], [sine, cosine, y], [tilt_x, tilt_y, 0 * x + 1]])
        moved = moved.transpose(2, 0, 1)
        moved[:, :2, :2] += camera[:, :2, None] * layer.slope
        return moved @ [[1, 0, -layer.centre[0]], [0, 1, -layer.centre[1]], [0, 0, 1]]

    def _mean(self, layer: Layer, maps: np.ndarray) -> np.ndarray:
        border = cv2.BORDER_REFLECT_101 if layer is self._layers[0] else cv2.BORDER_CONSTANT
        how = self.shape[::-1], None, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, border
        total = np.zeros((*self.shape, 4), np.float32)
        for matrix in _TO_TEXTURE @ maps:
            total += cv2.warpPerspective(layer.light, matrix, *how)
        return total / len(maps)

    def _smear(self, layer: Layer, time: float, duration: float, view: np.ndarray) -> np.ndarray:
        """Return, for each cell, the straight smear whose second moments are those of its path.

        Each is a complex number at twice the smear's angle.
        """
        maps = self._maps(layer, time + duration * np.linspace(-4 / 9, 4 / 9, 9)) @ view
        y, x = CELL * np.indices(np.array(self.shape) // CELL).reshape(2, -1) + (CELL - 1) / 2
        moved = np.linalg.inv(maps) @ maps[4] @ np.array([x, y, np.ones_like(x)])
        places = (moved[:, 0] + 1j * moved[:, 1]) / moved[:, 2]
        moment = np.mean(np.square(places - places.mean(axis=0)), axis=0)
        return (moment * np.sqrt(12.15 / (np.abs(moment) + 1e-12))).reshape(
            self.shape[0] // CELL, -1
        )


def _paint(background: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return one colour, shaded a little."""
    colour = (random.random() ** 1.5 + random.normal(0, 0.3 * random.random(), 3)).clip(0.02, 1)
    return colour.astype("f4") * (1 - random.uniform(0, 0.5) * background[::-1].clip(0, 1))


def _lamps(random: np.random.Generator) -> np.ndarray:
    lamps = np.zeros((SIDE, SIDE, 3), np.float32)
    for _ in range(random.integers(3, 40)):
        colour = between(random, 1.5, 30) * random.uniform(0.3, 1, 3)
        centre, radius = random.integers(SIDE, size=2).tolist(), int(between(random, 1, 6))
        cv2.circle(lamps, centre, radius, colour.tolist(), -1)
    return cv2.GaussianBlur(lamps, (0, 0), random.uniform(0.6, 1.2))


def _body(random: np.random.Generator) -> np.ndarray:
    """Return the opacity of a few overlapping ovals and boxes, such as a person or a car."""
    side = _OVERSAMPLING * SIDE
    mask = np.zeros((side, side), np.uint8)
    size = side * random.uniform(0.06, 0.35)
    for _ in range(random.integers(1, 6)):
        centre = tuple(side / 2 + random.normal(0, size / 3, 2))
        sides = size * random.uniform(0.5, 2), size * random.uniform(0.05, 0.9)
        box = centre, sides, random.uniform(0, 180)
        if random.random() < 0.6:
            cv2.ellipse(mask, box, 255, -1)
        else:
            cv2.fillConvexPoly(mask, cv2.boxPoints(box).astype(np.int32), 255)
    return cv2.GaussianBlur(mask / np.float32(255), (0, 0), random.uniform(0.9, 1.8))


def _railings(random: np.random.Generator) -> np.ndarray:
    """Return the opacity of evenly spaced bars, or of a few poles, branches and wires."""
    side = _OVERSAMPLING * SIDE
    mask = np.zeros((side, side), np.uint8)
    angle = random.choice([0, 90, random.uniform(0, 180)], p=[0.55, 0.15, 0.3]) + random.normal()
    if random.random() < 0.6:
        period, length = between(random, 14, 90), side * random.uniform(0.25, 1)
        sides = period * random.uniform(0.1, 0.45), length
        step = period * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        count = int(side * random.uniform(0.2, 0.5) / period) + 1
        boxes = [(tuple(side / 2 + n * step), sides, angle) for n in range(-count, count)]
    else:
        boxes = [
            (
                tuple(random.normal(side / 2, side / 5, 2)),
                (between(random, 2, 40), side * random.uniform(0.2, 1)),
                angle + random.normal(0, 40) * (random.random() < 0.5),
            )
            for _ in range(random.integers(1, 9))
        ]
    for box in boxes:
        cv2.fillConvexPoly(mask, (16 * cv2.boxPoints(box)).astype(np.int32), 255, cv2.LINE_AA, 4)
    return cv2.GaussianBlur(mask / np.float32(255), (0, 0), random.uniform(0.9, 1.6))
