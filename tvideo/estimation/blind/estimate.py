"""From sampled frames to one answer, with what the user should know about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvideo.estimation.blind.candidate import SHARP, Candidate, Kind
from tvideo.estimation.blind.patches import (
    SMALLEST_SIDE,
    Patch,
    better_half,
    detailed_patches,
    finest,
)
from tvideo.estimation.blind.verdict import Verdict, judge

_SURE = 0.75
_WORTH_TRYING = 0.01
_CAUTION = 0.9  # of a doubtful Gaussian's sigma. Other kinds would only misplace their notches.
_STRETCHES = 3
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
        Frames of (channel, y, x) on the pixel scale, without alpha, in time order.
    """
    patches = detailed_patches(samples)
    whole = judge(better_half(patches))
    if whole is None:
        note = (
            f"The picture is too flat, or too small (under {SMALLEST_SIDE} pixels a side), to "
            "tell its blur; give --blur to sharpen it."
        )
        return _estimate(SHARP, 0.0, [], note)
    if whole.best.width > _WIDE and min(samples[0].shape[1:]) >= _SMALLEST_TO_SHRINK:
        coarse_patches = detailed_patches(samples, shrink=2)
        coarse = judge(better_half(coarse_patches))
        if coarse and coarse.confidence > 0.5 and 2 * coarse.best.width > 1.2 * whole.best.width:
            return _reconciled(coarse.scaled(2), _over_time(coarse_patches, len(samples), 2))
    if whole.best.kind in ("gaussian", "disk") and _has_sharp_subject(patches, len(samples)):
        note = (
            "Part of the picture is sharp, so it is left alone; "
            f"--blur {whole.best} suits the rest, and would oversharpen that part."
        )
        return _estimate(SHARP, 0.5, [whole.best], note)
    return _reconciled(whole, _over_time(patches, len(samples), 1))


def _has_sharp_subject(patches: Sequence[Patch], samples: int) -> bool:
    """In the mean spectrum, a small subject in focus passes for noise on a blurred picture."""
    subject = judge(finest(better_half(patches), samples))
    return subject is not None and subject.shares[SHARP] > 0.9


def _over_time(patches: Sequence[Patch], samples: int, scale: int) -> list[Candidate]:
    """The blur of each stretch of the video where it is plain, in time order."""
    count = min(samples, _STRETCHES)
    if count == 1:
        return []
    verdicts = [
        judge(better_half([patch for patch in patches if patch.sample * count // samples == index]))
        for index in range(count)
    ]
    found = [verdict for verdict in verdicts if verdict]
    faded = 0.25 * max((verdict.contrast for verdict in found), default=0)
    return [
        verdict.best.scaled(scale)
        for verdict in found
        if verdict.contrast > faded and not 0.1 < verdict.shares[SHARP] < 0.95
    ]


def _reconciled(whole: Verdict, stretches: list[Candidate]) -> BlurEstimate:
    best, *others = whole.ranked
    others = [blur for blur in others if whole.shares[blur] >= _WORTH_TRYING]
    if any(a.clearly_differs(b) for a in stretches for b in stretches):
        # A smear is no part of any other blur, so undoing it would harm the other stretches.
        mildest = min(stretches, key=lambda blur: blur.width)
        safe = SHARP if best == SHARP or mildest.kind == "motion" else mildest
        note = (
            f"The blur changes over the video ({', then '.join(map(str, stretches))}), so the "
            "estimate leans to less sharpening; restore each part by itself with --frames."
        )
        return _estimate(safe, min(whole.confidence, 0.5), stretches, note)
    if whole.confidence >= _SURE:
        return _estimate(best, whole.confidence, others)
    note = "The blur is uncertain, so the estimate leans to less sharpening; try the runners-up."
    careful = best.scaled(_CAUTION) if best.kind == "gaussian" else best
    return _estimate(careful, whole.confidence, others, note)


def _estimate(
    blur: Candidate, confidence: float, others: list[Candidate], *notes: str
) -> BlurEstimate:
    blur = blur.rounded()
    runners_up = tuple(name for name in dict.fromkeys(map(str, others)) if name != str(blur))
    return BlurEstimate(
        str(blur), blur.kind, blur.size, blur.angle, round(confidence, 2), runners_up, notes
    )
