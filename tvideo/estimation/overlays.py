"""Finding the parts of a frame that are too sharp to have come through a known blur.

A title, a clock or a window on a screen was added after the lens. So it has fine detail that the
blur would have removed, and undoing the blur there would tear it apart. The test compares the
energy of fourth differences at two scales, and needs no trained network.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from tvideo.estimation.spectra import spread
from tvideo.frames.base import cut, widened, within

CELL = 4  # pixels

_XX = np.array([[0, 0, 0], [1, -2, 1], [0, 0, 0]], np.float32)
_XY = np.array([[1, 0, -1], [0, 0, 0], [-1, 0, 1]], np.float32) / 4
_POOL = np.array([0.25, 0.5, 0.25], np.float32)
_RIM = 3  # pixels, in which the frame's edge would pass for an edge in the picture
_STRIP_ROWS = 128  # so many rows stay in the cache from one filter to the next
_GRAPHICS_SOFTNESS = 0.55  # pixels; the standard deviation of the anti-aliasing of text
_MOST_KEPT = 0.06  # a blur that keeps more of an edge's fine energy is too slight for the test
_RATIO_MARGIN, _EDGES_IN_A_CELL = 2.5, 6  # allow for thin lines and for texture
# Between these multiples of its threshold, a cell comes to count as an overlay. Among the many
# cells of a large frame, a codec's blocks push a few just past the threshold itself.
_EXCESSES = 1.25, 2.0
_FAINTEST = 0.026  # the root mean square of a fourth difference, on the pixel scale
_NOISELESS = 1e-7  # an energy that only bars and clipped parts stay under
_NOISE_PERCENTILE = 35  # of the other cells' energies, which stands for the noise
_ABOVE_NOISE = 7  # times the energy of the noise


@dataclass(frozen=True)
class OverlayTest:
    """The test for one blur and one level of noise.

    Attributes
    ----------
    difference
        The second difference that, taken twice, best tells blurred edges from sharp ones.
    least_ratio, least_energy
        An overlay exceeds both: in fine energy over coarse energy, and in fine energy.
    sure_energy
        The most fine energy that the blur leaves. Above it, the ratio does not matter.
    margin
        The number of cells by which a mask is widened, since the blur would spread it.
    """

    difference: np.ndarray
    least_ratio: float
    least_energy: float
    sure_energy: float
    margin: int

    @property
    def radius(self) -> int:
        """The number of pixels to each side on which a mask's value depends."""
        return CELL * (self.margin + 7)

    def mask(self, luma: np.ndarray) -> np.ndarray | None:
        """Return 1 on and near overlays, fading to 0, for each pixel; None if there are none."""
        rows, columns = luma.shape
        fine = _energy(luma, self.difference, CELL)
        if fine.max() <= self.least_energy:
            return None
        coarse = _energy(cv2.pyrDown(luma), self.difference, CELL // 2)
        coarse[[0, -1]], coarse[:, [0, -1]] = np.inf, np.inf  # it is not known there
        threshold = (np.float32(self.least_ratio) * coarse).clip(max=self.sure_energy)
        excess = fine / threshold.clip(min=self.least_energy)
        share = ((excess - _EXCESSES[0]) / (_EXCESSES[1] - _EXCESSES[0])).clip(0, 1)
        if not share.any():
            return None
        side = 2 * self.margin + 1
        share = cv2.dilate(share, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side)))
        share = np.maximum(share, cv2.sepFilter2D(share, -1, _POOL, _POOL))
        return cv2.resize(share, None, fx=CELL, fy=CELL)[:rows, :columns]


