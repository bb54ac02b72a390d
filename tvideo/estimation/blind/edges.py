"""Brightness profiles across the sharpest edges of a picture.

A spectrum averages over the picture, so it misses a small subject in focus, and a codec hides its
high frequencies. Strong edges keep their shape through a codec, and each describes one place.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from tvideo.estimation.flow import sampled

EDGES = 96
# Where a profile is sampled, in pixels from the edge: across it from dark to bright, and along it.
ACROSS = np.array([-13, -10, -7.5, *range(-5, 6), 7.5, 10, 13], np.float32)
ALONG = np.array([-3, 0, 3], np.float32)

_FRAMES = 3
_CELL = 12  # pixels; each square of this side gives at most one edge
_BORDER = 4  # This many pixels at the frame's border are ignored, because they are often damaged.
_TINY = 1e-4


def sharpest_edges(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Return a row of features for each of up to `EDGES` edges, the most detailed first.

    Returns
    -------
    ndarray
        In each row: the brightness on the grid `ALONG` x `ACROSS`, over its own range; the logs of
        that range, of the fine detail around, and of how much the direction varies there; and the
        cosine and sine of twice the edge's angle.
    """
    chosen = np.linspace(0, len(planes) - 1, min(len(planes), _FRAMES)).round().astype(int)
    found = [_edges_of(np.ascontiguousarray(planes[index])) for index in chosen]
    detail, rows = (np.concatenate(part) for part in zip(*found, strict=True))
    best = np.argsort(-detail, kind="stable")[:EDGES]
    return rows[best[detail[best] > _TINY]]


def _edges_of(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    clean = cv2.medianBlur(plane, 3)  # removes hot pixels, which would look like edges
    detail, tops, lefts = _detailed_cells(clean)
    offsets = np.arange(-_BORDER, _CELL + _BORDER)
    cells = clean[(tops[:, None] + offsets)[:, :, None], (lefts[:, None] + offsets)[:, None, :]]
    down, right = (
        ndimage.gaussian_filter(cells, 1.0, order, axes=(1, 2))[
            :, _BORDER:-_BORDER, _BORDER:-_BORDER
        ]
        for order in ((1, 0), (0, 1))
    )
    slopes = (right + 1j * down).reshape(len(cells), -1)
    steepest = np.abs(slopes).argmax(axis=1)
    uphill = np.exp(1j * np.angle(slopes[np.arange(len(cells)), steepest]))
    centres = lefts + steepest % _CELL + 1j * (tops + steepest // _CELL)
    points = centres[:, None] + uphill[:, None] * (ACROSS + 1j * ALONG[:, None]).ravel()
    x, y = points.real.astype(np.float32), points.imag.astype(np.float32)
    profiles = sampled(plane, np.dstack([x, y]), cv2.INTER_CUBIC)
    contrast = np.ptp(profiles, axis=1) + _TINY
    profiles = (profiles - profiles[:, [profiles.shape[1] // 2]]) / contrast[:, None]
    coherence = np.abs((slopes**2).sum(axis=1)) / ((np.abs(slopes) ** 2).sum(axis=1) + _TINY**2)
    logs = np.log([contrast.clip(0.01, 2), detail / contrast + 1e-3, 1.003 - coherence])
    turn = uphill**2
    return detail, np.column_stack([profiles, *logs, turn.real, turn.imag]).astype(np.float32)


def _detailed_cells(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the amount of fine detail, the top and the left of the most detailed cells."""
    rows, columns = ((length - 2 * _BORDER) // _CELL for length in plane.shape)
    fine = cv2.Laplacian(cv2.GaussianBlur(plane, (3, 3), 0), -1)
    energy = np.square(fine[_BORDER : _BORDER + rows * _CELL, _BORDER : _BORDER + columns * _CELL])
    detail = np.sqrt(cv2.resize(energy, (columns, rows), interpolation=cv2.INTER_AREA)).ravel()
    best = np.argsort(-detail, kind="stable")[:EDGES]
    return detail[best], _BORDER + best // columns * _CELL, _BORDER + best % columns * _CELL
