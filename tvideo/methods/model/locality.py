"""Measuring a network's receptive field on strips of noise, to decide how tiles must overlap."""

from typing import Any, NamedTuple

import numpy as np

from tvideo.methods.model.runtime import ModelError
from tvideo.methods.model.signature import Signature

_LARGEST_RADIUS = 128  # pixels; a network that looks further counts as global
_STRIDES = (1, 2, 3, 4, 6, 8, 16, 32, 64)
_UNCHANGED = 1e-5  # a smaller change, under one level of 16 bits, counts as none
_ROUNDING = {4: 1e-4, 8: 1e-4, 2: 5e-3, 1: 5e-3}  # the rounding error allowed, by bytes per sample
# The factor that darkens half a strip. It nearly imitates the zeros past a tile's edge, but is safe
# for a network to divide by.
_DARKENING = 0.05


class Locality(NamedTuple):
    """A network's receptive `radius`, and the `stride` of the shifts that it commutes with."""

    radius: int
    stride: int


def finite(pictures: np.ndarray) -> np.ndarray:
    if not np.isfinite(pictures).all():
        raise ModelError(f"it returns {'NaN' if np.isnan(pictures).any() else 'infinity'}")
    return pictures


def locality_of(session: Any, signature: Signature) -> Locality | None:
    """Measure a network's locality, or return None if it is global, as with global pooling."""
    found = [_along(axis, session, signature) for axis in (2, 3)]
    if not (found[0] and found[1]):
        return None
    return Locality(max(found[0][0], found[1][0]), int(np.lcm(found[0][1], found[1][1])))


def _along(axis: int, session: Any, signature: Signature) -> Locality | None:
    size = list(signature.size)
    size[axis - 2] = 3 * _LARGEST_RADIUS
    shape = signature.sized(*size)
    length, half = shape[axis - 2], shape[axis - 2] // 2

    def answer(strip: np.ndarray) -> np.ndarray:
        """Call the network. The axis under test is the first, in the argument and the result."""
        return np.moveaxis(finite(signature.call(session, np.moveaxis(strip, 0, axis))), axis, 0)

    strip = np.moveaxis(signature.noise(shape), axis, 0)
    plain, radius = answer(strip), 0
    distance = np.arange(length) - half
    for is_darkened, depth in ((distance < 0, distance + 1), (distance >= 0, -distance)):
        darkened = np.where(is_darkened[:, None, None, None], _DARKENING * strip, strip)
        is_changed = np.abs(answer(darkened) - plain).max(axis=(1, 2, 3)) > _UNCHANGED
        radius = max(radius, int(depth[is_changed].max(initial=0)))
    if radius > min(_LARGEST_RADIUS, half - 2):
        return None
    for stride in sorted({*_STRIDES, signature.multiple}):
        # A cut at another place among a stride's pixels may be felt that much further.
        margin = radius + stride - 1
        if 2 * margin + stride >= length:
            break
        shifted = answer(np.roll(strip, stride, axis=0))[margin + stride : length - margin]
        error = np.abs(shifted - plain[margin : length - margin - stride]).max()
        if error <= _ROUNDING[signature.dtype.itemsize] * max(np.abs(plain).max(), 1):
            return Locality(margin, stride)
    return None
