"""From sampled frames to one answer, with what the user should know about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvideo.estimation.blind.candidate import SHARP, Candidate, Kind
from tvideo.estimation.blind.planes import SMALLEST_SIDE, grey_planes
from tvideo.estimation.blind.verdict import Verdict, judge
from tvideo.estimation.flow import halved
from tvideo.spelling import flag

_SURE = 0.75
_WORTH_TRYING = 0.01
_WIDE = 6.0  # a blur of this width strains a patch, and is measured again at half the scale
_SMALLEST_TO_SHRINK = 400


@dataclass(frozen=True)
class BlurEstimate:
    """The blur found in a video.

    Attributes
    ----------
    blur
        A `--blur` value; `none` for footage that is best left as it is.
    kind
        "gaussian", "disk", "motion" or "none".
    size, angle
        Sigma, radius or length in pixels (0 for none); degrees for motion, otherwise None.
    confidence
        From 0 to 1: this answer's share of the support. A score, not a measured probability.
    runners_up
        Other `--blur` values worth trying, likeliest first.
    notes
        Sentences for the user.
    """

    blur: str
    kind: Kind
    size: float
    angle: float | None
    confidence: float
    runners_up: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def estimate_blur(samples: Sequence[np.ndarray]) -> BlurEstimate:
    """The blur that the sharpest parts of some frames share.

    Parameters
    ----------
    samples
        Frames of (channel, y, x) with about the same blur, on any scale, without alpha.
    """
    planes = grey_planes(samples)
    verdict = judge(planes)
    if verdict is None:
        note = (
            f"The picture is too flat, or too small (under {SMALLEST_SIDE} pixels a side), to "
            f"tell its blur; give {flag('blur')} to sharpen it."
        )
        return _estimate(SHARP, 0.0, [], note)
    verdict = _wider_at_half_scale(planes, verdict) or verdict
    best, *others = verdict.ranked
    others = [blur for blur in others if verdict.shares[blur] >= _WORTH_TRYING]
    notes = [] if verdict.confidence >= _SURE else ["The blur is uncertain; try the runners-up."]
    return _estimate(best, verdict.confidence, others, *notes)


def _wider_at_half_scale(planes: Sequence[np.ndarray], whole: Verdict) -> Verdict | None:
    """A blur too wide for a patch is found too small, or is not found at all."""
    if whole.is_plainly_sharp or 0 < whole.best.width <= _WIDE:
        return None
    coarse = judge([halved(plane) for plane in planes if min(plane.shape) >= _SMALLEST_TO_SHRINK])
    if coarse is None or coarse.confidence <= 0.5:
        return None
    return coarse.scaled(2) if 2 * coarse.best.width > 1.2 * max(whole.best.width, _WIDE) else None


def _estimate(
    blur: Candidate, confidence: float, others: list[Candidate], *notes: str
) -> BlurEstimate:
    blur = blur.rounded()
    runners_up = tuple(name for name in dict.fromkeys(map(str, others)) if name != str(blur))
    return BlurEstimate(
        str(blur), blur.kind, blur.size, blur.angle, round(confidence, 2), runners_up, notes
    )
