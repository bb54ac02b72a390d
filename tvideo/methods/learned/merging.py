"""Averaging a frame with its motion-compensated neighbours, wherever they match it.

The flow of `merged` is Lucas and Kanade's, on a pyramid. It is rougher than `estimation.flow`,
but several times cheaper, and local, so that a tile finds the flow that the whole frame would.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import cv2
import numpy as np

from tvideo.estimation.flow import destinations, halved, resized, sampled, warped

RADIUS = 2  # neighbours to each side
_LEVELS = 3  # the levels of the pyramid, whose finest has a quarter of the frame's sides
_WINDOW = (7, 7)
_FLAT = 4e-6  # the squared slope below which a window says little of its motion
_MISMATCH = 1.2  # the squared difference that halves a weight, over the noise's variance


class YuvImage:
    """Float32 luma (y, x), with sides divisible by 4, and chroma (y / 2, x / 2, 2)."""

    def __init__(self, luma: np.ndarray, chroma: np.ndarray) -> None:
        self.luma, self.chroma = luma, chroma

    def __add__(self, other: "YuvImage") -> "YuvImage":
        return YuvImage(self.luma + other.luma, self.chroma + other.chroma)

    def __sub__(self, other: "YuvImage") -> "YuvImage":
        return YuvImage(self.luma - other.luma, self.chroma - other.chroma)

    def __mul__(self, factor: float | np.ndarray) -> "YuvImage":
        """Return the picture times a number, or times a plane of the luma's size."""
        half = cv2.merge([halved(factor)] * 2) if isinstance(factor, np.ndarray) else factor
        return YuvImage(self.luma * factor, self.chroma * half)

    def resized(self, shape: tuple[int, ...]) -> "YuvImage":
        """Return the picture with luma of this shape, whose sides are even."""
        half = shape[0] // 2, shape[1] // 2
        return YuvImage(resized(self.luma, shape), resized(self.chroma, half))

    @cached_property
    def half(self) -> np.ndarray:
        return halved(self.luma)

    @cached_property
    def pyramid(self) -> list[np.ndarray]:
        """The luma at successively halved sizes, the coarsest first."""
        levels = [halved(self.half)]
        while len(levels) < _LEVELS:
            levels.insert(0, cv2.pyrDown(levels[0]))
        return levels


YuvImages = Callable[[int], YuvImage]
"""A function from a frame's number to its image."""


class Mean:
    """A weighted mean of pictures. The weights are at half size, and `count` is their sum."""

    def __init__(self, first: YuvImage) -> None:
        self._luma, self._chroma = first.luma.copy(), first.chroma.copy()
        self.count = np.ones_like(first.half)

    def add(self, picture: YuvImage, weight: np.ndarray) -> None:
        self.count += weight
        cv2.accumulateProduct(picture.luma, doubled(weight), self._luma)
        cv2.accumulateProduct(picture.chroma, cv2.merge([weight] * 2), self._chroma)

    def picture(self) -> YuvImage:
        return YuvImage(
            self._luma / doubled(self.count), self._chroma / cv2.merge([self.count] * 2)
        )


def moved(picture: YuvImage, flow: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> YuvImage:
    """Warp the image that a half-size flow points into onto the one that it starts from."""
    places = destinations(flow)
    return YuvImage(
        sampled(picture.luma, doubled(2 * places + 0.5), interpolation),
        sampled(picture.chroma, places, interpolation),
    )


def agreement(first: YuvImage, second: YuvImage, tolerance: float, side: int) -> np.ndarray:
    """Return a weight that is 1/2 where the local mean squared difference is `tolerance`."""
    difference = first.half - second.half
    mismatch = cv2.blur(difference * difference, (side, side)) / tolerance
    return 1 / (1 + mismatch * mismatch)


def merged(pictures: YuvImages, own: int, count: int, noise: float) -> tuple[YuvImage, np.ndarray]:
    """Return frame `own` averaged with its neighbours, and the sum of the half-size weights."""
    picture = pictures(own)
    if count == 1:
        return picture, np.ones_like(picture.half)
    mean, levels = Mean(picture), list(map(_Level, picture.pyramid))
    for side in range(own - 1, -1, -1), range(own + 1, count):
        flow = np.zeros((*picture.pyramid[0].shape, 2), np.float32)
        for distance, other in enumerate(map(pictures, side[:RADIUS]), 1):
            if distance == 1:
                for level, (moving, finer) in zip(levels, pairwise(other.pyramid), strict=False):
                    flow = level.refined(level.refined(flow, moving), moving)
                    flow = 2 * doubled(flow)[: len(finer), : finer.shape[1]]
            else:
                flow *= distance / (distance - 1)
            flow = levels[-1].refined(flow, other.pyramid[-1])
            neighbour = moved(other, doubled(2 * flow))
            mean.add(neighbour, agreement(neighbour, picture, _MISMATCH * noise**2, _WINDOW[0]))
    return mean.picture(), mean.count


def doubled(plane: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    return cv2.resize(plane, None, fx=2, fy=2, interpolation=interpolation)


class _Level:
    """One level of the fixed frame, with the inverse of its structure tensor."""

    def __init__(self, plane: np.ndarray) -> None:
        self._plane = plane
        x, y = self._slopes = [cv2.Sobel(plane, -1, a, 1 - a, scale=1 / 8) for a in (1, 0)]
        xx, xy, yy = (cv2.blur(product, _WINDOW) for product in (x * x, x * y, y * y))
        damping = _FLAT + 0.02 * (xx + yy)
        xx, yy = xx + damping, yy + damping
        self._inverse = np.stack([yy, -xy, xx]) / (xx * yy - xy * xy)

    def refined(self, flow: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """Return `flow` improved by one Gauss-Newton step."""
        flow = cv2.blur(flow, (3, 3))
        difference = self._plane - warped(moving, flow)
        x, y = (cv2.blur(slope * difference, _WINDOW) for slope in self._slopes)
        xx, xy, yy = self._inverse
        return flow + cv2.merge([xx * x + xy * y, xy * x + yy * y]).clip(-1.5, 1.5)
