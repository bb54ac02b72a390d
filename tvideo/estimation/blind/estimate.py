"""The blind estimate of a blur from sampled frames, with notes for the user."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvideo.estimation.blind.candidate import SHARP, Candidate, Kind
from tvideo.estimation.blind.planes import SMALLEST_SIDE, grey_planes
from tvideo.estimation.blind.verdict import Verdict, judge
from tvideo.estimation.flow import halved
from tvideo.spelling import flag

_SURE = 0.75  # below this confidence, the user is told that the blur is uncertain
# Between these shares of support for no blur, the correction fades out. Thirteen clips and
# photographs with a true kernel had at most 0.02.
_DOUBTS = 0.1, 0.5
_WORTH_TRYING = 0.01  # the least support for which a runner-up is listed
_WIDE = 6.0  # A wider blur is too large for a patch, and is measured again at half scale.
_SMALLEST_TO_SHRINK = 400  # a frame with a side of fewer pixels is not halved
# The answer at half scale is taken if it has more than this confidence, and is this much wider.
_COARSE_CONFIDENCE, _CLEARLY_WIDER = 0.5, 1.2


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
    trust
        The share of the correction that is applied. It is under 1 where the footage may be sharp.
    """

    blur: str
    kind: Kind
    size: float
    angle: float | None
    confidence: float
    runners_up: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    trust: float = 1.0


def estimate_blur(samples: Sequence[np.ndarray]) -> BlurEstimate:
    """Estimate the blur that the sharpest parts of some frames have in common.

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
    trust = (
        1.0 if best == SHARP else round(float(np.interp(verdict.shares[SHARP], _DOUBTS, (1, 0))), 2)
    )
    if trust < 1:
        notes.append(f"Only {trust:.0%} of its correction is applied, unless you give the blur.")
    return replace(_estimate(best, verdict.confidence, others, *notes), trust=trust)


def _wider_at_half_scale(planes: Sequence[np.ndarray], whole: Verdict) -> Verdict | None:
    """Return the verdict at half scale if it finds a clearly wider blur, and otherwise None.

    At full scale, a blur that is too wide for a patch is underestimated or missed.
    """
    if whole.is_plainly_sharp or 0 < whole.best.width <= _WIDE:
        return None
    coarse = judge([halved(plane) for plane in planes if min(plane.shape) >= _SMALLEST_TO_SHRINK])
    if coarse is None or coarse.confidence <= _COARSE_CONFIDENCE:
        return None
    is_wider = 2 * coarse.best.width > _CLEARLY_WIDER * max(whole.best.width, _WIDE)
    return coarse.scaled(2) if is_wider else None


def _estimate(
    blur: Candidate, confidence: float, others: list[Candidate], *notes: str
) -> BlurEstimate:
    blur = blur.rounded()
    runners_up = tuple(name for name in dict.fromkeys(map(str, others)) if name != str(blur))
    return BlurEstimate(
        str(blur), blur.kind, blur.size, blur.angle, round(confidence, 2), runners_up, notes
    )
