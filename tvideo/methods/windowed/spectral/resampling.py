"""Resampling along one axis by dense matrix blocks, which BLAS applies faster than a filter."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse, special

from tvideo.blur.halo import located
from tvideo.frames.base import cut

LOBES = 6  # the filter's radius, in samples of the coarser grid
_KAISER = 6.0


class Resampler:
    """Resamples `given` rows to `wanted` rows, `ratio` times as dense and offset by `shift`."""

    def __init__(
        self,
        given: int,
        wanted: int,
        ratio: Fraction,
        shift: float,
        block_rows: int,
        dtype: np.dtype,
    ) -> None:
        matrix = _windowed_sinc(given, wanted, float(ratio), shift).astype(dtype)
        period = math.lcm(block_rows, ratio.numerator)
        self._steps = period, int(period / ratio)
        # Away from the edges the blocks repeat. One call for all of them means that threads wait
        # for the GIL less often.
        alike: dict[int, list[slice]] = {}
        for part in cut(wanted, block_rows):
            used = matrix.indices[matrix.indptr[part.start] : matrix.indptr[part.stop]]
            is_inner = used.min() > 0 and used.max() < given - 1 and part.stop < wanted
            alike.setdefault(part.start % period if is_inner else -part.stop, []).append(part)
        self._runs = []
        for parts in alike.values():
            block = matrix[parts[0]]
            first, last = block.indices.min(), block.indices.max()
            self._runs.append(
                (parts[0].start, first, len(parts), block[:, first : last + 1].toarray())
            )

    def __call__(self, rows: np.ndarray, out: np.ndarray) -> None:
        for start, first, count, block in self._runs:
            results = _repeated(out[start:], count, self._steps[0], block.shape[0])
            np.matmul(
                block, _repeated(rows[first:], count, self._steps[1], block.shape[1]), results
            )


resampler = lru_cache(64)(Resampler)


def _repeated(rows: np.ndarray, count: int, step: int, height: int) -> np.ndarray:
    assert (count - 1) * step + height <= len(rows)
    return as_strided(rows, (count, height, rows.shape[1]), (step * rows.strides[0], *rows.strides))


def _windowed_sinc(given: int, wanted: int, ratio: float, shift: float) -> sparse.csr_array:
    width = max(1 / ratio, 1)
    radius = math.ceil(LOBES * width)
    centres = (np.arange(wanted)[:, None] + 0.5) / ratio - 0.5 + shift
    sources = np.floor(centres).astype(int) + np.arange(1 - radius, radius + 1)
    offsets = (sources - centres) / width
    taps = np.sinc(offsets) * special.i0(_KAISER * np.sqrt((1 - (offsets / LOBES) ** 2).clip(0)))
    taps /= taps.sum(axis=1, keepdims=True)
    mirrored = located(sources.min(), sources.max() + 1, given, "reflect")[sources - sources.min()]

    # Mirroring alone would bend a ramp at the edge, so the slope fitted there is added back.
    count = min(round(2 * width), given)
    fit = np.arange(count) - (count - 1) / 2
    bent = (taps * (sources - mirrored)).sum(axis=1, keepdims=True)
    edge = np.arange(count) + (given - count) * (centres > given / 2)
    values = np.hstack([taps, bent * fit / (fit @ fit or 1)])
    rows = np.arange(wanted).repeat(values.shape[1])
    columns = np.hstack([mirrored, edge]).ravel()
    matrix = sparse.csr_array((values.ravel(), (rows, columns)), (wanted, given))
    matrix.eliminate_zeros()
    return matrix
