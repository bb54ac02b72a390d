"""A check on the spectrum: no edge can be steeper than the blur allows.

Print, stripes and chequers have dips in their spectra that pass for a blur's. Their edges do not.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from tvideo.blur.blind.patches import Patch
from tvideo.blur.blind.search import Candidate

_SMOOTHING = 0.8  # pixels; keeps noise and the edges of a codec's blocks from counting
_PATCHES = 24
_RANK = 16  # an edge is longer than this many pixels; a hot pixel is not


class Edges:
    """The gradients of the most detailed patches, in units of the picture's contrast."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        pixels = np.stack([patch.pixels for patch in patches[:_PATCHES]])
        contrast = np.ptp(ndimage.gaussian_filter(pixels, _SMOOTHING, axes=(1, 2)))
        self._down, self._right = (
            ndimage.gaussian_filter(pixels, _SMOOTHING, order, axes=(1, 2)) / contrast
            for order in ((1, 0), (0, 1))
        )

    def excess(self, blur: Candidate) -> float:
        """The steepest slope, over the slope of a full-contrast step under this blur."""
        if blur.kind == "motion":
            angle = math.radians(blur.angle)
            slopes = np.abs(self._right * math.cos(angle) - self._down * math.sin(angle))
        else:
            slopes = np.hypot(self._right, self._down)
        steepest = np.partition(slopes.reshape(len(slopes), -1), -_RANK, axis=1)[:, -_RANK]
        return float(np.quantile(steepest, 0.9)) / _step_slope(blur)


def _step_slope(blur: Candidate) -> float:
    """The peak of the blur's line-spread function, once smoothed as the gradients are."""
    size = max(blur.size, 0.1)
    if blur.kind == "motion":
        return math.erf(size / (math.sqrt(8) * _SMOOTHING)) / size
    if blur.kind == "disk":
        z = (size / (2 * _SMOOTHING)) ** 2
        return float(special.i0e(z) + special.i1e(z)) / (math.sqrt(2 * math.pi) * _SMOOTHING)
    return 1 / (math.sqrt(2 * math.pi) * math.hypot(size, _SMOOTHING))
