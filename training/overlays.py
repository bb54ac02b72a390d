"""Sharp graphics that are laid over a clip: titles, credits, logos, bars and screen content."""

from collections.abc import Callable

import cv2
import numpy as np

from training.draws import between
from training.textures import random_words

_ALL_OPAQUE = 255


def overlay(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    """Return (time, y, x, 4): colours multiplied by their opacity, and the opacity."""
    kinds: list[Callable[..., np.ndarray]] = [_titles, _credits, _logo, _screen, _bars]
    kind = kinds[random.choice(len(kinds), p=[0.36, 0.17, 0.14, 0.27, 0.06])]
    frames = kind(shape, count, random) / np.float32(255)
    if random.random() < 0.3:  # the video was scaled afterwards
        softness = random.uniform(0.3, 0.7)
        frames = np.stack([cv2.GaussianBlur(frame, (5, 5), softness) for frame in frames])
    return frames


def _colour(random: np.random.Generator, level: float | None = None) -> list[float]:
    level = random.choice([255, 235, 0, random.uniform(0, 255)]) if level is None else level
    tint = random.normal(0, 90, 3) * (random.random() < 0.3)
    return [*(level + tint).clip(0, 255).tolist(), _ALL_OPAQUE]


def _pen(random: np.random.Generator, level: float | None = None) -> Callable[..., None]:
    """Return a function that writes text in one random style. Its `height` is that of a line."""
    size, font, colour = between(random, 0.3, 1.4), int(random.integers(5)), _colour(random, level)
    thickness = max(round(size * random.uniform(1, 3)), 1)
    is_outlined, is_smooth = level is None and random.random() < 0.45, random.random() < 0.85

    def write(canvas: np.ndarray, text: str, x: int, y: int) -> None:
        top = max(y - round(40 * size), 0)
        strip = canvas[top : max(y + round(16 * size), 0)]
        if not strip.size:
            return
        ink = np.zeros(strip.shape[:2], np.uint8)
        cv2.putText(ink, text, (x, y - top), font, size, 255, thickness, cv2.LINE_AA)
        ink = ink if is_smooth else 255 * (ink > 100).astype(np.uint8)
        rim = [(cv2.dilate(ink, np.ones((3, 3))), [0, 0, 0, _ALL_OPAQUE])] * is_outlined
        for mask, paint in (*rim, (ink, colour)):
            written = mask > 0
            opacity = mask[written, None] / 255
            strip[written] = (strip[written] * (1 - opacity) + opacity * paint).round()

    write.height = round(size * random.uniform(34, 60))
    return write


def _titles(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    frames = np.zeros((count, *shape, 4), np.uint8)
    for _ in range(random.integers(1, 4)):
        write, text = _pen(random), random_words(random, int(random.integers(4, 30)))
        x, y = int(random.integers(-20, shape[1] - 60)), int(random.integers(12, shape[0]))
        if random.random() < 0.25:  # on a band
            opacity = random.choice([1, random.uniform(0.4, 1)])
            band = np.s_[:, max(y - write.height, 0) : y + 8, max(x - 8, 0) : x + 14 * len(text)]
            frames[band] = opacity * np.array(_colour(random))
        is_clock, crawl = (
            random.random() < 0.3,
            int(random.integers(1, 9)) * (random.random() < 0.1),
        )
        for number, frame in enumerate(frames):
            write(frame, text + f"{number:02}" * is_clock, x - crawl * number, y)
    return frames


def _scrolled(page: np.ndarray, rows: int, count: int, step: int) -> np.ndarray:
    return np.stack([page[step * n : step * n + rows] for n in range(count)])


def _credits(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    step, write = int(between(random, 1, 10)), _pen(random)
    page, left = np.zeros((shape[0] + step * count, shape[1], 4), np.uint8), shape[1] // 2
    for y in range(10, len(page), write.height + 6):
        text = random_words(random, int(random.integers(4, 18)))
        write(page, text, int(random.integers(left // 3, left)), y)
    return _scrolled(page, shape[0], count, step)


def _logo(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    canvas, centre = np.zeros((*shape, 4), np.uint8), random.uniform(0, shape[::-1])
    _shapes(canvas, centre, between(random, 14, 60), random)
    _pen(random)(canvas, random_words(random, 4), int(centre[0]) - 20, int(centre[1]))
    opacity = random.choice([1, random.uniform(0.4, 1)])
    return np.repeat(opacity * canvas[None].astype("f4"), count, axis=0).astype("f4")


def _shapes(
    canvas: np.ndarray, centre: np.ndarray, size: float, random: np.random.Generator
) -> None:
    for _ in range(random.integers(1, 7)):
        place = random.normal(centre, size / 2).astype(int)
        other = (place + random.normal(0, size, 2)).astype(int).tolist()
        colour, thickness = _colour(random), int(random.choice([-1, -1, 1, 2, 4]))
        if (kind := random.random()) < 0.5:
            cv2.rectangle(canvas, place.tolist(), other, colour, thickness)
        elif kind < 0.8:
            radius = int(size * random.uniform(0.1, 0.6))
            cv2.circle(canvas, place.tolist(), radius, colour, thickness, cv2.LINE_AA)
        else:
            cv2.line(canvas, place.tolist(), other, colour, abs(thickness), cv2.LINE_AA)


def _screen(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    """Return a page or a slide that fills the frame, or lies beside or around the clip."""
    step = int(between(random, 1, 24)) * (random.random() < 0.5)
    paper = random.choice([255, 245, 25, random.uniform(0, 255)])
    page = np.empty((shape[0] + step * count, shape[1], 4), np.uint8)
    page[:] = _colour(random, paper)
    for _ in range(random.choice(4)):
        _shapes(page, random.uniform(0, page.shape[1::-1]), between(random, 15, 120), random)
    y, write = 16, _pen(random, 255 * (paper < 128))
    density = random.choice([1, random.random()])
    while y < len(page):
        if random.random() < density:
            write(page, random_words(random, int(random.integers(8, 60))), 8, y)
        y += write.height
    frames = _scrolled(page, shape[0], count, step)
    if random.random() < 0.7:
        top, left = (int(side * random.uniform(-0.2, 0.5)) for side in shape)
        bottom, right = (int(side * random.uniform(0.6, 1.3)) for side in shape)
        frames[:, max(top, 0) : bottom, max(left, 0) : right] = 0
    return frames


def _bars(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    frames, axis = np.zeros((count, *shape, 4), np.uint8), int(random.integers(2))
    width = int(shape[axis] * random.uniform(0.04, 0.3))
    sides = np.moveaxis(frames, axis + 1, 0)
    sides[:width, ..., 3] = sides[-width:, ..., 3] = _ALL_OPAQUE
    return frames
