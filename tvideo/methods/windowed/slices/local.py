"""Keeping detail where it stands out from noise."""

import numpy as np
from scipy import ndimage

from tvideo.frames.base import cut

_STRIP_CELLS = 16
_WIDTH = 0.35


class LocalGain:
    """A Wiener gain for each neighbourhood, about one wavelength of the blur's cutoff wide."""

    def __init__(self, cutoff: float, share: float) -> None:
        # Energy is pooled in cells, which is several times faster than a box filter.
        self._cell = 4 if share > 0.7 else 2
        self._sigma = _WIDTH * 2 * np.pi / np.sqrt(cutoff) * share / self._cell

    def blend(self, cautious: np.ndarray, bold: np.ndarray, noise: float) -> None:
        """Move `cautious` towards `bold`, which is spoiled. `noise` is that of their difference."""
        cell, cells = self._cell, []
        strips = cut(len(bold), _STRIP_CELLS * cell)
        for strip in strips:
            detail = np.subtract(bold[strip], cautious[strip], out=bold[strip])
            cells.append(_pooled(_pooled(detail * detail, cell).T, cell).T)
        energy = ndimage.gaussian_filter(np.concatenate(cells), self._sigma, truncate=2.5)
        floor = cell**2 * noise + float(np.finfo(energy.dtype).tiny)
        gain = np.pad(energy / (energy + floor), 1, "edge")
        wide = np.ascontiguousarray(_stretched(gain.T, cell).T[:, : bold.shape[1]])
        for strip in strips:
            detail, first = bold[strip], strip.start // cell
            detail *= _stretched(wide[first : first + _STRIP_CELLS + 2], cell)[: len(detail)]
            cautious[strip] += detail


def _pooled(rows: np.ndarray, cell: int) -> np.ndarray:
    """Sums of `cell` rows each."""
    sums = rows[::cell].copy(order="K")
    for offset in range(1, cell):
        part = rows[offset::cell]
        sums[: len(part)] += part
    return sums


def _stretched(rows: np.ndarray, cell: int) -> np.ndarray:
    """`cell` rows for each row but the first and last, linear between the cells' centres."""
    steps = ((np.arange(cell) + 0.5) / cell).astype(rows.dtype)[:, None]
    between = np.diff(rows, axis=0)[:, None] * steps
    between += rows[:-1, None]
    return between.reshape(-1, rows.shape[1])[cell // 2 : -cell // 2]
