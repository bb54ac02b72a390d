"""The parts of the sampled frames that say most about the blur."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tvideo.estimation.bars import inside_bars

SMALLEST_SIDE = 32

_SIDES = (128, 96, 64, 48, SMALLEST_SIDE)
_MOST_PATCHES = 160
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # what codecs keep at full resolution
_LEAST_DETAIL = 1e-5  # what rounding leaves of a plain slope


@dataclass(frozen=True)
class Patch:
    """A square of one sample's brightness, with the strength of its fine detail."""

    pixels: np.ndarray
    sample: int
    detail: float


def detailed_patches(samples: Sequence[np.ndarray], shrink: int = 1) -> list[Patch]:
    """Equal squares from every sample, most detailed first; none if all are small or flat."""
    patches: list[Patch] = []
    for index, sample in enumerate(samples):
        plane = _shrunk(inside_bars(_brightness(sample)), shrink)
        side = next((side for side in _SIDES if side <= min(plane.shape)), None)
        if side:
            count = min(max(2 * _MOST_PATCHES // len(samples), 8), _MOST_PATCHES)
            patches += _best_of(plane, index, side, count)
    largest = max((len(patch.pixels) for patch in patches), default=0)
    return sorted((p for p in patches if len(p.pixels) == largest), key=lambda p: -p.detail)


def better_half(patches: Sequence[Patch]) -> Sequence[Patch]:
    """The rest would add mostly noise, and whatever lies out of the plane of focus."""
    return patches[: max(len(patches) // 2, 12)]


def finest(patches: Sequence[Patch], count: int) -> list[Patch]:
    """Those with most detail at the scale of single pixels, where only what is in focus has any."""

    def energy(patch: Patch) -> float:
        taper = np.hanning(len(patch.pixels)) ** 2
        return taper @ ndimage.laplace(ndimage.gaussian_filter(patch.pixels, 0.7)) ** 2 @ taper

    return sorted(patches, key=energy, reverse=True)[: max(count, 2)]


def _brightness(frame: np.ndarray) -> np.ndarray:
    weights = _LUMA if len(frame) == 3 else np.ones(len(frame), np.float32) / len(frame)
    plane = np.einsum("c,cyx->yx", weights, frame).astype(np.float32, copy=False)
    plane = np.nan_to_num(plane, copy=False, posinf=0, neginf=0)
    span = float(np.ptp(plane)) if plane.size else 0
    return plane if span < 2 else plane / span  # floats on another scale, such as counts


def _shrunk(plane: np.ndarray, by: int) -> np.ndarray:
    if by == 1:
        return plane
    rows, columns = plane.shape[0] // by, plane.shape[1] // by
    return plane[: rows * by, : columns * by].reshape(rows, by, columns, by).mean(axis=(1, 3))


def _best_of(plane: np.ndarray, sample: int, side: int, count: int) -> list[Patch]:
    energy = ndimage.laplace(ndimage.gaussian_filter(plane, 1.0, truncate=3)) ** 2
    (tops, down), (lefts, across) = (_tapers(length, side) for length in plane.shape)
    detail = np.sqrt(down @ energy @ across.T)
    best = np.argsort(-detail, axis=None, kind="stable")[:count]
    return [
        Patch(plane[tops[i] :, lefts[j] :][:side, :side].copy(), sample, float(detail[i, j]))
        for i, j in zip(*np.unravel_index(best, detail.shape), strict=True)
        if detail[i, j] > _LEAST_DETAIL
    ]


def _tapers(length: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Where patches start along one axis, and how the spectrum's window weights each pixel."""
    starts = np.linspace(0, length - side, -(-3 * (length - side) // side) + 1).astype(int)
    taper = np.hanning(side) ** 2
    rows = np.zeros((len(starts), length), np.float32)
    for row, start in zip(rows, starts, strict=True):
        row[start : start + side] = taper / taper.sum()
    return starts, rows
