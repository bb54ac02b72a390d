"""The search for the best blur of each kind, from starting points that the cepstrum gives."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from tvideo.estimation.blind.candidate import Candidate
from tvideo.estimation.blind.fit import Fit, SpectrumModel
from tvideo.estimation.blind.spectrum import Band, Spectrum

_SHORTEST_LAG = 3
_LONGEST_LAG = 0.48  # as a fraction of a patch's side
_VISIBLE = 0.9  # the scene is visible if it makes up this fraction of some bin's power
# an elliptical fall-off with more advantage than this over a round one is taken as real
_CLEAR_STRETCH = 0.05


@dataclass(frozen=True)
class Match:
    """A blur with its advantage, which is the log of a round Gaussian's cost over its own."""

    blur: Candidate
    advantage: float


@dataclass(frozen=True)
class Matches:
    """The best Gaussian, disk and motion blur for a spectrum of patches that are `side` wide.

    The Gaussian's `sigma` includes the scene's own softness.
    """

    sigma: float
    disk: Match
    motion: Match
    side: int


def best_of_each_kind(spectrum: Spectrum) -> Matches:
    gaussian = _round_fit(spectrum)
    oval = SpectrumModel(spectrum, "oval").fit(gaussian, gaussian.variance)
    disks = SpectrumModel(spectrum, "slight", _disk_response)
    disk = _lowest_cost([disks.fit(gaussian, shape=[r]) for r in _radii(spectrum.band, gaussian)])
    motions = SpectrumModel(spectrum, "slight", _motion_response)
    motion = _lowest_cost([motions.fit(gaussian, shape=v) for v in _smears(spectrum.band, oval)])

    def advantage(fit: Fit) -> float:
        return math.log(gaussian.cost / fit.cost)

    variance = gaussian.variance
    if advantage(oval) > _CLEAR_STRETCH:  # a round kernel must not exceed the narrow axis
        variance = min(variance, max(oval.variance - abs(oval.stretch), 0))
    # The spectrum is as flat as noise, so any variance would fit.
    if gaussian.signal_share.max() < _VISIBLE:
        variance = 0
    length, angle = cmath.polar(complex(*motion.shape))
    return Matches(
        math.sqrt(variance),
        Match(Candidate("disk", abs(float(disk.shape[0]))), advantage(disk)),
        Match(Candidate("motion", length, math.degrees(angle) % 180), advantage(motion)),
        spectrum.band.side,
    )


def _lowest_cost(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def _round_fit(spectrum: Spectrum) -> Fit:
    model = SpectrumModel(spectrum, "round")
    return _lowest_cost([model.fit(variance=variance) for variance in (0.5, 9.0)])


def _disk_response(band: Band, shape: np.ndarray) -> np.ndarray:
    phase = 2 * math.pi * abs(float(shape[0])) * band.rings + 1e-6
    return band.as_seen(((2 * special.j1(phase) / phase) ** 2)[band.ring_of_bin])


def _motion_response(band: Band, shape: np.ndarray) -> np.ndarray:
    right, up = map(float, shape)
    return band.as_seen(np.sinc(band.grid_right * right + band.grid_up * up) ** 2)


def _residual_cepstrum(band: Band, smooth: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cepstrum of a smooth fit's residual, and its lags to the right and up."""
    half = band.side // 2
    up, right = np.mgrid[half:-half:-1, -half:half]
    trusted = np.clip(smooth.residual, -1.5, 1.5) * np.sqrt(smooth.signal_share + 0.05)
    return band.cepstrum(trusted), right, up


def _radii(band: Band, gaussian: Fit) -> list[float]:
    """Propose disk radii from the troughs of the cepstrum, which lie at a disk's diameter.

    Noise can hide the troughs, so one more radius comes from the fitted Gaussian's width.
    """
    cepstrum, right, up = _residual_cepstrum(band, gaussian)
    lags = np.arange(int(_LONGEST_LAG * band.side))
    rings = ndimage.mean(cepstrum, np.rint(np.hypot(right, up)).astype(int), lags) * np.sqrt(lags)
    troughs = lags[(rings == ndimage.minimum_filter1d(rings, 3)) & (lags > _SHORTEST_LAG)]
    deepest = troughs[np.argsort(rings[troughs])[:2]]
    return [*(deepest / 2 + 0.3), max(1.6 * math.sqrt(gaussian.variance), 1.2)]


def _smears(band: Band, oval: Fit) -> list[tuple[float, float]]:
    """Propose motion vectors from the cepstral minima and the fitted Gaussian's major axis."""
    cepstrum, right, up = _residual_cepstrum(band, oval)
    lag = np.hypot(right, up)
    minima = (cepstrum == ndimage.minimum_filter(cepstrum, 3)) & (
        (up > 0) | (up == 0) & (right > 0)
    )
    minima &= (lag > _SHORTEST_LAG) & (lag < _LONGEST_LAG * band.side)
    deepest = np.argsort(cepstrum[minima])[:3]
    length = math.sqrt(12 * max(oval.variance + abs(oval.stretch), 0.5))
    axis = cmath.rect(length, cmath.phase(oval.stretch) / 2)
    return [*zip(right[minima][deepest], up[minima][deepest], strict=True), (axis.real, axis.imag)]
