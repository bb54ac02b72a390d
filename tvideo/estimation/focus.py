"""How far each frame is out of focus, with the sharpest frame near it as the witness.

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
_MIDDLE = np.pad(np.ones((_GRID[0] - 4, _GRID[1] - 4), np.float32), 2)  # filters spoil the rim
_NOISE = 0.3 / 255

SMALLEST_RADIUS = 1.0
_RADII = np.linspace(0, 24, 241)
# The witness itself has a subject of one of these sigmas, and perhaps a soft ground behind it.
# A still softer subject makes the radius come out too small, which is the safe side.
_SOFTNESSES, _GROUND_SOFTNESSES = (0, 0.4, 0.6, 0.75, 0.9, 1.1, 1.3), (2.5, 3.5, 5, 7)
_GROUND_POWERS = 0, 0.5, 1.2, 2.5, 5, 10, 20, 40, 80, 160  # over the subject's
_WITNESSES = 16  # of these kinds are tried on each frame
_SCENE_VARIANCE = 0.02  # of a band's log energy about the power law
_FLOOR = 0.05  # the share of a band's energy below which noise and the lens's own faults rule
_BAND_WEIGHTS = np.array([1, 1, 0.6, 0.2])  # the coarse bands have few pixels
# How far the summed changes may stray: for each frame, and for each unit of its mismatch and fade.
_DRIFT, _DRIFT_BY_MISMATCH, _DRIFT_BY_FADE = 0.001, 0.3, 3
_SCENE_ALLOWANCE = 1.5  # the tracked loss may exceed the outright one by this, as views differ
_STEADY_LIGHT = 0.006  # a smaller fade is the error of the flow
_SUBJECT_LOSS = 0.15, 0.35  # of the usual loss: the subject is in focus, and is not
_PLAIN_LOSS = 0.5  # of log energy, which a stretch must reach to count as out of focus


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
    """Return the radius of the disk that blurs each frame of a shot more than its witness.

    `detail` has each frame's `detail_change`. A `fade` takes detail too, and so does motion
    blur of the length `smear`. The radius is 0 where the focus does not plainly change.
    """
    count = len(detail)
    if count < 3:
        return np.zeros(count)
    energy, changes = np.moveaxis(detail.astype(np.float32), 1, 0)
    energy[0], changes[0] = energy[1] - changes[1], 0  # the first was compared across a cut
    levels = changes.cumsum(axis=0)
    # Black bars and blank sky say nothing.
    is_textured = energy[..., 1].max(axis=0) > np.log(4 * _NOISE**2)
    if not is_textured.any():
        return np.zeros(count)
    common = np.median(changes[:, is_textured], axis=1).cumsum(axis=0)
    sharpness = common[:, :2].sum(axis=1) / 1.3 - 1.5 * common[:, 3]  # a fade changes all alike
    doubt = np.cumsum(
        _DRIFT
        + _DRIFT_BY_MISMATCH * mismatch.astype(float).clip(0)
        + _DRIFT_BY_FADE * (fade.astype(float) - _STEADY_LIGHT).clip(0)
    )
    witnesses = _best_within_reach(sharpness, doubt)
    certain_loss = sharpness[witnesses] - sharpness - np.abs(doubt[witnesses] - doubt)
    # Small errors add up along a shot. So a frame must also be softer than its reference outright.
    totals = special.logsumexp(energy[:, is_textured], axis=1)
    fineness = totals[:, :2].sum(axis=1) / 1.3 - 1.5 * totals[:, 3]
    outright = _SCENE_ALLOWANCE * (fineness[witnesses] - fineness).clip(0)
    confirmed = np.minimum(outright / np.maximum(sharpness[witnesses] - sharpness, 1e-3), 1)
    certain_loss = np.minimum(certain_loss, outright)
    radii = np.zeros(count)
    for frame in np.flatnonzero(certain_loss > 0.05):
        witness = witnesses[frame]
        # This is the frame's own view at the reference's focus.
        was = energy[frame] + confirmed[frame] * (levels[witness] - levels[frame])
        before, now = (special.logsumexp(each, axis=0) for each in (was, energy[frame]))
        kept = _subject_in_focus(was[is_textured], energy[frame, is_textured])
        radii[frame] = _radius(before, now - before) * (1 - kept)
    radii = np.sqrt((radii**2 - smear**2 / 4).clip(0))
    smooth = ndimage.median_filter(radii, 3, mode="nearest")
    smooth = ndimage.gaussian_filter1d(smooth, 0.8, mode="nearest")
    radii = np.minimum(smooth, 1.2 * radii + 0.3)  # a moment of sharpness must not be smoothed over
    stretches, found = ndimage.label(radii > SMALLEST_RADIUS)
    is_plain = [
        certain_loss[part].max() > _PLAIN_LOSS
        and radii[part].max() > 2 * SMALLEST_RADIUS
        and len(radii[part]) > 3
        for (part,) in ndimage.find_objects(stretches, found)
    ]
    return radii * np.array([False, *is_plain])[stretches]


def _subject_in_focus(was: np.ndarray, now: np.ndarray) -> float:
    """Return 1 if a sharp region has kept the detail that the others lost, down to 0 if none has.

    Then the softness of the others is meant. Both arrays are log energies, (region, band).
    """
    loss, fineness = was[:, 0] - now[:, 0], now[:, 0] - now[:, 2]
    is_sharpest = (fineness > fineness.max() - 0.3) | (now[:, 0] == now[:, 0].max())
    is_sharpest &= was[:, 0] > was[:, 0].max() - 2
    share = loss[is_sharpest].min(initial=np.inf) / max(np.median(loss), 0.05)
    return float(np.interp(share, _SUBJECT_LOSS, (1, 0)))


def _best_within_reach(sharpness: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return, for each frame, the one that is sharpest after paying for the doubt between them."""

    def so_far(values: np.ndarray) -> np.ndarray:
        is_record = values >= np.maximum.accumulate(values)
        return np.maximum.accumulate(np.arange(len(values)) * is_record)

    earlier = so_far(sharpness + doubt)
    later = len(doubt) - 1 - so_far((sharpness - doubt)[::-1])[::-1]
    merits = [sharpness[other] - np.abs(doubt[other] - doubt) for other in (earlier, later)]
    return np.where(merits[0] >= merits[1], earlier, later)


