"""Valid convolution of planes, by whichever algorithm is fastest for the kernel."""

import numpy as np
import scipy.fft

# The number of outputs of each matrix product. Wider bands multiply more zeros, and narrower ones
# leave BLAS idle.
_BAND = 32
_CACHED_VALUES = 1 << 17
_FFT_PASSES = 24  # the cost of an FFT and its inverse, in shifted multiply-adds
_BANDED_PASSES = 7  # the cost of one separable term, in the same unit


def separable_terms(kernel: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the fewest (column, row) pairs whose outer products sum to the kernel.

    A separable kernel that was rounded to float32 still counts as one pair.
    """
    left, sizes, right = np.linalg.svd(kernel, full_matrices=False)
    rank = int(np.count_nonzero(sizes > 1e-13 * sizes[0]))
    if rank > 1 and sizes[1] < 5e-8 * sizes[0]:
        rank = 1
    roots = np.sqrt(sizes)
    return [(left[:, i] * roots[i], right[i] * roots[i]) for i in range(rank)]


class Stencil:
    """A true convolution along the last two axes, which shrink by the kernel's size less one."""

    def __init__(self, kernel: np.ndarray) -> None:
        self._kernel = kernel
        terms = separable_terms(kernel)
        costs = {
            "shifts": int(np.count_nonzero(kernel)),
            "bands": len(terms) * _BANDED_PASSES * (1 + max(kernel.shape) // 100),
            "fft": _FFT_PASSES,
        }
        self.algorithm = min(costs, key=costs.__getitem__)
        self._terms = terms if self.algorithm == "bands" else []

    def __call__(self, block: np.ndarray) -> np.ndarray:
        rows, columns = (
            n - k + 1 for n, k in zip(block.shape[-2:], self._kernel.shape, strict=True)
        )
        planes = block.reshape(-1, *block.shape[-2:])
        result = np.empty((len(planes), rows, columns), block.dtype)
        group = max(_CACHED_VALUES // planes[0].size, 1)
        groups = [
            (planes[i : i + group], result[i : i + group]) for i in range(0, len(planes), group)
        ]
        {"shifts": self._by_shifts, "bands": self._by_bands, "fft": self._by_fft}[self.algorithm](
            groups
        )
        return result.reshape(*block.shape[:-2], rows, columns)

    def _by_shifts(self, groups: list[tuple[np.ndarray, np.ndarray]]) -> None:
        flipped = self._kernel[::-1, ::-1]
        for planes, out in groups:
            out[:] = 0
            for y, x in np.argwhere(flipped):
                out += float(flipped[y, x]) * planes[:, y : y + out.shape[1], x : x + out.shape[2]]

    def _by_bands(self, groups: list[tuple[np.ndarray, np.ndarray]]) -> None:
        dtype = groups[0][0].dtype
        bands = [(_band(down, dtype), _band(across, dtype)) for down, across in self._terms]
        for planes, out in groups:
            halfway = np.empty((*out.shape[:2], planes.shape[2]), dtype)
            for index, (down, across) in enumerate(bands):
                term = np.empty_like(out) if index else out
                _banded(down, planes, halfway)
                _banded(across, *(a.reshape(-1, a.shape[2]).T for a in (halfway, term)))
                if index:
                    out += term

    def _by_fft(self, groups: list[tuple[np.ndarray, np.ndarray]]) -> None:
        first = groups[0][0]
        size = [scipy.fft.next_fast_len(n, real=True) for n in first.shape[1:]]
        response = scipy.fft.rfft2(self._kernel.astype(first.dtype), size)
        top, left = (n - 1 for n in self._kernel.shape)
        for planes, out in groups:
            spectrum = scipy.fft.rfft2(planes, size)
            spectrum *= response
            whole = scipy.fft.irfft2(spectrum, size, overwrite_x=True)
            out[:] = whole[:, top : planes.shape[1], left : planes.shape[2]]


def _band(taps: np.ndarray, dtype: np.dtype) -> np.ndarray:
    band = np.zeros((_BAND, _BAND + len(taps) - 1), dtype)
    rows = np.arange(_BAND)[:, None]
    band[rows, rows + np.arange(len(taps))] = taps[::-1]
    return band


def _banded(band: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """Convolve along the second to last axis, by products with a banded matrix."""
    extra = band.shape[1] - _BAND
    for start in range(0, out.shape[-2], _BAND):
        count = min(_BAND, out.shape[-2] - start)
        np.matmul(
            band[:count, : count + extra],
            source[..., start : start + count + extra, :],
            out=out[..., start : start + count, :],
        )
