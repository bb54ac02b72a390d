"""A picture as luma and half-size chroma, the form in which the networks see it."""

from collections.abc import Callable
from functools import cached_property

import cv2
import numpy as np

from tvideo.estimation.flow import band_limited, halved, resized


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
        return YuvImage(band_limited(self.luma, shape), resized(self.chroma, half))

    def turned(self) -> "YuvImage":
        """Return the picture turned by 180 degrees."""
        return YuvImage(cv2.flip(self.luma, -1), cv2.flip(self.chroma, -1))

    @cached_property
    def half(self) -> np.ndarray:
        return halved(self.luma)


YuvImages = Callable[[int], YuvImage]
"""A function from a frame's number to its image."""


def doubled(plane: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    return cv2.resize(plane, None, fx=2, fy=2, interpolation=interpolation)