def _radius(before: np.ndarray, change: np.ndarray) -> float:
    """Return the disk that best explains a change in each band's log energy, contrast apart.

    Many kinds of witness fit `before` about as well, so their answers are averaged.
    """
    table = _log_energies()
    unlikeness = np.var(table[:, 0] - before, axis=1)
    likely = np.argsort(unlikeness)[:_WITNESSES]
    expected = table[likely] - table[likely, :1]
    misfit = np.logaddexp(expected, np.log(_FLOOR)) - np.logaddexp(change, np.log(_FLOOR))
    contrast = misfit @ _BAND_WEIGHTS / (_BAND_WEIGHTS.sum() + 0.5)  # seldom changes much
    cost = (misfit - contrast[..., None]) ** 2 @ _BAND_WEIGHTS + 0.5 * contrast**2
    odds = special.softmax(-unlikeness[likely] / _SCENE_VARIANCE)
    return float(_RADII[cost.argmin(axis=1)] @ odds)


@cache
def _log_energies() -> np.ndarray:
    """Return (witness, radius, band) for a scene whose power falls as the frequency squared."""
    frequencies = np.geomspace(0.004, 0.5, 200)  # evenly weighted, that is such a scene
    phases = 2 * np.pi * np.outer(_RADII, frequencies) + 1e-6
    disks = (2 * special.j1(phases) / phases) ** 2
    subjects, grounds = (
        np.exp(-((2 * np.pi * np.outer(sigmas, frequencies)) ** 2))
        for sigmas in (_SOFTNESSES, _GROUND_SOFTNESSES)
    )
    lenses = [
        subject + power * ground
        for subject, ground, power in product(subjects, grounds, _GROUND_POWERS)
    ]
    smoothing, bands = np.ones_like(frequencies), []
    for level in range(1, _BANDS + 1):
        smoothing = smoothing * np.cos(np.pi * frequencies * 2 ** (level - 1)) ** 4
        laplacian = (2 * np.pi * frequencies * 2**level) ** 2
        bands.append((smoothing * laplacian / (1 + laplacian / 11)) ** 2)  # as sampling has it
    return np.log(np.einsum("sf,rf,bf->srb", lenses, disks, bands))
