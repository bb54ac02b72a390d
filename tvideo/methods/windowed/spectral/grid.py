"""Coarser grids, for channel slices in which the blur has left no fine detail to restore.

A grid's `share` is its samples for each pixel, along either axis. Transforms and divisions cost
its square, and the way there and back is a few banded matrix products.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tvideo.estimation.spectra import Bands
from tvideo.methods.windowed.spectral.resampling import resampler
from tvideo.methods.windowed.spectral.weights import Slices, penalty

PERIOD = 32  # pixels, after which every grid repeats; so do bins of four of its samples
_SHARES = (0.25, 0.375, 0.5, 0.625, 0.75)
_BLOCK_ROWS = (12, 16), (24, 32)  # the fastest: down, then across; each there and back
_PASSED = 0.44  # cycles a sample
_AFFORDABLE = 0.005  # of the expected error
# The sample may miss the video's best scenes, so what the blur leaves this strong is kept.
_STRONG_BRIGHTNESS, _STRONG_COLOUR = 0.02, 0.15


def coarsest_shares(slices: Slices, bands: Bands) -> np.ndarray:
    """For each channel slice, the least share that adds next to nothing to the expected error."""
    damping = slices.weights[..., None] * penalty(bands.gradient_power)
    error = slices.scene * damping**2 + slices.noise * bands.response
    error /= (bands.response + damping) ** 2
    gained = bands.count * np.maximum(slices.scene - error, 0).sum(axis=1)
    affordable = _AFFORDABLE * np.sum(bands.count * error)
    shares = np.ones(len(gained))
    for share in _SHARES[::-1]:
        lost = bands.gradient_power > 4 * np.sin(np.pi * _PASSED * share) ** 2
        strongest = bands.response[lost].max(initial=0)
        allowed = np.full(len(gained), strongest < _STRONG_COLOUR or share >= 0.5)
        allowed[0] = strongest < _STRONG_BRIGHTNESS
        shares[allowed & (gained @ lost <= affordable)] = share
    return shares


class Grid:
    """Resamples planes of `size` from a grid of the share `base` to one of `share`, and back.

    `siting` is how far the planes' samples lie from their grid's, down and across, in its steps.
    """

    def __init__(
        self,
        size: tuple[int, int],
        share: float,
        dtype: np.dtype,
        base: float = 1,
        siting: Sequence[float] = (0, 0),
    ) -> None:
        self.share, self.dtype = share, dtype
        ratio = Fraction(share) / Fraction(base)
        self.size = (math.ceil(ratio * size[0]), math.ceil(ratio * size[1]))
        self._is_same = ratio == 1 and not any(siting)
        if not self._is_same:
            axes = list(zip(size, self.size, map(float, siting), _BLOCK_ROWS, strict=True))
            self._there = [resampler(a, b, ratio, -off, n, dtype) for a, b, off, (n, _) in axes]
            self._back = [
                resampler(b, a, 1 / ratio, off * ratio, n, dtype) for a, b, off, (_, n) in axes
            ]
            self._between = np.empty((self.size[0], size[1]), dtype)

    def reduced(self, planes: np.ndarray) -> np.ndarray:
        if self._is_same:
            return planes
        coarse = np.empty((len(planes), *self.size), planes.dtype)
        for plane, out in zip(planes, coarse, strict=True):
            self._there[0](plane, self._between)
            self._there[1](self._between.T, out.T)
        return coarse

    def enlarged(self, coarse: np.ndarray, room: np.ndarray) -> np.ndarray:
        """In `room`, unless the grids are the same. `coarse` may have padding to its right."""
        if self._is_same:
            return coarse[..., : room.shape[2]]
        for plane, out in zip(coarse, room, strict=True):
            self._back[1](plane.T, self._between.T)
            self._back[0](self._between, out)
        return room
