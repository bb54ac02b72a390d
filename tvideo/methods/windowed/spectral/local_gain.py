"""A local Wiener gain, which keeps detail only where it stands out from the noise."""

import numpy as np
from scipy import ndimage

from tvideo.frames.base import cut

_STRIP_BINS = 16
_WIDTH = 0.35  # the sigma of a neighbourhood, in wavelengths of the blur's cutoff


class LocalGain:
    """A Wiener gain for each neighbourhood, about one wavelength of the blur's cutoff wide."""

    def __init__(self, cutoff: float, scale: float) -> None:
        # Energy is pooled in bins, which is several times faster than a box filter.
        self._side = 4 if scale > 0.7 else 2
        self._sigma = _WIDTH * 2 * np.pi / np.sqrt(cutoff) * scale / self._side

    def blend(self, cautious: np.ndarray, bold: np.ndarray, noise: float) -> None:
        """Add to `cautious` the part of its difference from `bold` that exceeds the noise.

        `noise` is the variance of the noise in that difference. Both arrays are overwritten.
        """
        side, bins = self._side, []
        strips = cut(len(bold), _STRIP_BINS * side)
        for strip in strips:
            detail = np.subtract(bold[strip], cautious[strip], out=bold[strip])
            bins.append(_pooled(_pooled(detail * detail, side).T, side).T)
        energy = ndimage.gaussian_filter(np.concatenate(bins), self._sigma, truncate=2.5)
        floor = side**2 * noise + float(np.finfo(energy.dtype).tiny)
        gain = np.pad(energy / (energy + floor), 1, "edge")
        wide = np.ascontiguousarray(_stretched(gain.T, side).T[:, : bold.shape[1]])
        for strip in strips:
            detail, first = bold[strip], strip.start // side
            detail *= _stretched(wide[first : first + _STRIP_BINS + 2], side)[: len(detail)]
            cautious[strip] += detail


def _pooled(rows: np.ndarray, side: int) -> np.ndarray:
    """Return the sum of each group of `side` consecutive rows."""
    sums = rows[::side].copy(order="K")
    for offset in range(1, side):
        part = rows[offset::side]
        sums[: len(part)] += part
    return sums


def _stretched(rows: np.ndarray, side: int) -> np.ndarray:
    """Upsample rows `side` times by linear interpolation; the first and last are only margins."""
    steps = ((np.arange(side) + 0.5) / side).astype(rows.dtype)[:, None]
    between = np.diff(rows, axis=0)[:, None] * steps
    between += rows[:-1, None]
    return between.reshape(-1, rows.shape[1])[side // 2 : -side // 2]
