"""Keeping detail where it stands out from noise."""

import numpy as np
from scipy import ndimage

from tvideo.runtime.frames import cut

CELL = 4  # pixels; energy is pooled in cells, which is several times faster than a box filter
_STRIP_ROWS = 8 * CELL
_WIDTH = 0.35


class LocalGain:
    """A Wiener gain for each neighbourhood, about one wavelength of the blur's cutoff wide."""

    def __init__(self, cutoff: float) -> None:
        self._sigma = _WIDTH * 2 * np.pi / np.sqrt(cutoff) / CELL

    def blend(self, cautious: np.ndarray, bold: np.ndarray, noise: float) -> None:
        """Move `cautious` towards `bold`, which is spoiled. `noise` is that of their difference."""
        strips = cut(len(bold), _STRIP_ROWS)
        cells = []
        for strip in strips:
            detail = np.subtract(bold[strip], cautious[strip], out=bold[strip])
            cells.append(_pooled(_pooled(detail * detail).T).T)
        energy = ndimage.gaussian_filter(np.concatenate(cells), self._sigma, truncate=2.5)
        gain = energy / (energy + (CELL**2 * noise + 1e-30))
        wide = np.ascontiguousarray(_stretched(np.pad(gain, 1, "edge").T).T[:, : bold.shape[1]])
        for strip in strips:
            detail = bold[strip]
            first = strip.start // CELL
            detail *= _stretched(wide[first : first + _STRIP_ROWS // CELL + 2])[: len(detail)]
            cautious[strip] += detail


def _pooled(rows: np.ndarray) -> np.ndarray:
    """Sums of CELL rows each."""
    sums = rows[::CELL].copy(order="K")
    for offset in range(1, CELL):
        part = rows[offset::CELL]
        sums[: len(part)] += part
    return sums


def _stretched(rows: np.ndarray) -> np.ndarray:
    """CELL rows for each row but the first and last, linear between the cells' centres."""
    steps = ((np.arange(CELL) + 0.5) / CELL).astype(rows.dtype)[:, None]
    between = np.diff(rows, axis=0)[:, None] * steps
    between += rows[:-1, None]
    return between.reshape(-1, rows.shape[1])[CELL // 2 : -CELL // 2]
