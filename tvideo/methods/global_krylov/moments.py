"""What the global methods need to know of the data's size and spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tvideo.algebra.reductions import inner
from tvideo.errors import InputError


def partial_sums(block: np.ndarray) -> list[float]:
    """A block's share of the `Moments`: its sum and its sum of squares."""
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
