"""The noise that the global methods aim their residual at, and the weight that suits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tvideo.algebra import inner
from tvideo.errors import InputError
from tvideo.frames.pixels import full_scale, working_dtype
from tvideo.methods.problem import Problem

# benchmarks/fit/usual_weight.py fits these again on photographs, and prints how much worse the
# values in use are than that fit.
_WEIGHT_FACTOR, _WEIGHT_POWER = 3.0, 1.5
_NOISIEST = 0.25  # a larger ratio of noise to contrast gets no heavier weight


def usual_weight(ratio: float) -> float:
    """Return the Tikhonov weight for a ratio of noise to contrast, both standard deviations."""
    return _WEIGHT_FACTOR * min(ratio, _NOISIEST) ** _WEIGHT_POWER


def partial_sums(block: np.ndarray) -> list[float]:
    """Return a block's contribution to the `Moments`: its sum and its sum of squares."""
    return [float(block.sum(dtype=np.float64)), inner(block, block)]


@dataclass(frozen=True)
class Moments:
    """The Frobenius norm of a video, and the standard deviation of its values."""

    norm: float
    contrast: float
    is_constant: bool

    @classmethod
    def of(cls, sums: Sequence[float], shape: Sequence[int]) -> Self:
        total, square = sums
        if not math.isfinite(square):
            raise InputError("The video holds NaN or infinity; replace those values.")
        size = math.prod(shape)
        variance = max(square / size - (total / size) ** 2, 0)
        return cls(math.sqrt(square), math.sqrt(variance), variance <= 1e-12 * square / size)


@dataclass(frozen=True)
class Noise:
    """The norm of the noise, whether the user gave it, and the Tikhonov weight that suits it."""

    norm: float
    given: bool
    usual_weight: float


def is_noise_given(problem: Problem) -> bool:
    return problem.options.noise is not None or problem.options.relative_noise is not None


def noise_of(problem: Problem, moments: Moments) -> Noise:
    """Return the noise, which is never taken as less than the rounding of the stored pixels."""
    options, dtype = problem.options, problem.frames.dtype
    root = math.sqrt(math.prod(problem.frames.shape))
    if options.relative_noise is None:
        norm = problem.noise * root
    else:
        norm = options.relative_noise * moments.norm
    rounding = 8 * float(np.finfo(working_dtype(dtype)).eps) * moments.norm
    if dtype.kind in "iu":
        rounding = max(rounding, root / (full_scale(dtype) * math.sqrt(12)))
    norm = max(norm, rounding)
    ratio = norm / root / moments.contrast if moments.contrast else math.inf
    return Noise(norm, is_noise_given(problem), usual_weight(ratio))
