"""Operator, update and partial norm as one piece of work on a block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvideo.algebra.reductions import inner
from tvideo.blur.halo import Region, index_of
from tvideo.blur.operator import BlurOperator

Sliceable = Any  # a NumPy or a zarr array of (time, channel, y, x)
Weighted = Sequence[tuple[float, Sliceable]]


class FusedBlur:
    """The blur on tensors of pixels. A subclass may keep its tensors in another basis."""

    def __init__(self, operator: BlurOperator) -> None:
        self.operator = operator

    def shape(self, *, domain: bool) -> tuple[int, ...]:
        return self.operator.domain_shape if domain else self.operator.range_shape

    def enter(self, pixels: np.ndarray, *, domain: bool) -> np.ndarray:
        return pixels

    def leave(self, tensor: np.ndarray, *, domain: bool) -> np.ndarray:
        return tensor

    def product(
        self,
        region: Region,
        out: Sliceable,
        scale: float,
        source: Sliceable,
        plus: Weighted,
        adjoint: bool,
    ) -> list[float]:
        """Write a region of ``scale * A(source) + plus``; return its squared norm."""
        block = self.operator.block(lambda box: source[index_of(box)], region, adjoint=adjoint)
        return _finish(region, out, scale, block, plus)


def combine_block(region: Region, out: Sliceable, terms: Weighted) -> list[float]:
    weight, first = terms[0]
    return _finish(region, out, weight, first[index_of(region)], terms[1:])


def inner_block(region: Region, tensors: Sequence[Sliceable], other: Sliceable) -> list[float]:
    index = index_of(region)
    block = other[index]
    return [inner(block if tensor is other else tensor[index], block) for tensor in tensors]


def squared_norm(block: np.ndarray) -> float:
    """Rows are summed in their own type, which is fast, and the rest in float64."""
    return float(np.vecdot(block, block).sum(dtype=np.float64))


def _finish(
    region: Region, out: Sliceable, weight: float, first: np.ndarray, plus: Weighted
) -> list[float]:
    index, is_held = index_of(region), isinstance(out, np.ndarray)
    block = np.multiply(first, weight, out=out[index] if is_held else None)
    for factor, tensor in plus:
        block += tensor[index] if factor == 1 else factor * tensor[index]
    if not is_held:
        out[index] = block
    return [squared_norm(block)]
