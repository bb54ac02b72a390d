"""How far each frame is out of focus, with the sharpest frame near it as the witness.

The energy of fine detail is compared between each frame and the last, over the same part of the
scene. Summed along a shot, these changes tell what a frame has lost against any other, whatever
the scene is. A lens takes detail from every region at once; things that come and go do not.
"""

from collections.abc import Sequence
from functools import cache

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
_SOFTNESSES = np.array([0.0, 0.6, 1, 1.4, 2, 3])  # sigmas that the witness itself may have
_FLOOR = 0.05  # the share of a band's energy below which noise and the lens's own faults rule
_BAND_WEIGHTS = np.array([1, 1, 0.6, 0.2])  # the coarse bands have few pixels
# How far the summed changes may stray: for each frame, and for each unit of its mismatch.
_DRIFT, _DRIFT_BY_MISMATCH = 0.001, 0.3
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


def defocus_over_time(detail: np.ndarray, mismatch: np.ndarray, smear: np.ndarray) -> np.ndarray:
    """Return the radius of the disk that blurs each frame of a shot more than its witness.

    `detail` has each frame's `detail_change`. `smear` is the length of its motion blur, which
    takes detail too. The radius is 0 where the focus does not plainly change.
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
    doubt = np.cumsum(_DRIFT + _DRIFT_BY_MISMATCH * mismatch.astype(float).clip(0))
    witnesses = _best_within_reach(sharpness, doubt)
    certain_loss = sharpness[witnesses] - sharpness - np.abs(doubt[witnesses] - doubt)
    radii = np.zeros(count)
    for frame in np.flatnonzero(certain_loss > 0.05):
        witness = witnesses[frame]
        was = energy[frame] + levels[witness] - levels[frame]  # this view, at the witness's focus
        before, now = (special.logsumexp(each, axis=0) for each in (was, energy[frame]))
        radii[frame] = _radius(before, now - before)
    radii = np.sqrt((radii**2 - smear**2 / 4).clip(0))
    radii = ndimage.gaussian_filter1d(
        ndimage.median_filter(radii, 3, mode="nearest"), 0.8, mode="nearest"
    )
    stretches, found = ndimage.label(radii > SMALLEST_RADIUS)
    is_plain = [
        certain_loss[part].max() > _PLAIN_LOSS
        and radii[part].max() > 2 * SMALLEST_RADIUS
        and len(radii[part]) > 3
        for (part,) in ndimage.find_objects(stretches, found)
    ]
    return radii * np.array([False, *is_plain])[stretches]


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
    """Return the disk that best explains a change in each band's log energy, contrast apart."""
    table = _log_energies()
    softness = np.abs(table[:, 0, 0] - table[:, 0, 2] - before[0] + before[2]).argmin()
    expected = table[softness] - table[softness, 0]
    misfit = np.logaddexp(expected, np.log(_FLOOR)) - np.logaddexp(change, np.log(_FLOOR))
    contrast = misfit @ _BAND_WEIGHTS / (_BAND_WEIGHTS.sum() + 0.5)  # seldom changes much
    cost = (misfit - contrast[:, None]) ** 2 @ _BAND_WEIGHTS + 0.5 * contrast**2
    return float(_RADII[cost.argmin()])


@cache
def _log_energies() -> np.ndarray:
    """Return (softness, radius, band) for a scene whose power falls as the frequency squared."""
    frequencies = np.geomspace(0.004, 0.5, 200)  # evenly weighted, that is such a scene
    phases = 2 * np.pi * np.outer(_RADII, frequencies) + 1e-6
    disks = (2 * special.j1(phases) / phases) ** 2
    lenses = np.exp(-((2 * np.pi * np.outer(_SOFTNESSES, frequencies)) ** 2))
    smoothing, bands = np.ones_like(frequencies), []
    for level in range(1, _BANDS + 1):
        smoothing = smoothing * np.cos(np.pi * frequencies * 2 ** (level - 1)) ** 4
        laplacian = (2 * np.pi * frequencies * 2**level) ** 2
        bands.append((smoothing * laplacian / (1 + laplacian / 11)) ** 2)  # as sampling has it
    return np.log(np.einsum("sf,rf,bf->srb", lenses, disks, bands))
