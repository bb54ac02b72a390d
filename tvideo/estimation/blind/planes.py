"""Conversion of sampled frames to grey planes on a common scale, whatever their units."""

from collections.abc import Sequence
from itertools import compress

import cv2
import numpy as np

from tvideo.estimation.bars import inside_bars
from tvideo.frames.luma import luma_weights

SMALLEST_SIDE = 32

_SHARPER_THAN_USUAL = 1.5
_PROBES = 20_000  # about this many pixels of each frame are sampled to set the scale
_OUTLIERS = 0.002  # the fraction of those, at either end, that may be dead or hot pixels


def grey_planes(samples: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each frame's luma inside any black bars, scaled to span about 0 to 1.

    Frames that are small, flat or unusually sharp are left out.
    """
    planes = [_brightness(sample) for sample in samples if min(sample.shape[1:]) >= SMALLEST_SIDE]
    planes = [plane for plane in planes if plane.max() > plane.min()]
    if not planes:
        return []
    # A flash or a passing title gives one frame sharp edges that say nothing of the lens.
    peaks = np.array([_sharpest(plane) for plane in planes])
    planes = list(compress(planes, peaks <= _SHARPER_THAN_USUAL * np.median(peaks)))
    steps = [int((plane.size / _PROBES) ** 0.5) | 1 for plane in planes]
    probes = [plane[::step, ::step].ravel() for plane, step in zip(planes, steps, strict=True)]
    low, high = np.quantile(np.concatenate(probes), [_OUTLIERS, 1 - _OUTLIERS])
    if low == high:  # a few marks on a flat background
        low, high = min(map(np.min, planes)), max(map(np.max, planes))
    scaled = (_scaled(plane, float(low), float(high)) for plane in planes)
    return [plane for plane in map(inside_bars, scaled) if min(plane.shape) >= SMALLEST_SIDE]


def _sharpest(plane: np.ndarray) -> float:
    """Return the size of the second derivative at a frame's sharpest edges."""
    fine = cv2.Laplacian(cv2.GaussianBlur(plane.astype(np.float32, copy=False), (3, 3), 0), -1)
    return float(np.percentile(np.abs(fine[::3, ::3]), 99.9))


def _brightness(frame: np.ndarray) -> np.ndarray:
    weights = luma_weights(len(frame)).astype(np.float32)
    plane = frame[0] if len(frame) == 1 else np.einsum("c,cyx->yx", weights, frame)
    return plane if np.isfinite(plane).all() else np.nan_to_num(plane, posinf=0, neginf=0)


def _scaled(plane: np.ndarray, low: float, high: float) -> np.ndarray:
    plane = plane - low
    plane /= high - low
    return plane.astype(np.float32, copy=False)