def overlay_test(kernel: np.ndarray, lumas: Sequence[np.ndarray]) -> OverlayTest | None:
    """Return the test for footage like `lumas`, or None if the blur is too slight for one."""
    if min(lumas[0].shape) < 8 * CELL:
        return None
    differences = [_XX + _XX.T, _along_major_axis(kernel)]
    (fine, coarse), sharp = (
        np.stack([_edge_energies(blur, each) for each in differences], axis=1)
        for blur in (kernel, np.ones((1, 1)))
    )
    kept = fine.max(axis=1) / sharp[0].max(axis=1)
    # The Laplacian sees edges of every direction, so it is taken unless it is much worse.
    best = int(kept[0] > 3 * kept[1])
    if kept[best] > _MOST_KEPT:
        return None
    # An edge that runs along the difference has too little energy to count.
    sharp_ratio, ratio = (
        np.max(numerator[best] / (denominator[best] + 0.003 * sharp[1, best].max()))
        for numerator, denominator in (sharp, (fine, coarse))
    )
    cells = [_energy(each, differences[best], CELL).ravel() for each in lumas]
    energies = np.concatenate(cells)
    textured = energies[energies > _NOISELESS]
    noise = float(np.percentile(textured, _NOISE_PERCENTILE)) if textured.size else 0.0
    return OverlayTest(
        differences[best],
        least_ratio=max(sharp_ratio / 4, _RATIO_MARGIN * float(ratio)),
        least_energy=max(_FAINTEST**2, _ABOVE_NOISE * noise),
        sure_energy=_EDGES_IN_A_CELL * float(fine[best].max()) / (2 * CELL) + _ABOVE_NOISE * noise,
        margin=int(1.6 * spread(kernel) / CELL),
    )


def _along_major_axis(kernel: np.ndarray) -> np.ndarray:
    """Return the second difference in the direction in which the kernel is widest."""
    moments = cv2.moments(np.abs(kernel))
    angle = math.atan2(2 * moments["mu11"], moments["mu20"] - moments["mu02"]) / 2
    x, y = math.cos(angle), math.sin(angle)
    return x * x * _XX + 2 * x * y * _XY + y * y * _XX.T


def _energy(plane: np.ndarray, difference: np.ndarray, cell: int) -> np.ndarray:
    """Return the mean square of a fourth difference around each cell."""
    means = []
    for strip in cut(len(plane), _STRIP_ROWS):
        read = widened(strip, _RIM, len(plane))
        squares = cv2.GaussianBlur(plane[read], (3, 3), 0)  # the very finest detail is mostly noise
        for _ in range(2):
            squares = cv2.filter2D(squares, -1, difference, borderType=cv2.BORDER_REFLECT)
        np.square(squares, out=squares)
        squares[:_RIM] = squares[-_RIM:] = squares[:, :_RIM] = squares[:, -_RIM:] = 0
        means.append(_cell_means(squares[within(strip, read)], cell))
    return cv2.sepFilter2D(np.concatenate(means), -1, _POOL, _POOL)


def _cell_means(plane: np.ndarray, cell: int) -> np.ndarray:
    """Return the mean of each cell, with zeros past the plane's edges. `cell` is a power of 2."""
    down, across = (-side % cell for side in plane.shape)
    if down or across:
        plane = np.pad(plane, [(0, down), (0, across)])
    while cell > 1:  # OpenCV halves much faster than it shrinks by any other factor
        plane, cell = cv2.resize(plane, None, None, 0.5, 0.5, cv2.INTER_AREA), cell // 2
    return plane


def _edge_energies(kernel: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """Return the fine and the coarse energy across a blurred edge of height 1, at some angles."""
    angles, frequencies = np.pi * np.arange(16) / 16, np.arange(1, 101) / 200
    down, across = (np.outer(wave(angles), frequencies) for wave in (np.sin, np.cos))

    def power(taps: np.ndarray, step: int = 1) -> np.ndarray:
        y, x = (
            np.exp(-2j * np.pi * step * each[..., None] * np.arange(side))
            for each, side in zip((down, across), taps.shape, strict=True)
        )
        return np.abs(np.sum((y @ taps) * x, axis=-1)) ** 2

    edge = (
        np.exp(-((2 * np.pi * _GRAPHICS_SOFTNESS * frequencies) ** 2))
        / (2 * np.pi * frequencies) ** 2
    )
    smoothing = (np.cos(np.pi * down) * np.cos(np.pi * across)) ** 8
    fine, coarse = (
        power(np.outer(_POOL, _POOL), step) * power(difference, step) ** 2 * edge for step in (1, 2)
    )
    coarse *= smoothing
    return np.mean(np.array([fine, coarse]) * power(kernel), axis=-1)
