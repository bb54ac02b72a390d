"""The smooth basis functions that model the log power of scenes and noise, with priors."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from tvideo.estimation.blind.spectrum import Band

# The scene's Gaussian fall-off may be round, elliptical, or as slight as that of sharp footage.
Softness = Literal["round", "oval", "slight"]

VARIANCE, STRETCH, SCENE_LEVEL = 0, slice(1, 3), 3  # the indices of these terms

_FREE = 100.0
_SHARP_VARIANCE = 0.3
_DIRECTIONS = 24

# A term's values on the band, and the mean and standard deviation of its prior.
_Term = tuple[np.ndarray, float, float]


@dataclass(frozen=True)
class Terms:
    """The basis functions as rows, and the normal priors of their factors, the scene's first."""

    scene: np.ndarray
    noise: np.ndarray
    mean: np.ndarray
    precision: np.ndarray


@cache
def terms_of(band: Band, softness: Softness) -> Terms:
    scene, noise = _scene_terms(band, softness), _noise_terms(band)
    values, mean, deviation = (np.array(part) for part in zip(*scene, *noise, strict=True))
    values = values.astype(np.float32)
    return Terms(values[: len(scene)], values[len(scene) :], mean, deviation**-2)


def _scene_terms(band: Band, softness: Softness) -> list[_Term]:
    gaussian = -((2 * np.pi * band.radius) ** 2)
    power_law = -np.log(band.radius / 0.05)
    cos, sin = np.cos(2 * band.angle), np.sin(2 * band.angle)
    stretch = 10.0 if softness == "oval" else 0.05
    terms = [
        (gaussian, _SHARP_VARIANCE, 0.25 if softness == "slight" else _FREE),
        (gaussian * cos, 0.0, stretch),
        (gaussian * sin, 0.0, stretch),
        (np.ones_like(cos), 0.0, _FREE),
        (power_law, 2.6, 0.25),
    ]
    terms += [(power_law * wave, 0.0, 0.15) for wave in (cos, sin, np.cos(4 * band.angle))]
    terms += [(wave, 0.0, 0.5) for wave in (cos, sin)]
    # Straight edges put their power in narrow fans, and horizontal or vertical ones on the axes.
    for direction in range(_DIRECTIONS):
        away = (band.angle / np.pi - direction / _DIRECTIONS + 0.5) % 1 - 0.5
        terms.append((np.maximum(1 - _DIRECTIONS * np.abs(away), 0), 0.0, 0.7))
    return terms + [
        (np.exp(-((f * band.side) ** 2) / 1.5), 0.0, 0.7) for f in (band.right, band.up)
    ]


def _noise_terms(band: Band) -> list[_Term]:
    """Return the terms of the noise's log power.

    A codec's error falls with frequency, and the edges of its blocks raise it on the axes.
    """
    fall, rise = 1 - band.radius / 0.2, band.radius / 0.3
    return [
        (np.ones_like(fall), 2 * np.log(2 / 255), 1.5),
        (fall, 0.7, 0.7),
        (fall**2, 0.0, 0.3),
        (np.cos(2 * band.angle), 0.0, 0.15),
        (np.sin(2 * band.angle), 0.0, 0.15),
        (np.cos(4 * band.angle) * rise, 0.0, 0.3),
        *((np.exp(-np.abs(f) / 0.02) * rise, 0.3, 0.7) for f in (band.right, band.up)),
    ]
