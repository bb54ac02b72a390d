"""The parts of the sampled frames whose spectrum says most about the blur."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

_SIDES = (128, 96, 64, 48, 32)
_MOST_PATCHES = 160
_LEAST_DETAIL = 1e-5  # a patch with less detail is a smooth gradient with rounding errors


@dataclass(frozen=True)
class Patch:
    """A square of one plane, with the strength of its fine detail."""

    pixels: np.ndarray
    detail: float


def detailed_patches(planes: Sequence[np.ndarray]) -> list[Patch]:
    """Return the more detailed half of the best square patches of every plane.

    The other half would add mostly noise and whatever is out of focus. Flat patches are left out.
    """
    side = next(side for side in _SIDES if any(side <= min(plane.shape) for plane in planes))
    count = min(max(2 * _MOST_PATCHES // len(planes), 8), _MOST_PATCHES)
    large = [plane for plane in planes if side <= min(plane.shape)]
    patches = [patch for plane in large for patch in _best_of(plane, side, count)]
    return sorted(patches, key=lambda patch: -patch.detail)[: max(len(patches) // 2, 12)]


def _best_of(plane: np.ndarray, side: int, count: int) -> list[Patch]:
    energy = np.square(cv2.Laplacian(cv2.GaussianBlur(plane, (7, 7), 1.0), -1))
    (tops, down), (lefts, across) = (_tapers(length, side) for length in plane.shape)
    detail = np.sqrt(down @ energy @ across.T)
    best = np.argsort(-detail, axis=None, kind="stable")[:count]
    return [
        Patch(plane[tops[i] :, lefts[j] :][:side, :side], float(detail[i, j]))
        for i, j in zip(*np.unravel_index(best, detail.shape), strict=True)
        if detail[i, j] > _LEAST_DETAIL
    ]


def _tapers(length: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where patches start along one axis, and each one's window as a row of weights."""
    starts = np.linspace(0, length - side, -(-3 * (length - side) // side) + 1).astype(int)
    taper = np.hanning(side) ** 2
    rows = np.zeros((len(starts), length), np.float32)
    for row, start in zip(rows, starts, strict=True):
        row[start : start + side] = taper / taper.sum()
    return starts, rows
