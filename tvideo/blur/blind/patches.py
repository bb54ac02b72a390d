"""The parts of the sampled frames that say most about the blur."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

SMALLEST_SIDE = 32

_SIDES = (128, 96, 64, 48, SMALLEST_SIDE)
_MOST_PATCHES = 160
_LUMA = np.float32([0.299, 0.587, 0.114])  # the plane that codecs keep at full resolution
_BAR_RANGE = 3 / 255
_BAR_MARGIN = 4  # pixels of a codec's ringing beside a bar
_LEAST_DETAIL = 1e-4


@dataclass(frozen=True)
class Patch:
    """A square of one sample's brightness, with the strength of its fine detail."""

    pixels: np.ndarray
    sample: int
    detail: float


def detailed_patches(samples: Sequence[np.ndarray]) -> list[Patch]:
    """Equal squares, most detailed first; none where the frames are too small or flat."""
    areas = [_inside_bars(_brightness(sample)) for sample in samples]
    shortest = [min(rows.stop - rows.start, cols.stop - cols.start) for rows, cols in areas]
    usable = [length for length in shortest if length >= SMALLEST_SIDE]
    if not usable:
        return []
    side = next(side for side in _SIDES if side <= np.median(usable))
    each = max(2 * _MOST_PATCHES // len(usable), 8)
    patches = [
        patch
        for index, (sample, area) in enumerate(zip(samples, areas, strict=True))
        if shortest[index] >= side
        for patch in _best_of(_brightness(sample)[area], index, side, min(each, _MOST_PATCHES))
    ]
    patches.sort(key=lambda patch: -patch.detail)
    return patches[: min(max(len(patches) // 2, 12), _MOST_PATCHES)]


def _brightness(frame: np.ndarray) -> np.ndarray:
    weights = _LUMA if len(frame) == 3 else np.full(len(frame), 1 / len(frame), np.float32)
    plane = np.einsum("c,cyx->yx", weights, frame).astype(np.float32, copy=False)
    return np.nan_to_num(plane, copy=False, posinf=0, neginf=0)


def _inside_bars(plane: np.ndarray) -> tuple[slice, slice]:
    """Bars were added after the blur, so their sharp edges would hide it."""
    return _between_bars(plane), _between_bars(plane.T)


def _between_bars(lines: np.ndarray) -> slice:
    if min(lines.shape) < SMALLEST_SIDE:
        return slice(0, 0)
    spread = lines.std(axis=1)
    busy = np.flatnonzero(spread > min(_BAR_RANGE, 0.1 * spread.max()))
    if not busy.size:
        return slice(0, 0)
    start, stop = busy[0], busy[-1] + 1
    return slice(
        start + _BAR_MARGIN if start else 0, stop - _BAR_MARGIN if stop < len(lines) else stop
    )


def _best_of(plane: np.ndarray, sample: int, side: int, count: int) -> list[Patch]:
    smooth = ndimage.gaussian_filter(plane, 1.0, truncate=3)
    energy = ndimage.laplace(smooth) ** 2
    down, across = (_starts(length, side) for length in plane.shape)
    detail = np.sqrt(
        _tapers(down, side, plane.shape[0]) @ energy @ _tapers(across, side, plane.shape[1]).T
    )
    best = np.argsort(-detail, axis=None, kind="stable")[:count]
    return [
        Patch(
            plane[down[i] : down[i] + side, across[j] : across[j] + side].copy(),
            sample,
            float(detail[i, j]),
        )
        for i, j in zip(*np.unravel_index(best, detail.shape), strict=True)
        if detail[i, j] > _LEAST_DETAIL
    ]


def _starts(length: int, side: int) -> np.ndarray:
    count = -(-3 * (length - side) // side) + 1
    return np.linspace(0, length - side, count).astype(int)


def _tapers(starts: np.ndarray, side: int, length: int) -> np.ndarray:
    """A row for each patch, weighting pixels as the spectrum's window will."""
    taper = np.hanning(side) ** 2
    rows = np.zeros((len(starts), length), np.float32)
    for row, start in zip(rows, starts, strict=True):
        row[start : start + side] = taper / taper.sum()
    return rows
