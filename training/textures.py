"""Sharp pictures to cut clips from: credited photographs, and drawings."""

import string
from pathlib import Path

import cv2
import numpy as np
from skimage import data

from training.draws import about, between

# From Debian's lomiri-wallpapers-16.04. docs/networks.md credits each.
WALLPAPERS = (
    "aitzgorri_by_Aitzol_Berasategi.jpg",
    "friends_by_Aitzol_Berasategi.jpg",
    "life_by_Aitzol_Berasategi.jpg",
    "picosdeeuropa_by_Aitzol_Berasategi.jpg",
    "sunset_by_Aitzol_Berasategi.jpg",
    "Picture_0B_by_freespace.jpg",
    "Picture_1A_by_freespace.jpg",
    "Wine_by_Jakkub_Mede.jpg",
    "seeding_by_Clements_Engelhardt.jpg",
)
# scikit-image's samples, all CC0 or in the public domain. Those of people and things count more.
SAMPLES = ("astronaut", "camera", "chelsea", "coffee", "rocket") * 3 + ("brick", "grass", "gravel")
SIDE = 512


class Textures:
    """Draws square float32 pictures of `SIDE` pixels, with values in [0, 1]."""

    def __init__(self, wallpapers: Path) -> None:
        self._photographs = [_as_colour(getattr(data, name)()) for name in SAMPLES]
        for name in WALLPAPERS:
            picture = cv2.imread(str(wallpapers / name))
            if picture is None:
                raise SystemExit(
                    f"{wallpapers / name} is missing. Install Debian's lomiri-wallpapers-16.04, "
                    "or give its pictures' folder with --wallpapers."
                )
            for height in (520, 1100):  # shrinking makes a photograph sharp and clean
                scale = height / min(picture.shape[:2])
                small = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                self._photographs.append(_as_colour(small))

    def draw(
        self, random: np.random.Generator, in_colour: bool = False, calm: bool = False
    ) -> np.ndarray:
        """(y, x), or (y, x, 3) in colour. A `calm` one has few edges, with smooth parts between."""
        kind = random.random()
        picture = (self._photograph if kind < 0.5 else self._collage)(random, in_colour, calm)
        if random.random() < 0.25:
            write_text(picture, random, int(random.integers(2, 14)))
        softest = 0.5 if kind < 0.5 or calm else 0.8
        picture = cv2.GaussianBlur(picture, (0, 0), random.uniform(0.3, softest))
        picture = picture.clip(0, 1) ** about(random, 0.25)
        contrast = random.uniform(0.4, 1.1)
        return (picture * contrast + random.uniform(0, 0.6) * abs(1 - contrast)).clip(0, 1)

    def _photograph(self, random: np.random.Generator, in_colour: bool, calm: bool) -> np.ndarray:
        """The busier or the calmer of two crops, its channels mixed at random."""

        def crop() -> np.ndarray:
            photograph = self._photographs[random.integers(len(self._photographs))]
            side = min(int(SIDE * random.uniform(1, 1.6)), *photograph.shape[:2])
            top, left = (random.integers(length - side + 1) for length in photograph.shape[:2])
            part = photograph[top : top + side, left : left + side]
            mix = random.dirichlet([1] * 3).astype("f4")
            part = cv2.transform(part, _tinting(mix, random)) if in_colour else part @ mix
            if side > SIDE:
                return cv2.resize(part, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
            return cv2.copyMakeBorder(part, 0, SIDE - side, 0, SIDE - side, cv2.BORDER_REFLECT_101)

        choose = min if calm else max
        chosen = choose(crop(), crop(), key=lambda part: cv2.Laplacian(part, -1).std())
        return np.rot90(chosen, random.integers(4)).copy()

    def _collage(self, random: np.random.Generator, in_colour: bool, calm: bool) -> np.ndarray:
        """Dead leaves: discs, boxes, bars and grids of all sizes, shaded with a photograph."""
        canvas = np.full((2 * SIDE, 2 * SIDE), random.integers(256), np.uint8)
        if in_colour:
            canvas, saturation = cv2.merge([canvas] * 3), 60 * random.random() ** 2
        count = int(between(random, 60, 1500))
        sizes = np.sort(np.minimum(random.uniform(5, 16) / random.random(count) ** 0.7, 400))[::-1]
        sizes = 1.5 * sizes[::3] if calm else sizes
        upright, spread = random.uniform(0, 180), random.uniform(25, 70)
        for size in sizes:
            centre, kind = random.uniform(0, 2 * SIDE, 2), random.random()
            paint = float(np.clip(random.normal(120, spread), 0, 255))
            if in_colour:
                paint = random.normal(paint, saturation, 3).tolist()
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
        shading = self._photograph(random, in_colour, calm)
        return leaves + random.uniform(0.1, 0.7) * (shading - shading.mean())


def write_text(picture: np.ndarray, random: np.random.Generator, lines: int) -> None:
    """Draw lines of random letters into a float picture."""
    ink = np.zeros(picture.shape[:2], np.uint8)
    for _ in range(lines):
        words = "".join(random.choice(list(string.ascii_letters + string.digits + " " * 10), 14))
        place = tuple(int(random.integers(-20, side)) for side in ink.shape[::-1])
        size = float(np.exp(random.uniform(-1.1, 0.6)))
        thickness = max(round(size * random.uniform(1, 3)), 1)
        cv2.putText(ink, words, place, int(random.integers(5)), size, 255, thickness, cv2.LINE_AA)
    ink = ink if picture.ndim == 2 else ink[..., None]
    picture += ink / np.float32(255) * (random.choice([0.05, 0.95]) - picture)


def _tinting(grey: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A matrix that changes the saturation of colours, about the mix `grey`, and their balance."""
    saturated = grey + random.uniform(0.4, 1.6) * (np.eye(3) - grey)
    return np.exp(random.normal(0, 0.12, (3, 1))) * saturated


def _as_colour(picture: np.ndarray) -> np.ndarray:
    return (picture if picture.ndim == 3 else np.dstack([picture] * 3)) / np.float32(255)
