"""The default method for footage and photographs: a solve without learning, then a small network.

The solve is that of `tv`, on the network's grid. It is that of `adaptive` where that grid must be
large, to save time, and where a wide blur has left only faint detail.
"""

import math
from dataclasses import replace

import numpy as np

from tvideo.estimation.spectra import spread
from tvideo.methods.learned.network_stage import Learned
from tvideo.methods.learned.tracking import ALONE, QUICK, THOROUGH
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.windowed import adaptive, tv
from tvideo.methods.windowed.sample import NoiseSample

_SCALES = 0.25, 0.5, 0.75, 1.0
# For each effort: the most samples in a frame of video on which `tv` runs.
_MOST_SAMPLES = {"fast": 0, "normal": 420_000, "best": 2_100_000}
_MOST_TRACKED_PIXELS = 2**24  # the flow needs whole frames, and larger ones take gigabytes
# These are roughly the limits of what the network was trained on.
_NOISES = 0.2 / 255, 20 / 255
_MOST_NEGATIVE = 0.05  # of the largest tap; a measured kernel's noise stays under this
_SMALLEST_SIDE, _WIDEST_SPREAD = 32, 7
# Detail is faint if the spread exceeds the first, and a grid of the second scale holds it.
_FAINT_SPREAD, _FAINT_SCALE = 4, 0.5


def restore(problem: Problem) -> Restored:
    frames, sample = problem.frames, problem.sample
    assert sample is not None
    linear = replace(problem, options=replace(problem.options, method="adaptive"))
    if reason := _fallback_reason(problem, sample):
        restored = adaptive.restore(linear)
        return replace(restored, solution=replace(restored.solution, fallback=reason))
    between = np.dtype(np.uint16 if frames.dtype.kind == "u" else np.float32)
    scale = _scale(problem, sample)
    is_linear = not _is_affordable(problem, scale)
    if _is_faint(problem, sample):
        scale, is_linear = min(scale, _FAINT_SCALE), True
    if is_linear:
        first = adaptive.restore(replace(linear, dtype=between))
    else:
        first = tv.restore(replace(problem, dtype=between), scale)
    # On 1080p video the larger network gains about 0.1 dB, and takes half as long again.
    is_quick = is_linear and frames.shape[0] > 1 and problem.options.effort != "best"
    network, tracking = ("lens_small", QUICK) if is_quick else ("lens", THOROUGH)
    if frames.shape[0] == 1 or math.prod(frames.shape[2:]) > _MOST_TRACKED_PIXELS:
        tracking = ALONE
    finish = Learned(problem, sample, scale, is_linear, network, tracking)
    return Restored(finish(frames, first.frames), first.solution)


def _fallback_reason(problem: Problem, sample: NoiseSample) -> str | None:
    """Return the reason why the network does not apply, or None if it does."""
    blur, (_, channels, *size) = problem.blur, problem.frames.shape
    is_grey_or_rgb = channels in (1, 3) and not problem.separate_channels
    reasons = {
        "the pictures are neither grey nor RGB": not is_grey_or_rgb,
        "the blur mixes channels": blur.channel_mix is not None,
        "the blur mixes frames": blur.frame_mix is not None,
        f"the boundary is {blur.boundary}": blur.boundary not in ("open", "reflect"),
        "the kernel has negative taps": blur.kernel.min() < -_MOST_NEGATIVE * blur.kernel.max(),
        "the blur is too wide": _SCALES[0] * spread(blur.kernel) > _WIDEST_SPREAD,
        "the frames are too small": min(size) < _SMALLEST_SIDE,
        "there is less noise than rounding to 8 bits leaves": sample.noise < _NOISES[0],
        "there is too much noise": sample.noise > _NOISES[1],
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _scale(problem: Problem, sample: NoiseSample) -> float:
    """Return the grid's scale: the largest that the effort affords or that the detail needs.

    A blur that is wider than those that the network was trained on is shrunk to their size.
    """
    needed = min(scale for scale in _SCALES if scale >= sample.scales[0])
    return max(
        scale
        for scale in _SCALES
        if (scale <= needed or _is_affordable(problem, scale))
        and scale * spread(problem.blur.kernel) <= _WIDEST_SPREAD
    )


def _is_faint(problem: Problem, sample: NoiseSample) -> bool:
    """Return whether a wide, estimated blur has left little detail above the noise.

    A real camera's noise is then hard to tell from what is left, and `tv` would flatten both.
    """
    is_wide = spread(problem.blur.kernel) > _FAINT_SPREAD
    return problem.is_estimate and is_wide and sample.scales[0] <= _FAINT_SCALE


def _is_affordable(problem: Problem, scale: float) -> bool:
    """Return whether the effort allows `tv` on a grid of this scale."""
    (count, _, *size), effort = problem.frames.shape, problem.options.effort
    return (count == 1 and effort != "fast") or scale**2 * math.prod(size) <= _MOST_SAMPLES[effort]
