"""Estimating each frame's defocus against a reference frame, the sharpest one near it.

The energy of fine detail is compared between each frame and the last, over the same part of the
scene. Summed along a shot, these changes tell what a frame has lost against any other, whatever
the scene is. A lens takes detail from every region at once; things that come and go do not.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import cv2
import numpy as np
from scipy import ndimage, special

from tvideo.estimation.flow import resized_flow, stays_inside, warped

_BANDS, _REGIONS = 4, 3
DETAIL_SHAPE = 2, _REGIONS**2, _BANDS
_GRID = 54, 96
# A mask that leaves out the border, where the filters are inexact.
_MIDDLE = np.pad(np.ones((_GRID[0] - 4, _GRID[1] - 4), np.float32), 2)
_NOISE = 0.3 / 255

SMALLEST_RADIUS = 1.0
_RADII = np.linspace(0, 24, 241)
# The reference frame is modelled as a subject with one of these sigmas, perhaps in front of a soft
# background. A still softer subject makes the radius too small, which is the safe error.
_SUBJECT_SIGMAS, _BACKGROUND_SIGMAS = (0, 0.4, 0.6, 0.75, 0.9, 1.1, 1.3), (2.5, 3.5, 5, 7)
# The background's power, as a multiple of the subject's.
_BACKGROUND_POWERS = 0, 0.5, 1.2, 2.5, 5, 10, 20, 40, 80, 160
_REFERENCE_MODELS = 16  # the number of best-fitting reference models that are tried on each frame
_SCENE_VARIANCE = 0.02  # the variance of a band's log energy about the power law
_FLOOR = 0.05  # Below this fraction of a band's energy, noise and the lens's aberrations dominate.
_BAND_WEIGHTS = np.array([1, 1, 0.6, 0.2])  # the coarse bands have few pixels
# The tracking error that accumulates per frame, and per unit of a frame's mismatch and fade.
_DRIFT, _DRIFT_BY_MISMATCH, _DRIFT_BY_FADE = 0.001, 0.3, 3
# The tracked loss may be this many times the directly measured one, because the views differ.
_SCENE_ALLOWANCE = 1.5
_STEADY_LIGHT = 0.006  # a smaller fade is only the error of the optical flow
# The subject is in focus if it lost under the first fraction of the median loss of detail, and out
# of focus if it lost over the second.
_SUBJECT_LOSS = 0.15, 0.35
# A run of frames counts as out of focus only if it loses this much log energy somewhere.
_CLEAR_LOSS = 0.5
_SHORTEST_RUN = 4  # a run of fewer frames does not count as out of focus
# A region is among the sharpest if its fineness and its detail are within these logs of the most.
_AS_FINE, _AS_DETAILED = 0.3, 2
_LEAST_LOSS = 0.05  # a frame that has lost no more log energy than this gets no radius


def band_energies(pyramid: Sequence[np.ndarray]) -> np.ndarray:
    """Return the local energy of the Laplacian at the levels below the finest, as (y, x, band)."""
    squares = (cv2.Laplacian(level, -1) ** 2 for level in pyramid[1 : _BANDS + 1])
    maps = [cv2.resize(each, _GRID[::-1], interpolation=cv2.INTER_AREA) for each in squares]
    return cv2.blur(cv2.merge(maps), (3, 3))


def detail_change(earlier: np.ndarray, later: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Return the log of each region's energy, and how far that rose since the earlier frame."""
    flow = resized_flow(flow, _GRID)
    seen = cv2.erode(stays_inside(flow) * _MIDDLE * warped(_MIDDLE, flow), np.ones((3, 3)))
    now, then = (
        cv2.resize(bands * seen[..., None], (_REGIONS, _REGIONS), interpolation=cv2.INTER_AREA)
        for bands in (later, warped(earlier, flow))
    )
    now, then = (np.log(each + _NOISE**2).reshape(-1, _BANDS) for each in (now, then))
    return np.array([now, now - then])


def defocus_over_time(
    detail: np.ndarray, mismatch: np.ndarray, fade: np.ndarray, smear: np.ndarray
) -> np.ndarray:
    """Return the radius of the disk by which each frame of a shot is softer than its reference.

    `detail` holds each frame's `detail_change`. A `fade` also removes detail, and so does motion
    blur of length `smear`. The radius is 0 where the focus does not clearly change.
    """
    count = len(detail)
    if count < 3:
        return np.zeros(count)
    energy, changes = np.moveaxis(detail.astype(np.float32), 1, 0)
    # The first frame was compared with one of another shot, so its values are replaced.
    energy[0], changes[0] = energy[1] - changes[1], 0
    levels = changes.cumsum(axis=0)
    # Black bars and blank sky carry no information about focus.
    is_textured = energy[..., 1].max(axis=0) > np.log(4 * _NOISE**2)
    if not is_textured.any():
        return np.zeros(count)
    common = np.median(changes[:, is_textured], axis=1).cumsum(axis=0)
    sharpness = _sharpness(common)
    drift = np.cumsum(
        _DRIFT
        + _DRIFT_BY_MISMATCH * mismatch.astype(float).clip(0)
        + _DRIFT_BY_FADE * (fade.astype(float) - _STEADY_LIGHT).clip(0)
    )
    references = _reference_frames(sharpness, drift)
    certain_loss = sharpness[references] - sharpness - np.abs(drift[references] - drift)
    # Small errors add up along a shot, so a frame must also be softer than its reference when the
    # two are compared directly.
    totals = special.logsumexp(energy[:, is_textured], axis=1)
    fineness = _sharpness(totals)
    direct_loss = _SCENE_ALLOWANCE * (fineness[references] - fineness).clip(0)
    confirmed = np.minimum(direct_loss / np.maximum(sharpness[references] - sharpness, 1e-3), 1)
    certain_loss = np.minimum(certain_loss, direct_loss)
    radii = np.zeros(count)
    for frame in np.flatnonzero(certain_loss > _LEAST_LOSS):
        reference = references[frame]
        # Predict the energies that this frame would have at the reference's focus.
        was = energy[frame] + confirmed[frame] * (levels[reference] - levels[frame])
        before, now = (special.logsumexp(each, axis=0) for each in (was, energy[frame]))
        kept = _subject_in_focus(was[is_textured], energy[frame, is_textured])
        radii[frame] = _radius(before, now - before) * (1 - kept)
    radii = np.sqrt((radii**2 - smear**2 / 4).clip(0))
    smooth = ndimage.median_filter(radii, 3, mode="nearest")
    smooth = ndimage.gaussian_filter1d(smooth, 0.8, mode="nearest")
    # Smoothing must not hide a brief moment of sharpness.
    radii = np.minimum(smooth, 1.2 * radii + 0.3)
    stretches, found = ndimage.label(radii > SMALLEST_RADIUS)
    is_clear = [
        certain_loss[part].max() > _CLEAR_LOSS
        and radii[part].max() > 2 * SMALLEST_RADIUS
        and len(radii[part]) >= _SHORTEST_RUN
        for (part,) in ndimage.find_objects(stretches, found)
    ]
    return radii * np.array([False, *is_clear])[stretches]


