"""Sharp pictures to cut clips from: parts of photographs, and drawings."""

import string
from collections.abc import Iterable

import cv2
import numpy as np

from training.draws import about, between
from tvideo.estimation.flow import resized

SIDE = 512
_PHOTOGRAPH_SHARE = 0.55


class Textures:
    """Draws square float32 RGB pictures of `SIDE` pixels. Only lamps have values above 1."""

    def __init__(self, photographs: Iterable[np.ndarray]) -> None:
        self._photographs = list(photographs)

    def draw(self, random: np.random.Generator, calm: bool = False) -> np.ndarray:
        """Return a new picture. A `calm` one has few edges, with smooth parts between them."""
        is_photograph = random.random() < _PHOTOGRAPH_SHARE
        picture = (self._photograph if is_photograph else self._collage)(random, calm)
        if random.random() < 0.25:
            write_text(picture, random, int(random.integers(2, 14)))
        softest = 0.5 if is_photograph or calm else 0.8
        picture = cv2.GaussianBlur(picture, (0, 0), random.uniform(0.25, softest))
        picture = picture.clip(0) ** about(random, 0.2)
        contrast = random.uniform(0.5, 1.1)
        return picture * contrast + random.uniform(0, 0.5) * abs(1 - contrast)

    def _photograph(self, random: np.random.Generator, calm: bool) -> np.ndarray:
        """Return the busier or the calmer of two crops, with its colours changed at random."""
        zoom = between(random, 0.7, 1.8 if calm else 1.3)

        def crop() -> np.ndarray:
            photograph = self._photographs[random.integers(len(self._photographs))]
            side = min(round(SIDE / zoom), *photograph.shape[:2])
            top, left = (random.integers(length - side + 1) for length in photograph.shape[:2])
            return photograph[top : top + side, left : left + side]

        choose = min if calm else max
        part = choose(crop(), crop(), key=lambda part: np.diff(part[::8, :, 1]).std())
        if (lack := round(SIDE / max(zoom, 1)) - len(part)) > 0:
            part = cv2.copyMakeBorder(part, 0, lack, 0, lack, cv2.BORDER_REFLECT_101)
        part = resized(part, (SIDE, SIDE))
        tinting = _tinting(random.dirichlet([1] * 3), random)
        return cv2.transform(np.rot90(part, random.integers(4)), tinting)

    def _collage(self, random: np.random.Generator, calm: bool) -> np.ndarray:
        """Return overlapping discs, boxes, bars and grids, shaded with a photograph."""
        canvas = np.full((2 * SIDE, 2 * SIDE, 3), random.integers(256), np.uint8)
        saturation = 70 * random.random() ** 1.5
        count = int(between(random, 60, 1500))
        sizes = np.sort(np.minimum(random.uniform(5, 16) / random.random(count) ** 0.7, 400))[::-1]
        sizes = 1.5 * sizes[::3] if calm else sizes
        upright, spread = random.uniform(0, 180), random.uniform(25, 70)
        for size in sizes:
            centre, kind = random.uniform(0, 2 * SIDE, 2), random.random()
            paint = random.normal(random.normal(120, spread), saturation, 3).tolist()
            angle = (
                upright + 90 * random.integers(2)
                if random.random() < 0.6
                else random.uniform(0, 180)
            )
            if kind < 0.4:
                axes = 2 * size, 2 * size * random.uniform(0.3, 1)
                cv2.ellipse(canvas, (tuple(centre), axes, angle), paint, -1, cv2.LINE_AA)
                continue
            sides = (
                (2 * size, size * random.uniform(0.5, 3))
                if kind < 0.8
                else (10 * size, random.uniform(1, 9))
            )
            step = (
                random.uniform(1.5, 3)
                * sides[1]
                * np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
            )
            for copy in range(random.integers(2, 9) if random.random() < 0.12 else 1):
                corners = cv2.boxPoints((tuple(centre + copy * step), sides, angle))
                cv2.fillConvexPoly(canvas, corners.astype(np.int32), paint, cv2.LINE_AA)
        leaves = cv2.resize(canvas, (SIDE, SIDE), interpolation=cv2.INTER_AREA) / np.float32(255)
        shading = self._photograph(random, calm)
        return (leaves + random.uniform(0.1, 0.7) * (shading - shading.mean())).clip(0, 1)


def random_words(random: np.random.Generator, length: int) -> str:
    return "".join(random.choice(list(string.ascii_letters + string.digits + " " * 10), length))


def write_text(picture: np.ndarray, random: np.random.Generator, lines: int) -> None:
    """Draw lines of random letters into a float picture."""
    ink = np.zeros(picture.shape[:2], np.uint8)
    for _ in range(lines):
        words = random_words(random, 14)
        place = tuple(int(random.integers(-20, side)) for side in ink.shape[::-1])
        size = float(np.exp(random.uniform(-1.1, 0.6)))
        thickness = max(round(size * random.uniform(1, 3)), 1)
        cv2.putText(ink, words, place, int(random.integers(5)), size, 255, thickness, cv2.LINE_AA)
    written = ink > 0
    opacity = ink[written, None] / np.float32(255)
    picture[written] += opacity * (random.choice([0.05, 0.95]) - picture[written])


def _tinting(grey: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a matrix that changes the saturation of colours, about `grey`, and their balance."""
    saturated = grey + random.uniform(0.4, 1.6) * (np.eye(3) - grey)
    return np.exp(random.normal(0, 0.12, (3, 1))) * saturated
