"""Weigh the kinds of blur, and sharpness, against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from tvideo.estimation.blind.candidate import SHARP, Candidate
from tvideo.estimation.blind.edges import sharpest_edges
from tvideo.estimation.blind.fitted import fitted
from tvideo.estimation.blind.network import read_edges
from tvideo.estimation.blind.patches import detailed_patches
from tvideo.estimation.blind.search import Matches, best_of_each_kind
from tvideo.estimation.blind.spectrum import mean_spectrum

# At or above this probability of sharpness the edges decide alone, which saves most of the time.
PLAINLY_SHARP = 0.9
# The sigma of the Gaussian that best undoes a disk of radius 1 whose spectral rings are lost.
DISK_SIGMA = 0.53

_OWN_SOFTNESS = 0.6  # sigma of a good lens and sensor, which is part of the picture's look
# The longest blur, as a fraction of a patch's side. A longer one has its spectral zeros closer
# together than the bins.
_LONGEST = 0.6


@dataclass(frozen=True)
class Verdict:
    """The support for each candidate blur, as fractions that sum to 1."""

    shares: dict[Candidate, float]

    @property
    def ranked(self) -> list[Candidate]:
        """The candidates, best first. `SHARP` leads only if it outweighs all the others."""
        sharp_leads = self.shares[SHARP] >= 0.5
        order = sorted(self.shares, key=lambda blur: -self.shares[blur])
        return order if sharp_leads or order[0] != SHARP else [order[1], SHARP, *order[2:]]

    @property
    def best(self) -> Candidate:
        return self.ranked[0]

    @property
    def confidence(self) -> float:
        return self.shares[self.best]

    @property
    def is_plainly_sharp(self) -> bool:
        return len(self.shares) == 1

    def scaled(self, factor: float) -> "Verdict":
        return Verdict({blur.scaled(factor): share for blur, share in self.shares.items()})


def judge(planes: Sequence[np.ndarray]) -> Verdict | None:
    """Judge the blur from the sharpest edges and, unless they are clearly sharp, the spectrum.

    Return None if the planes are flat.
    """
    if not planes or not len(edges := sharpest_edges(planes)):
        return None
    reading = read_edges(fitted(), edges)
    if (sharp := float(softmax(reading[:-1])[0])) >= PLAINLY_SHARP:
        return Verdict({SHARP: sharp})
    if not (patches := detailed_patches(planes)):
        return None
    return weigh(reading, best_of_each_kind(mean_spectrum(patches)))


def weigh(reading: np.ndarray, matches: Matches) -> Verdict:
    """Combine the output of `read_edges` with the spectral matches, by fitted regressions."""
    sigma = math.exp(sigma_terms(reading, matches) @ fitted()["sigma"])
    answers = SHARP, Candidate("gaussian", sigma), matches.disk.blur, matches.motion.blur
    logits = kind_terms(reading, matches) @ fitted()["kind"]
    extents = np.array([0, 0, 2 * matches.disk.blur.size, matches.motion.blur.size])
    logits[extents > _LONGEST * matches.side] = -np.inf
    return Verdict(dict(zip(answers, map(float, softmax(logits)), strict=True)))


def kind_terms(reading: np.ndarray, matches: Matches) -> np.ndarray:
    """Return the features from which the kind is regressed, bounded so that none dominates."""
    rings = matches.disk.advantage
    # A disk's rings also have notches, so motion counts only for its advantage over the disk.
    advantages = np.array([rings, matches.motion.advantage - max(rings, 0)])
    return np.r_[
        np.clip(reading[1:-1] - reading[0], -8, 8) / 2,
        np.arcsinh(advantages.clip(-0.1, 1) / 0.02),
        10 * advantages.clip(0, 0.5),
        2 * np.abs(_disagreements(reading, matches)),
        np.log(np.clip([matches.sigma, matches.disk.blur.size], 0.7, 3)),
        np.log(np.clip(matches.motion.blur.size, 2, 8)),
        (48 / matches.side) ** 2,  # with few bins, some notch always fits
        1,
    ]


def sigma_terms(reading: np.ndarray, matches: Matches) -> np.ndarray:
    """Return the features from which the log of a Gaussian's sigma is regressed.

    The edges' width is drawn towards the spectrum's sigma as far as the spectrum is plainly a
    Gaussian's, and otherwise towards that of its disk.
    """
    plainly = float(np.clip(-matches.disk.advantage / 0.2, 0, 1))
    return np.r_[reading[-1], _disagreements(reading, matches) * [plainly, 1 - plainly], 1]


def _disagreements(reading: np.ndarray, matches: Matches) -> np.ndarray:
    """Return the log ratios of the spectral Gaussian's and disk's widths to the edges' width."""
    added = math.sqrt(max(matches.sigma**2 - _OWN_SOFTNESS**2, 0))
    widths = np.array([added, DISK_SIGMA * matches.disk.blur.size])
    return np.clip(np.log(widths + 1e-3) - reading[-1], -0.5, 0.5)