def _sharpness(energies: np.ndarray) -> np.ndarray:
    """Return a measure of fine detail, from log energies of shape (frame, band).

    The coarsest band is subtracted because a fade changes all bands alike.
    """
    return energies[:, :2].sum(axis=1) / 1.3 - 1.5 * energies[:, 3]


def _subject_in_focus(was: np.ndarray, now: np.ndarray) -> float:
    """Return 1 if a sharp region has kept the detail that the others lost, down to 0 if none has.

    If one has, the softness of the others is intentional. Both arrays hold log energies, of shape
    (region, band).
    """
    loss, fineness = was[:, 0] - now[:, 0], now[:, 0] - now[:, 2]
    is_sharpest = (fineness > fineness.max() - _AS_FINE) | (now[:, 0] == now[:, 0].max())
    is_sharpest &= was[:, 0] > was[:, 0].max() - _AS_DETAILED
    share = loss[is_sharpest].min(initial=np.inf) / max(np.median(loss), 0.05)
    return float(np.interp(share, _SUBJECT_LOSS, (1, 0)))


def _reference_frames(sharpness: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Return each frame's reference: the sharpest frame, after a penalty for tracking error."""

    def so_far(values: np.ndarray) -> np.ndarray:
        is_record = values >= np.maximum.accumulate(values)
        return np.maximum.accumulate(np.arange(len(values)) * is_record)

    earlier = so_far(sharpness + drift)
    later = len(drift) - 1 - so_far((sharpness - drift)[::-1])[::-1]
    merits = [sharpness[other] - np.abs(drift[other] - drift) for other in (earlier, later)]
    return np.where(merits[0] >= merits[1], earlier, later)


def _radius(before: np.ndarray, change: np.ndarray) -> float:
    """Return the disk radius that best explains the change in each band's log energy.

    A change of contrast is allowed for. Many models of the reference frame fit `before` about
    equally well, so their answers are averaged.
    """
    table = _log_energies()
    distance = np.var(table[:, 0] - before, axis=1)
    likely = np.argsort(distance)[:_REFERENCE_MODELS]
    expected = table[likely] - table[likely, :1]
    misfit = np.logaddexp(expected, np.log(_FLOOR)) - np.logaddexp(change, np.log(_FLOOR))
    # The added 0.5 is a ridge penalty, because the contrast seldom changes much.
    contrast = misfit @ _BAND_WEIGHTS / (_BAND_WEIGHTS.sum() + 0.5)
    cost = (misfit - contrast[..., None]) ** 2 @ _BAND_WEIGHTS + 0.5 * contrast**2
    odds = special.softmax(-distance[likely] / _SCENE_VARIANCE)
    return float(_RADII[cost.argmin(axis=1)] @ odds)


@cache
def _log_energies() -> np.ndarray:
    """Return the log energies, (reference model, radius, band), of a scene with 1/f^2 power."""
    # Equal weights on geometrically spaced frequencies give that spectrum.
    frequencies = np.geomspace(0.004, 0.5, 200)
    phases = 2 * np.pi * np.outer(_RADII, frequencies) + 1e-6
    disks = (2 * special.j1(phases) / phases) ** 2
    subjects, backgrounds = (
        np.exp(-((2 * np.pi * np.outer(sigmas, frequencies)) ** 2))
        for sigmas in (_SUBJECT_SIGMAS, _BACKGROUND_SIGMAS)
    )
    lenses = [
        subject + power * background
        for subject, background, power in product(subjects, backgrounds, _BACKGROUND_POWERS)
    ]
    smoothing, bands = np.ones_like(frequencies), []
    for level in range(1, _BANDS + 1):
        smoothing = smoothing * np.cos(np.pi * frequencies * 2 ** (level - 1)) ** 4
        laplacian = (2 * np.pi * frequencies * 2**level) ** 2
        # The divisor approximates the response of the discrete Laplacian.
        bands.append((smoothing * laplacian / (1 + laplacian / 11)) ** 2)
    return np.log(np.einsum("sf,rf,bf->srb", lenses, disks, bands))
