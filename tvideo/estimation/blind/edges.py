"""A check on the spectrum: no edge can be steeper than the blur allows.

Print, stripes and chequers have dips in their spectra that pass for a blur's. Their edges do not.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from tvideo.estimation.blind.candidate import Candidate
from tvideo.estimation.blind.patches import Patch

_SMOOTHING = 0.8  # pixels; keeps noise and the edges of a codec's blocks from counting
_PATCHES = 24
_RIM = 4  # pixels; the frame's outermost lines are often spoilt
_RANK = 16  # an edge is longer than this many pixels; a hot pixel is not
_THIN_LINES = 1.1  # are a little steeper for their contrast than steps are
_TINY = 1e-9


class Edges:
    """The gradients of the most detailed patches, and the range of brightness they span."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        pixels = np.stack([patch.pixels[_RIM:-_RIM, _RIM:-_RIM] for patch in patches[:_PATCHES]])
        smooth, self._down, self._right = (
            ndimage.gaussian_filter(pixels, _SMOOTHING, order, axes=(1, 2))
            for order in ((0, 0), (1, 0), (0, 1))
        )
        self.contrast = float(np.ptp(smooth))

    def widest_gaussian(self) -> float:
        """The largest sigma that could have left the steepest edges."""
        width = _THIN_LINES * self.contrast / (math.sqrt(2 * math.pi) * self._steepest(None))
        return math.sqrt(max(width**2 - _SMOOTHING**2, 0))

    def excess(self, blur: Candidate) -> float:
        """The steepest slope, over that of a full-contrast step under a disk or a smear."""
        if blur.kind == "motion":
            step_slope = math.erf(blur.size / (math.sqrt(8) * _SMOOTHING)) / blur.size
        else:
            z = (blur.size / (2 * _SMOOTHING)) ** 2
            step_slope = (special.i0e(z) + special.i1e(z)) / (math.sqrt(2 * math.pi) * _SMOOTHING)
        before_blur = self.contrast**0.7  # these blurs dim fine detail, yet leave it steep sides
        return self._steepest(blur.angle) / (before_blur * step_slope)

    def _steepest(self, degrees: float | None) -> float:
        if degrees is None:
            slopes = np.hypot(self._right, self._down)
        else:
            angle = math.radians(degrees)
            slopes = np.abs(self._right * math.cos(angle) - self._down * math.sin(angle))
        of_each = np.partition(slopes.reshape(len(slopes), -1), -_RANK, axis=1)[:, -_RANK]
        return float(np.quantile(of_each, 0.9)) + _TINY
