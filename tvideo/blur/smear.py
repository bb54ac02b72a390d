"""Motion blur that differs from pixel to pixel, as a linear operator."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse

from tvideo.krylov.operator import Operator

_CUBIC = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 16  # the cubic filter for half pixels
_TAP_SPACING = 1.25  # pixels
MOST_TAPS = 15


@dataclass(frozen=True)
class Smear:
    """The path of each pixel during the exposure: ``chord * t + bend * t**2``, for |t| <= 1/2.

    Both fields are (y, x, 2), in pixels, with x first as OpenCV has it.
    """

    chord: np.ndarray
    bend: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """The approximate length of each path, even of one that turns back on itself."""
        straight, turning = (np.hypot(f[..., 0], f[..., 1]) for f in (self.chord, self.bend))
        return np.hypot(straight, turning / 2)


def doubled_angle(chord: np.ndarray) -> np.ndarray:
    """Return vectors of the same lengths at twice the angles.

    A smear looks the same in both directions. In this form the two are one vector, so that
    smears can be compared, averaged and interpolated.
    """
    x, y = chord[..., 0], chord[..., 1]
    length = np.hypot(x, y) + np.float32(1e-9)
    return np.stack([(x * x - y * y) / length, 2 * x * y / length], axis=-1)


def chord_of(doubled: np.ndarray) -> np.ndarray:
    """Return the inverse of `doubled_angle`: of the two chords, the one that points right."""
    x, y = doubled[..., 0], doubled[..., 1]
    length = np.sqrt(x * x + y * y)
    across, down = (np.sqrt(np.abs(length * (length + sign * x) / 2)) for sign in (1, -1))
    return np.stack([across, np.copysign(down, y)], axis=-1)


class SmearOperator(Operator):
    """Averages a float32 picture along each pixel's path.

    The scene goes on past the frame, so the domain has `margin` more pixels on every side.
    It is interpolated at half pixels, and each tap takes the nearest of those samples: the taps
    are then one sparse matrix, whose transpose gives the exact adjoint.

    A picture is (y, x), or (y, x, channel) if the operator is given `channels`.
    """

    def __init__(self, smear: Smear, channels: tuple[int, ...] = ()) -> None:
        height, width = smear.chord.shape[:2]
        self.range_shape, self._channels = (height, width, *channels), channels
        sampled = Smear(smear.chord[::4, ::4], smear.bend[::4, ::4])
        longest = float(np.percentile(sampled.length, 95))
        count = min(math.ceil(longest / _TAP_SPACING) + 2, MOST_TAPS)
        self.margin = min(math.ceil(longest / 2), 24) + 2
        self.domain_shape = height + 2 * self.margin, width + 2 * self.margin, *channels
        rows, columns = 2 * self.domain_shape[0], 2 * self.domain_shape[1]
        self._fine_shape = rows, columns, *channels

        times = (np.arange(count) + 0.5) / count - 0.5
        powers = np.stack([np.ones(count), -2 * times, -2 * times**2]).astype(np.float32)
        centres = 2 * (np.indices((height, width), np.float32) + self.margin) + 0.5
        taps = np.zeros((height, width, count), np.int32)
        for axis, size, stride in ((0, rows, columns), (1, columns, 1)):
            terms = cv2.merge(
                [centres[axis], smear.chord[..., 1 - axis], smear.bend[..., 1 - axis]]
            )
            for top in range(0, height, 16):  # in strips, which stay in the cache
                places = terms[top : top + 16] @ powers
                taps[top : top + 16] += stride * places.clip(0, size - 1).astype(np.int32)
        weights = np.full(taps.size, 1 / count, np.float32)
        starts = np.arange(0, taps.size + 1, count, dtype=np.int32)
        self._taps = sparse.csr_array(
            (weights, taps.ravel(), starts), shape=(height * width, rows * columns)
        )

    def apply(self, tensor: np.ndarray) -> np.ndarray:
        fine = np.zeros(self._fine_shape, np.float32)
        fine[::2, ::2] = tensor
        samples = _interpolated(fine).reshape(-1, *self._channels)
        return (self._taps @ samples).reshape(self.range_shape)

    def adjoint(self, tensor: np.ndarray) -> np.ndarray:
        fine = self._taps.T @ tensor.astype(np.float32, copy=False).reshape(-1, *self._channels)
        return _interpolated(fine.reshape(self._fine_shape))[::2, ::2].copy()

    def padded(self, picture: np.ndarray) -> np.ndarray:
        """Return a picture of the frame's size, extended to the domain."""
        side = self.margin
        return cv2.copyMakeBorder(picture, side, side, side, side, cv2.BORDER_REPLICATE)

    def cropped(self, scene: np.ndarray) -> np.ndarray:
        """Return the part of the domain that the frame shows."""
        return scene[self.margin : -self.margin, self.margin : -self.margin]


def _interpolated(fine: np.ndarray) -> np.ndarray:
    """Apply the cubic filter with zeros outside. It is symmetric, and so its own adjoint."""
    return cv2.sepFilter2D(fine, -1, _CUBIC, _CUBIC, borderType=cv2.BORDER_CONSTANT)
