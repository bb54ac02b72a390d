"""Coarser grids, for channel slices in which the blur has left no fine detail to restore.

A grid's `share` is its samples for each pixel, along either axis. Transforms and divisions cost
its square, and the way there and back is a few banded matrix products.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse, special

from tvideo.blur.halo import located
from tvideo.blur.spectra import Bands
from tvideo.methods.slices.weights import Slices, penalty
from tvideo.runtime.frames import cut

PERIOD = 32  # pixels, after which every grid repeats; so do cells of four of its samples
LOBES = 6  # samples of a grid that the way there, or back, reaches to each side
_SHARES = (0.25, 0.375, 0.5, 0.625, 0.75)
_KAISER = 6.0
_PASSED = 0.44  # cycles a sample
_AFFORDABLE = 0.005  # of the expected error
# The sample may miss the video's best scenes, so a wave that the blur leaves this strong is kept.
_STRONG_BRIGHTNESS, _STRONG_COLOUR = 0.02, 0.15


def coarsest_shares(slices: Slices, bands: Bands) -> np.ndarray:
    """For each channel slice, the least share that adds next to nothing to the expected error."""
    damping = slices.weights[..., None] * penalty(bands.roughness)
    error = slices.scene * damping**2 + slices.noise * bands.response
    error /= (bands.response + damping) ** 2
    gained = bands.count * np.maximum(slices.scene - error, 0).sum(axis=1)
    affordable = _AFFORDABLE * np.sum(bands.count * error)
    shares = np.ones(len(gained))
    for share in _SHARES[::-1]:
        lost = bands.roughness > 4 * np.sin(np.pi * _PASSED * share) ** 2
        strongest = bands.response[lost].max(initial=0)
        allowed = np.full(len(gained), strongest < _STRONG_COLOUR or share >= 0.5)
        allowed[0] = strongest < _STRONG_BRIGHTNESS
        shares[allowed & (gained @ lost <= affordable)] = share
    return shares


class Grid:
    """The way from planes of `size` pixels to a grid, and back."""

    def __init__(self, size: tuple[int, int], share: float, dtype: np.dtype) -> None:
        self.share, self.dtype = share, dtype
        self.size = (math.ceil(share * size[0]), math.ceil(share * size[1]))
        if share < 1:
            pairs = list(zip(size, self.size, strict=True))
            self._there = [_Banded.of(fine, coarse, share, dtype) for fine, coarse in pairs]
            self._back = [_Banded.of(coarse, fine, 1 / share, dtype) for fine, coarse in pairs]
            self._between = np.empty((self.size[0], size[1]), dtype)

    def reduced(self, planes: np.ndarray) -> np.ndarray:
        if self.share == 1:
            return planes
        coarse = np.empty((len(planes), *self.size), planes.dtype)
        for plane, out in zip(planes, coarse, strict=True):
            self._there[0].apply(plane, self._between)
            self._there[1].apply(self._between.T, out.T)
        return coarse

    def enlarge(self, coarse: np.ndarray, planes: np.ndarray) -> None:
        """`coarse` may have padding to its right."""
        if self.share == 1:
            planes[...] = coarse[..., : planes.shape[2]]
            return
        for plane, out in zip(coarse, planes, strict=True):
            self._back[1].apply(plane.T, self._between.T)
            self._back[0].apply(self._between, out)


class _Banded:
    """A banded matrix as dense blocks, which BLAS multiplies faster than any filter routine."""

    def __init__(self, matrix: sparse.csr_array, rows: int) -> None:
        self._blocks = []
        for part in cut(matrix.shape[0], rows):
            block = matrix[part]
            used = slice(block.indices.min(), block.indices.max() + 1)
            self._blocks.append((part, used, block[:, used].toarray()))

    @staticmethod
    @lru_cache(64)
    def of(given: int, wanted: int, ratio: float, dtype: np.dtype) -> "_Banded":
        return _Banded(_resampling(given, wanted, ratio).astype(dtype), 16 if ratio < 1 else 32)

    def apply(self, rows: np.ndarray, out: np.ndarray) -> None:
        for part, used, block in self._blocks:
            np.matmul(block, rows[used], out=out[part])


def _resampling(given: int, wanted: int, ratio: float) -> sparse.csr_array:
    """A windowed sinc, from `given` samples to `wanted` ones that are `ratio` times as dense."""
    width = max(1 / ratio, 1)
    reach = math.ceil(LOBES * width)
    centres = (np.arange(wanted)[:, None] + 0.5) / ratio - 0.5
    sources = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)
    offsets = (sources - centres) / width
    taps = np.sinc(offsets) * special.i0(_KAISER * np.sqrt((1 - (offsets / LOBES) ** 2).clip(0)))
    taps /= taps.sum(axis=1, keepdims=True)
    mirrored = located(sources.min(), sources.max() + 1, given, "reflect")[sources - sources.min()]

    # A mirror alone would bend a ramp at the edge; the slope fitted there straightens it again.
    count = min(round(2 * width), given)
    fit = np.arange(count) - (count - 1) / 2
    bent = (taps * (sources - mirrored)).sum(axis=1, keepdims=True)
    edge = np.arange(count) + (given - count) * (centres > given / 2)
    values = np.hstack([taps, bent * fit / (fit @ fit)])
    rows = np.arange(wanted).repeat(values.shape[1])
    columns = np.hstack([mirrored, edge]).ravel()
    matrix = sparse.csr_array((values.ravel(), (rows, columns)), (wanted, given))
    matrix.eliminate_zeros()
    return matrix
