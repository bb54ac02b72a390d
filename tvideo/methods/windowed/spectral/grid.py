"""Coarser grids, for channel slices in which the blur has left no fine detail to restore.

A grid's `scale` is its number of samples per pixel along either axis. The cost of transforms and
divisions is proportional to its square, and resampling takes a few banded matrix products.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tvideo.estimation.spectra import Bands
from tvideo.methods.windowed.spectral.resampling import resampler
from tvideo.methods.windowed.spectral.weights import Slices, penalty

PERIOD = 32  # Every grid repeats after this many pixels, and so do bins of four of its samples.
_SCALES = (0.25, 0.375, 0.5, 0.625, 0.75)
# The fastest block sizes for resampling vertically and horizontally, each as (reduce, enlarge).
_BLOCK_ROWS = (12, 16), (24, 32)
_PASSBAND = 0.44  # the highest frequency that resampling keeps, in cycles per sample
_ERROR_ALLOWANCE = 0.005  # a coarser grid may add this fraction to the expected error
# The sample may miss the video's most detailed scenes. So a frequency is kept, whatever the sample
# shows, if the blur's squared response there reaches these values.
_STRONG_BRIGHTNESS, _STRONG_COLOUR = 0.02, 0.15


def coarsest_scales(slices: Slices, bands: Bands) -> np.ndarray:
    """Return each channel slice's smallest grid scale that barely raises the expected error."""
    damping = slices.weights[..., None] * penalty(bands.gradient_power)
    error = slices.scene * damping**2 + slices.noise * bands.response
    error /= (bands.response + damping) ** 2
    gained = bands.count * np.maximum(slices.scene - error, 0).sum(axis=1)
    affordable = _ERROR_ALLOWANCE * np.sum(bands.count * error)
    scales = np.ones(len(gained))
    for scale in _SCALES[::-1]:
        lost = bands.gradient_power > 4 * np.sin(np.pi * _PASSBAND * scale) ** 2
        strongest = bands.response[lost].max(initial=0)
        allowed = np.full(len(gained), strongest < _STRONG_COLOUR or scale >= 0.5)
        allowed[0] = strongest < _STRONG_BRIGHTNESS
        scales[allowed & (gained @ lost <= affordable)] = scale
    return scales


class Grid:
    """Resamples planes of `size` from a grid of scale `base` to one of `scale`, and back.

    `siting` is the vertical and horizontal offset of the planes' samples from their grid, in
    samples.
    """

    def __init__(
        self,
        size: tuple[int, int],
        scale: float,
        dtype: np.dtype,
        base: float = 1,
        siting: Sequence[float] = (0, 0),
    ) -> None:
        self.scale, self.dtype = scale, dtype
        ratio = Fraction(scale) / Fraction(base)
        self.size = (math.ceil(ratio * size[0]), math.ceil(ratio * size[1]))
        self._is_same = ratio == 1 and not any(siting)
        if not self._is_same:
            axes = list(zip(size, self.size, map(float, siting), _BLOCK_ROWS, strict=True))
            self._down = [resampler(a, b, ratio, -off, n, dtype) for a, b, off, (n, _) in axes]
            self._up = [
                resampler(b, a, 1 / ratio, off * ratio, n, dtype) for a, b, off, (_, n) in axes
            ]
            self._between = np.empty((self.size[0], size[1]), dtype)

    def reduced(self, planes: np.ndarray) -> np.ndarray:
        if self._is_same:
            return planes
        coarse = np.empty((len(planes), *self.size), planes.dtype)
        for plane, out in zip(planes, coarse, strict=True):
            self._down[0](plane, self._between)
            self._down[1](self._between.T, out.T)
        return coarse

    def enlarged(self, coarse: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Return `coarse` resampled to the base grid, written into `out` if the grids differ.

        `coarse` may have padding on its right.
        """
        if self._is_same:
            return coarse[..., : out.shape[2]]
        for plane, fine in zip(coarse, out, strict=True):
            self._up[1](plane.T, self._between.T)
            self._up[0](self._between, fine)
        return out
