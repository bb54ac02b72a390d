"""Painting over a frame's sharp graphics, so that they do not pass for the scene's own edges."""

import cv2
import numpy as np

from tvideo.estimation.field.features import CELL, SMALLEST_SIDE, FieldInputs, FrameStatistics
from tvideo.estimation.field.reading import MOST_PIXELS, read_field
from tvideo.estimation.flow import halved
from tvideo.networks import shipped

_LIKELY = 0.35  # the probability from which a cell counts as an overlay
_CONTRASTS = 0.05, 2  # outside these, the values are not those of footage
_MOST_COVERED = 0.9  # with more than this share of graphics, nothing is left of a scene


def without_overlays(luma: np.ndarray) -> np.ndarray:
    """Return a frame whose titles, logos and screen content give way to a smooth filling."""
    if min(luma.shape) < SMALLEST_SIDE or not _CONTRASTS[0] < np.ptp(luma) < _CONTRASTS[1]:
        return luma
    small = luma
    while small.size > MOST_PIXELS and min(small.shape) >= 2 * SMALLEST_SIDE:
        small = halved(small)
    field = read_field(FieldInputs(FrameStatistics(small), None, None), shipped("field"), rounds=1)
    covered = cv2.dilate((field.overlay > _LIKELY).astype(np.float32), np.ones((3, 3)))
    if not covered.any():
        return luma
    if covered.mean() > _MOST_COVERED:
        return np.full_like(luma, luma.mean())
    size, cells = luma.shape[::-1], covered.shape[::-1]
    seen, means = 1 - covered, cv2.resize(luma, cells, interpolation=cv2.INTER_AREA)
    sums, weights = (cv2.GaussianBlur(each, (0, 0), 2) for each in (seen * means, seen))
    filling = (sums + 1e-3 * np.average(means, weights=seen)) / (weights + 1e-3)
    share = cv2.GaussianBlur(cv2.resize(covered, size), (0, 0), CELL / 4)
    return luma + share * (cv2.resize(filling, size, interpolation=cv2.INTER_CUBIC) - luma)
