"""Measuring the shutter from the echo that motion blur leaves in the autocorrelation.

A smear of length L turns an edge into a ramp, whose second derivative is a spike and, L further
on, its negative. So the autocorrelation of the second derivative along the flow dips at the
shutter times the speed. A soft lens leaves a dip too, but the same one across the flow.

The dip is often missing, but where it shows it is more exact than the blur field.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import fft

from tvideo.estimation.flow import sampled

# the shutters that are tried, as fractions of the frame period
SHUTTERS = np.geomspace(0.05, 2.1, 46)

_LINE = 64  # the number of samples along each line
_CELL = 8  # each square of this many pixels of the flow's grid gives at most one line
_LAGS = 40
_SLOWEST = 1.5  # slower places, in pixels per frame, are ignored
_OWN_LAG = 2.1  # Sharp edges put the dip at this lag, which adds to a smear's length in quadrature.
_CAMERA_LAG = 2.0  # the softness of lens and codec adds this many pixels in the same way
_SPEED_AT_LEVEL = 18  # a faster part is measured on a coarser level of the pyramid
_CURVATURE = np.array([[0.25, 0, -0.5, 0, 0.25]], np.float32)
_NOISE = 0.4 / 255

_PRIOR = 40  # With this many lines of evidence, the measured curve is shrunk by half.
_LEAST_DIP, _LEAST_RISE = 0.07, 0.1  # fitted on drawn clips, with and without a smear
# Estimates are scaled by this, because too long a shutter does far more harm than too short a one.
_CAUTION = 0.98
# The dip is sought below the first shutter. A deeper one beyond the second cannot be a smear's.
_LONGEST_DIP, _IMPOSSIBLE = 1.25, 1.45
_LEAST_STEADINESS = 0.1  # places whose velocity changes more abruptly are ignored
_FLAT_PERCENT = 35  # this percentage of the cells, the least detailed, is ignored


def echo_shutter(sums: np.ndarray, weights: np.ndarray) -> float:
    """Return the shutter that the `echoes` of some frames show, or 0 if none is clear."""
    curve = sums.sum(axis=0, dtype=float) / (weights.sum(dtype=float) + _PRIOR)
    shutter, dip, rise = _deepest_dip(curve)
    return shutter if dip > _LEAST_DIP and rise > _LEAST_RISE else 0.0


def _deepest_dip(curve: np.ndarray) -> tuple[float, float, float]:
    """Return the shutter at a mean autocorrelation's dip, its depth, and the rise before it.

    A smear makes the picture smoother along the flow than across it, which is the rise. Stripes
    make a dip too, but rise again after it or go on falling, and both count against the depth.
    """
    lowest = int(curve[SHUTTERS < _LONGEST_DIP].argmin())
    depth = -curve[lowest]
    near = np.abs(np.log(SHUTTERS / SHUTTERS[lowest])) < 0.5
    shares = (-curve - 0.6 * depth).clip(0) * near + 1e-9
    shutter = np.exp(np.average(np.log(SHUTTERS), weights=shares))
    rebound = max(curve[lowest:].max() - 0.02, 0)
    if curve[SHUTTERS > _IMPOSSIBLE].min() < curve[lowest]:
        rebound += max(depth, 0)
    return min(_CAUTION * float(shutter), 1), depth - rebound, curve[: lowest + 1].max()


def echoes(
    pyramid: Sequence[np.ndarray], small: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return, for each of `SHUTTERS`, a weighted sum of autocorrelations and the sum of weights.

    `before` and `after` are the velocities, in pixels a frame, on the grid of `small`.
    """
    places = _busiest_places(small)
    before, after = before[*places.T], after[*places.T]
    velocity = (before + after) / 2
    speed = np.linalg.norm(velocity, axis=1) + 1e-6
    steadiness = np.exp(-((np.linalg.norm(after - before, axis=1) / speed / 0.6) ** 2))
    centres = ((places + 0.5) * np.divide(pyramid[0].shape, small.shape) - 0.5)[:, ::-1]
    levels = np.ceil(np.log2(speed / _SPEED_AT_LEVEL)).clip(0)
    total, weight = np.zeros(len(SHUTTERS)), 0.0
    for level, picture in enumerate(pyramid):
        chosen = (levels == level) & (speed > _SLOWEST) & (steadiness > _LEAST_STEADINESS)
        if not chosen.any():
            continue
        along = velocity[chosen] / speed[chosen, None]
        lines = (
            (centres[chosen] / 2**level, along),
            (centres[chosen] / 2**level, along[:, ::-1] * [1, -1]),
        )
        (echo, strength), (control, _) = (_autocorrelations(picture, *line) for line in lines)
        lags = np.outer(speed[chosen] / 2**level, SHUTTERS)
        rows = np.broadcast_to(np.arange(len(lags))[:, None], lags.shape)
        # The softness comes in gradually, so that the shortest lags still show the rise.
        softness = _CAMERA_LAG / 2**level * np.tanh((lags / _CAMERA_LAG) ** 2)
        lags = np.sqrt(lags**2 + softness**2 + _OWN_LAG**2)
        found = sampled(echo - control, np.dstack([lags, rows]).astype(np.float32))
        weights = strength * steadiness[chosen]
        total, weight = total + weights @ found, weight + float(weights.sum())
    return total, weight


def _busiest_places(small: np.ndarray) -> np.ndarray:
    """Return the centres (y, x) of the cells that remain when the flattest are left out."""
    rows, columns = (max(side // _CELL, 1) for side in small.shape)
    energy = cv2.resize(
        cv2.Laplacian(small, -1) ** 2, (columns, rows), interpolation=cv2.INTER_AREA
    )
    cells = np.argwhere(energy >= np.percentile(energy, _FLAT_PERCENT))
    return ((cells + 0.5) * np.divide(small.shape, (rows, columns))).astype(int)


def _autocorrelations(
    picture: np.ndarray, centres: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the autocorrelation of the second derivative along each line, and its reliability.

    The reliability goes from 0 for a flat line to 1 for a line far above the noise.
    """
    steps = np.arange(_LINE, dtype=np.float32) - _LINE / 2
    middle = (centres[:, None] + directions[:, None] * steps[:, None]).astype(np.float32)
    aside = (directions[:, None, ::-1] * [0.6, -0.6]).astype(np.float32)
    profiles = (sampled(picture, middle + aside) + sampled(picture, middle - aside)) / 2
    curvature = cv2.filter2D(profiles, -1, _CURVATURE)[:, 2:-2]
    power = np.mean(curvature**2, axis=1)
    spectra = fft.rfft(curvature, _LINE - 4 + _LAGS)
    products = fft.irfft(spectra.real**2 + spectra.imag**2)[:, :_LAGS] / (
        _LINE - 4 - np.arange(_LAGS)
    )
    return (products / (power + _NOISE**2 / 16)[:, None]).astype(np.float32), power / (
        power + _NOISE**2
    )
