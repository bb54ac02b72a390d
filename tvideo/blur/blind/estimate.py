"""Choose among the kinds of blur, and say how sure the choice is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tvideo.blur.blind.edges import Edges
from tvideo.blur.blind.patches import SMALLEST_SIDE, Patch, detailed_patches
from tvideo.blur.blind.search import Candidate, Kind, best_of_each_kind
from tvideo.blur.blind.spectrum import mean_spectrum

_SHARP = Candidate("none", 0.0)
_OWN_SOFTNESS = 0.6  # sigma of a good lens and sensor, which is the picture's look and stays
_SOFTEST_SHARP = 1.05  # sigma up to which footage counts as sharp
_SMALLEST = {"disk": 1.4, "motion": 3.5}
_MOST_EXCESS = {"gaussian": 1.3, "disk": 1.5, "motion": 2.5}
_SURE = 0.6
_CAUTION = 0.9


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
        From 0 to 1: this answer's share of the support for all answers. A score, not a measured
        probability.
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
    """The blur of the sharpest parts of some frames.

    Parameters
    ----------
    samples
        Frames of (channel, y, x) on the pixel scale, without alpha, in time order.
    """
    patches = detailed_patches(samples)
    if not patches:
        note = (
            f"The picture is too flat, or too small (under {SMALLEST_SIDE} pixels a side), to "
            "tell its blur; give --blur to sharpen it."
        )
        return BlurEstimate("none", "none", 0.0, None, 0.0, notes=(note,))
    (best, confidence), *others = _ranked(patches)
    notes = []
    if confidence < _SURE:
        best = best if best.kind != "gaussian" else replace(best, size=_CAUTION * best.size)
        notes.append("The blur is uncertain, so the estimate leans to less sharpening.")
    size, angle = _rounded(best)
    runners_up = tuple(_spelled(other) for other, _ in others)
    return BlurEstimate(
        _spelled(best), best.kind, size, angle, round(confidence, 2), runners_up, tuple(notes)
    )


def _ranked(patches: Sequence[Patch]) -> list[tuple[Candidate, float]]:
    """Every possible answer with its share of the support, best first."""
    gaussian, disk, motion = best_of_each_kind(mean_spectrum(patches))
    edges = Edges(patches)
    softness = 8 * math.log(max(gaussian.size, 0.5) / _SOFTEST_SHARP)
    is_lookalike = disk.size < 2 * gaussian.size
    added = math.sqrt(max(gaussian.size**2 - _OWN_SOFTNESS**2, 0))
    scores = {_SHARP: -softness if edges.excess(gaussian) < _MOST_EXCESS["gaussian"] else 2.0}
    for candidate, score in (
        (replace(gaussian, size=added), 0.0),
        (disk, 20 * (disk.advantage + (0.03 if is_lookalike else -0.03))),
        (motion, 20 * (motion.advantage - 0.15)),
    ):
        if (
            candidate.size >= _SMALLEST.get(candidate.kind, 0.5)
            and edges.excess(candidate) < _MOST_EXCESS[candidate.kind]
        ):
            scores[candidate] = score
    shares = special.softmax(list(scores.values())).tolist()
    return sorted(zip(scores, shares, strict=True), key=lambda pair: -pair[1])


def _rounded(blur: Candidate) -> tuple[float, float | None]:
    angle = round(blur.angle, 1) % 180 if blur.kind == "motion" else None
    return round(blur.size, 2 if blur.size < 5 else 1), angle


def _spelled(blur: Candidate) -> str:
    numbers = ",".join(f"{number:g}" for number in _rounded(blur) if number is not None)
    return "none" if blur.kind == "none" else f"{blur.kind}:{numbers}"
