"""The smear that a pass undoes, from the blur field and the optical flow together.

The field tells whether and where there is blur. The flow, times the shutter, tells its exact size
and curve, but only where the camera moved smoothly and nobody stabilised the video afterwards. So
the flow is followed wherever it lies within the field's own error.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from tvideo.blur.smear import Smear, SmearOperator, chord_of, doubled_angle
from tvideo.estimation.field.reading import BlurField

# The difference that halves the flow's share: pixels, plus multiples of the field's error and of
# the smear's length. Chosen on synthetic clips and on real handheld ones.
_TOLERANCE, _BY_ERROR, _BY_LENGTH = 0.3, 2.0, 0.1
_OVERLAY_CHANCES = 0.3, 0.7  # between which a cell's smear fades out


@dataclass(frozen=True)
class SmearMap:
    """A smear in the pixels of a pass, on a coarser grid, and how far it can be trusted.

    Attributes
    ----------
    doubled, bend
        The chord, as `doubled_angle` writes it, and the bend.
    agreement
        The flow's share of the smear, from 0 to 1.
    error, overlay
        As the blur field has them.
    """

    doubled: np.ndarray
    bend: np.ndarray
    agreement: np.ndarray
    error: np.ndarray
    overlay: np.ndarray

    def on_grid(self, shape: tuple[int, ...]) -> Smear:
        """Return the paths on a grid of this shape, still in the pixels of the pass."""
        doubled, bend = (cv2.resize(each, shape[1::-1]) for each in (self.doubled, self.bend))
        return Smear(chord_of(doubled), bend)

    def operator(self, shape: tuple[int, ...]) -> SmearOperator:
        """Return the blur of a picture of the pass's `shape`, whose sides are even."""
        return SmearOperator(self.on_grid((shape[0] // 2, shape[1] // 2)), cell=2)


def combined(field: BlurField, along_flow: Smear, follows_flow: bool) -> SmearMap:
    """Return the smear on the flow's grid. With `follows_flow`, the field only finds overlays."""
    size = along_flow.chord.shape[1::-1]
    seen, error, overlay = (
        cv2.resize(each, size) for each in (field.smear, field.smear_error, field.overlay)
    )
    expected = doubled_angle(along_flow.chord)
    if follows_flow:
        agreement = np.ones_like(error)
    else:
        tolerance = _TOLERANCE + _BY_ERROR * error + _BY_LENGTH * length_of(seen)
        misfit = cv2.blur(length_of(seen - expected) / tolerance, (5, 5))
        agreement = 1 / (1 + np.square(misfit * misfit))
    scene = ((_OVERLAY_CHANCES[1] - overlay) / np.ptp(_OVERLAY_CHANCES).item()).clip(0, 1)
    flow_share, field_share = (cv2.merge([scene * each] * 2) for each in (agreement, 1 - agreement))
    doubled = flow_share * expected + field_share * seen
    return SmearMap(doubled, flow_share * along_flow.bend, agreement, error, overlay)


def length_of(vectors: np.ndarray) -> np.ndarray:
    """Return the length of each vector of a (y, x, 2) array."""
    x, y = cv2.split(vectors)
    return np.sqrt(x * x + y * y)  # cv2.magnitude rounds differently from call to call
