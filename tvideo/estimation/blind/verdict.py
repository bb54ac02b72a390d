"""Weigh the kinds of blur, and sharpness, against each other for one set of patches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import expit

from tvideo.estimation.blind.candidate import SHARP, Candidate
from tvideo.estimation.blind.edges import Edges
from tvideo.estimation.blind.patches import Patch
from tvideo.estimation.blind.search import Match, best_of_each_kind
from tvideo.estimation.blind.spectrum import mean_spectrum

_OWN_SOFTNESS = 0.6  # sigma of a good lens and sensor, which is part of the picture's look
_SOFTEST_SHARP = 1.05  # the largest sigma, own softness included, that counts as sharp
_LEAST_CONTRAST = 1 / 255
_SMALLEST = {"disk": 1.6, "motion": 3.5}
_STEEPEST = 1.6  # times the slope that a disk or a smear allows
_DISCORD = 1.4  # a spectrum this much softer than the edges is not that of one Gaussian blur
# The advantage over a Gaussian at which the odds are even, and the gain that multiplies them by e.
_MOTION_ODDS = (0.16, 0.04)
_RINGS_ODDS = (0.09, 0.025)
_LOOKALIKE_ODDS = (0.015, 0.05)


@dataclass(frozen=True)
class Verdict:
    """Each answer's share of the support, summing to 1, and the contrast it rests on."""

    shares: dict[Candidate, float]
    contrast: float

    @property
    def ranked(self) -> list[Candidate]:
        """Best first. Sharpness leads only if it outweighs all the blurs together."""
        sharp_leads = self.shares[SHARP] >= 0.5
        order = sorted(self.shares, key=lambda blur: -self.shares[blur])
        return order if sharp_leads or order[0] != SHARP else [order[1], SHARP, *order[2:]]

    @property
    def best(self) -> Candidate:
        return self.ranked[0]

    @property
    def confidence(self) -> float:
        return self.shares[self.best]

    def scaled(self, factor: float) -> "Verdict":
        shares = {blur.scaled(factor): share for blur, share in self.shares.items()}
        return Verdict(shares, self.contrast)


def judge(patches: Sequence[Patch]) -> Verdict | None:
    """None where the patches hold too little to tell.

    Three questions are asked in turn, each sharing out what support the last left over: are there
    the notches of a smear or a disk? If not, is the picture soft? If so, does a disk whose rings
    are lost in the noise fit better than a Gaussian?
    """
    edges = Edges(patches) if patches else None
    if edges is None or edges.contrast < _LEAST_CONTRAST:
        return None
    spectrum = mean_spectrum(patches)
    sigma, disk, motion = best_of_each_kind(spectrum)
    widest = edges.widest_gaussian()
    softness = min(sigma, widest)

    def support(match: Match, odds: tuple[float, float]) -> float:
        blur, side = match.blur, spectrum.band.side
        extent = blur.size * (2 if blur.kind == "disk" else 1)
        if blur.size < _SMALLEST[blur.kind] or extent > 0.6 * side:
            return 0.0
        chance_gain = (16 / side) ** 2  # with few bins, some notch always fits
        fits = expit((match.advantage - chance_gain - odds[0]) / odds[1])
        return fits * _above(_STEEPEST, edges.excess(blur))

    by_motion, by_rings = support(motion, _MOTION_ODDS), support(disk, _RINGS_ODDS)
    lead = expit((motion.advantage - disk.advantage) / _MOTION_ODDS[1])
    smear = by_motion * (1 - by_rings * (1 - lead))
    rings = by_rings * (1 - by_motion * lead)
    soft = (1 - smear - rings) * _above(softness, _SOFTEST_SHARP) * _above(_DISCORD * widest, sigma)
    is_wider = disk.blur.width > 1.5 * softness
    lookalike = soft * support(disk, _RINGS_ODDS if is_wider else _LOOKALIKE_ODDS)
    added = math.sqrt(max(softness**2 - _OWN_SOFTNESS**2, 0.25))
    shares = {
        SHARP: max(1 - smear - rings - soft, 0),
        Candidate("gaussian", added): soft - lookalike,
        disk.blur: rings + lookalike,
        motion.blur: smear,
    }
    return Verdict({blur: float(share) for blur, share in shares.items()}, edges.contrast)


def _above(value: float, threshold: float) -> float:
    """A soft step: a half at the threshold, nine tenths a fifth above it."""
    return float(expit(12 * math.log(max(value, 1e-3) / max(threshold, 1e-3))))
