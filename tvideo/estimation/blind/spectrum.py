"""The mean power spectrum of the patches' gradients, and the frequencies it is judged on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from tvideo.estimation.blind.patches import Patch

_HIGHEST_FREQUENCY = 0.42  # in cycles per pixel; above it, aliasing and resampling dominate
_LOWEST_BIN = 1.9  # the window leaks the mean into the bins below this one


class Band:
    """The bins of a patch's spectrum that are fitted: half an annulus, since it is symmetric.

    Attributes
    ----------
    grid_right, grid_up
        Frequencies of the whole transform, in cycles a pixel, as seen on screen.
    right, up, radius, angle
        The same for the fitted bins alone.
    rings, ring_of_bin
        The whole transform's distinct radii, and which of them each bin has.
    weights
        Sum to 1, and fall with frequency so that the many fine bins do not drown the coarse.
    """

    def __init__(self, side: int) -> None:
        self.side = side
        self.grid_right = fft.rfftfreq(side).astype(np.float32)[None, :]
        self.grid_up = -fft.fftfreq(side).astype(np.float32)[:, None]
        right, up = np.broadcast_arrays(self.grid_right, self.grid_up)
        radius = np.hypot(right, up)
        self.rings, self.ring_of_bin = np.unique(radius, return_inverse=True)
        self.mask = (radius * side > _LOWEST_BIN) & (radius < _HIGHEST_FREQUENCY)
        self.mask &= (right > 0) | (up > 0)
        self.right, self.up, self.radius = right[self.mask], up[self.mask], radius[self.mask]
        self.angle = np.arctan2(self.up, self.right)
        weights = 1 / np.hypot(self.radius, 4 / side)
        self.weights = weights / weights.sum()

    def as_seen(self, power: np.ndarray) -> np.ndarray:
        """Return a symmetric power spectrum on the fitted bins, with the Hann window's leakage."""
        power = 4 * power + np.roll(power, 1, axis=0) + np.roll(power, -1, axis=0)
        mirrored = np.roll(power[::-1, 1:2], 1, axis=0)
        left, right = np.hstack([mirrored, power[:, :-1]]), np.roll(power, -1, axis=1)
        return (4 * power + left + right)[self.mask] / 36

    def cepstrum(self, values: np.ndarray) -> np.ndarray:
        """Return the cosine transform of values on the band, with lag 0 at index `side // 2`."""
        grid = np.zeros(self.mask.shape, np.float32)
        grid[self.mask] = values
        grid[:, 0] *= 2  # the transform does not mirror this column by itself
        return fft.fftshift(fft.irfft2(grid, (self.side, self.side)))


@dataclass(frozen=True)
class Spectrum:
    """Log power on a band, scaled so that white noise of variance v gives log v."""

    band: Band
    log_power: np.ndarray


@cache
def band_of(side: int) -> Band:
    return Band(side)


def mean_spectrum(patches: Sequence[Patch]) -> Spectrum:
    """Return the patches' mean log power spectrum, each weighted by the inverse of its detail.

    It is computed from gradients, because the strong low frequencies of pixels would leak.
    """
    band = band_of(len(patches[0].pixels))
    taper = np.sin(np.pi * (np.arange(band.side - 1, dtype=np.float32) + 1) / band.side) ** 2
    window = np.outer(taper, taper)
    shares = np.array([1 / patch.detail for patch in patches])
    power = np.zeros(band.mask.shape)
    for patch, share in zip(patches, shares / shares.sum(), strict=True):
        corner = patch.pixels[:-1, :-1]
        gradients = np.stack([patch.pixels[1:, :-1] - corner, patch.pixels[:-1, 1:] - corner])
        transform = fft.rfft2(gradients * window, (band.side, band.side))
        power += share * (transform.real**2 + transform.imag**2).sum(axis=0)
    gain = 4 * (np.sin(np.pi * band.right) ** 2 + np.sin(np.pi * band.up) ** 2)
    power = power[band.mask] / (gain * (window**2).sum())
    return Spectrum(band, np.log(power + 1e-14).astype(np.float32))
