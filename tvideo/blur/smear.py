"""Motion blur that differs from pixel to pixel, as a linear operator."""

import math
from dataclasses import dataclass
from weakref import WeakValueDictionary

import cv2
import numpy as np
from scipy import sparse

from tvideo.krylov.operator import Operator

_CUBIC = np.array([[-1, 9, 9, -1]], np.float32) / 16  # the cubic filter for half pixels
_RADIUS = 64  # half pixels; a path that leads further stops there
_TAP_SPACING = 1.25  # pixels
MOST_TAPS = 15
_ONES: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()  # by their number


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

    Parameters
    ----------
    channels
        A picture is (y, x) followed by these sizes.
    cell
        Each path of `smear` serves a square of pixels with this side.
    """

    def __init__(self, smear: Smear, channels: tuple[int, ...] = (), cell: int = 1) -> None:
        height, width = (cell * side for side in smear.chord.shape[:2])
        self.range_shape, self._channels = (height, width, *channels), channels
        sampled = Smear(smear.chord[::2, ::2], smear.bend[::2, ::2])
        longest = float(np.percentile(sampled.length, 95))
        count = min(math.ceil(longest / _TAP_SPACING) + 2, MOST_TAPS)
        times = (np.arange(count) + 0.5) / count - 0.5
        powers = np.stack([-2 * times, -2 * times**2]).astype(np.float32)
        across, down = (  # each tap's offset in half pixels
            np.rint(cv2.merge(terms).reshape(-1, 2) @ powers).clip(-_RADIUS, _RADIUS)
            for terms in zip(cv2.split(smear.chord), cv2.split(smear.bend), strict=True)
        )
        radius = max(max(each.max(), -each.min()) for each in (across, down))
        self.margin = math.ceil(radius / 2) + 2
        self.domain_shape = height + 2 * self.margin, width + 2 * self.margin, *channels
        rows, columns = 2 * self.domain_shape[0], 2 * self.domain_shape[1]
        self._fine_shape = rows, columns, *channels

        offsets = (down * columns + across).astype(np.int32).reshape(height // cell, -1, count)
        y, x = (2 * (np.arange(side, dtype=np.int32) + self.margin) for side in (height, width))
        taps = (offsets.repeat(cell, axis=1) + x[:, None]).reshape(height // cell, 1, -1)
        taps = taps + columns * y.reshape(-1, cell, 1)
        weights, self._weight = _ones(taps.size), np.float32(1 / count)
        starts = np.arange(0, taps.size + 1, count, dtype=np.int32)
        self._taps = sparse.csr_array(
            (weights, taps.ravel(), starts), shape=(height * width, rows * columns)
        )

    def apply(self, tensor: np.ndarray) -> np.ndarray:
        fine = np.empty(self._fine_shape, np.float32)
        tensor = np.multiply(tensor, self._weight, dtype=np.float32)
        pairs = fine.reshape(*fine.shape[:1], tensor.shape[1], -1)[::2]
        cv2.merge([tensor, _halfway(tensor, axis=1)], pairs)
        _halfway(fine[::2], axis=0, out=fine[1::2])
        return (self._taps @ fine.reshape(-1, *self._channels)).reshape(self.range_shape)

    def adjoint(self, tensor: np.ndarray) -> np.ndarray:
        tensor = np.multiply(tensor, self._weight, dtype=np.float32)
        fine = (self._taps.T @ tensor.reshape(-1, *self._channels)).reshape(self._fine_shape)
        rows = _halfway(fine[1::2], axis=0, is_back=True)
        rows += fine[::2]
        planes = cv2.split(rows.reshape(*self.domain_shape[:2], -1))
        whole, half = cv2.merge(planes[: len(planes) // 2]), cv2.merge(planes[len(planes) // 2 :])
        return (whole + _halfway(half, axis=1, is_back=True)).reshape(self.domain_shape)

    def padded(self, picture: np.ndarray) -> np.ndarray:
        """Return a picture of the frame's size, extended to the domain."""
        side = self.margin
        return cv2.copyMakeBorder(picture, side, side, side, side, cv2.BORDER_REPLICATE)

    def cropped(self, scene: np.ndarray) -> np.ndarray:
        """Return the part of the domain that the frame shows."""
        return scene[self.margin : -self.margin, self.margin : -self.margin]


def _ones(count: int) -> np.ndarray:
    """Return so many float32 ones, in memory that operators of a similar size share."""
    size = 2 ** count.bit_length()
    if (ones := _ONES.get(size)) is None:
        ones = _ONES[size] = np.ones(size, np.float32)
    return ones[:count]


def _halfway(
    picture: np.ndarray, axis: int, is_back: bool = False, out: np.ndarray | None = None
) -> np.ndarray:
    """Interpolate half a pixel further along an axis, or back, with zeros outside.

    The two directions are each other's adjoints.
    """
    taps, anchor = (_CUBIC, (1 + is_back, 0)) if axis else (_CUBIC.T, (0, 1 + is_back))
    return cv2.filter2D(picture, -1, taps, out, anchor, borderType=cv2.BORDER_CONSTANT)
