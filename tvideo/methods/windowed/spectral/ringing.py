"""Keeping the restoring filter local, so that a tile can give what the whole frame would.

Notes
-----
Where the blur's response ``H`` crosses zero, its inverse rings with a decay length of
``|grad H| / (2 pi sqrt(damping))``: for a smear along a row, further than a frame is wide. A
damping of at least ``|grad H / (2 pi R)|^2`` holds that length to ``R``, and changes next to
nothing away from the zeros.
"""

import numpy as np
from scipy import fft

from tvideo.blur.psf import transfer
from tvideo.estimation.spectra import gradient_power, spread
from tvideo.methods.windowed.spectral.weights import penalty

_DECAY_LENGTHS = 3.8  # how many decay lengths fit into the largest radius
# A filter's impulse response ends where the root sum of squares of its tail falls below this.
_NEGLIGIBLE_TAIL = 0.004


def lacking_damping(
    kernel: np.ndarray, damping: np.ndarray, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """Return what must be added to `damping` at these frequencies to bound the ringing."""
    decay = _largest_radius(kernel) / _DECAY_LENGTHS
    least = np.zeros_like(damping)
    for position in np.indices(kernel.shape):
        moment = kernel * (position - np.sum(kernel * position)) / decay
        slope = transfer(moment.astype(damping.dtype), down, across)
        least += slope.real**2 + slope.imag**2
    return np.sqrt(damping * damping + least * least) - damping


def filter_radius(kernel: np.ndarray, weight: float) -> int:
    """Return the radius, in pixels, of the restoring filter with this weight."""
    most = _largest_radius(kernel)
    down, across = fft.fftfreq(2 * most), fft.rfftfreq(2 * most)
    response = transfer(kernel, down, across)
    damping = weight * penalty(gradient_power(down, across))
    damping += lacking_damping(kernel, damping, down, across)
    gain = response / (np.abs(response) ** 2 + damping)
    steps = np.abs(fft.fftfreq(2 * most, 1 / (2 * most))).round().astype(int)
    rings = np.bincount(np.maximum.outer(steps, steps).ravel(), fft.irfft2(gain).ravel() ** 2)
    return int(np.count_nonzero(np.cumsum(rings[::-1]) > _NEGLIGIBLE_TAIL**2))


def _largest_radius(kernel: np.ndarray) -> int:
    return int(min(max(64, 60 * spread(kernel)), 512))
