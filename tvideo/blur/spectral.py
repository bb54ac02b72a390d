"""A non-periodic blur that is applied without leaving the Fourier domain of the frames."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from tvideo.algebra.tubes import tube_product
from tvideo.blur import psf
from tvideo.blur.halo import Axis, Cuts, Region, Window
from tvideo.blur.operator import BlurOperator
from tvideo.blur.slices import CHANNEL, SliceBlur, Weighted, Windows, squared_norm
from tvideo.blur.stencil import Stencil

_BATCH_VALUES = 400_000
# The limit on the kernel's rows plus columns. Beyond it, transforming at every step is cheaper.
_WIDEST_PADDING = 160


def suits_spectral(operator: BlurOperator) -> bool:
    blur = operator.blur
    return (
        blur.boundary in ("open", "zero")
        and blur.frame_mix is None
        and sum(blur.kernel.shape) <= _WIDEST_PADDING
        and Stencil(blur.kernel).algorithm != "shifts"
    )


class SpectralBlur(SliceBlur):
    """A `SliceBlur` for blocks of whole frames, whose slices are kept as their Hartley transforms.

    Notes
    -----
    On a grid a little larger than the frame, the blur is a cyclic convolution followed by zeroing
    the padding around the picture. In the Fourier domain the first is a multiplication, and the
    second subtracts a matrix whose rank is the padding's width: thin matrix products, several times
    cheaper than a transform there and back. With places counted from the picture's middle, and
    frequencies symmetric about zero, that matrix is real.
    """

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        super().__init__(operator)
        self._dtype, self._inside = dtype, (..., *operator.picture[2:])
        down, across = (_AxisTransform(axis) for axis in operator.axes[1:])
        kernel, spectral = operator.blur.kernel, np.result_type(dtype, np.complex64)
        response = psf.transfer(kernel, down.frequencies, across.frequencies)
        self._even = response.real.astype(dtype)
        is_even = np.abs(response.imag).max() <= np.finfo(dtype).eps * np.abs(response).max()
        self._odd = None if is_even else response.imag.astype(dtype)
        self._before = np.outer(down.before, across.before).astype(spectral)
        self._after = np.outer(down.after, across.after).astype(spectral)
        self._padding = _Padding(down.padding.astype(dtype), across.padding.astype(dtype))

    def shape(self, *, domain: bool) -> tuple[int, ...]:
        return *self.spatial.range_shape[:2], *self._even.shape

    def transform(self, pixels: np.ndarray, *, domain: bool) -> np.ndarray:
        slices = np.zeros((*pixels.shape[:2], *self._even.shape), self._dtype)
        for given, frame in zip(pixels, slices, strict=True):
            frame[self._shown(domain)] = super().transform(given[None], domain=domain)[0]
            spectrum = fft.fft2(self._before * frame, norm="ortho", overwrite_x=True)
            spectrum *= self._after
            np.subtract(spectrum.real, spectrum.imag, out=frame)
        return slices

    def inverse(self, slices: np.ndarray, *, domain: bool) -> np.ndarray:
        pixels = np.empty((len(slices), *super().shape(domain=domain)[1:]), self._dtype)
        before, after = self._before.conj(), self._after.conj()
        for frame, out in zip(slices, pixels, strict=True):
            planes = fft.ifft2(after * frame, norm="ortho", overwrite_x=True)
            planes *= before
            shown = planes[None][self._shown(domain)]
            out[:] = super().inverse(shown.real + shown.imag, domain=domain)[0]
        return pixels

    def windows(self, region: Region, cuts: Cuts, *, adjoint: bool) -> Windows:
        return Window.of(region, cuts), None

    def product(
        self,
        pieces: Sequence[np.ndarray],
        windows: Windows,
        scale: float,
        plus: Weighted,
        adjoint: bool,
    ) -> tuple[np.ndarray, float]:
        given, gains = windows[0].assemble(pieces), self.gains[CHANNEL]
        if np.iscomplexobj(gains):
            given = tube_product(gains.conj() if adjoint else gains, given, CHANNEL)
            gains = np.ones(len(gains))
        result, total = np.empty_like(given), 0.0
        # Each call takes several planes, so that threads do not queue for the GIL, but few enough
        # to stay in the cache.
        count = math.ceil(len(result) / math.ceil(result[:, 0].size / _BATCH_VALUES))
        buffer = np.empty_like(result[:count, 0])
        for channel, gain in enumerate((scale * gains).tolist()):
            even = gain * self._even
            terms: list[tuple[float | np.ndarray, np.ndarray]] = list(plus)
            if self._odd is not None:
                terms.append(((gain if adjoint else -gain) * self._odd, given[..., ::-1, ::-1]))
            for first in range(0, len(result), count):
                batch = slice(first, first + count), channel
                planes = np.multiply(given[batch], even, out=result[batch])
                spare = buffer[: len(planes)]
                for weight, other in terms:
                    planes += np.multiply(other[batch], weight, out=spare)
                # Clearing after the sum keeps rounding errors from building up in the padding.
                if self._has_padding(adjoint):
                    self._padding.clear(planes, spare)
                total += squared_norm(planes)
        return result, total

    def _has_padding(self, domain: bool) -> bool:
        return not (domain and self.spatial.blur.boundary == "open")

    def _shown(self, domain: bool) -> Any:
        return self._inside if self._has_padding(domain) else ...


class _AxisTransform:
    """The transform along one axis.

    Attributes
    ----------
    frequencies
        On an even grid they lie between the FFT's. That turns the sign of what wraps around,
        which falls in the padding.
    before, after
        The factors that make an FFT this transform.
    padding
        The transforms of the padding's unit vectors, as rows.
    """

    def __init__(self, axis: Axis) -> None:
        steps = np.arange(size := axis.length + axis.radius + axis.margin)
        middle = axis.margin + (axis.length - 1) / 2
        self.frequencies = (steps - (size - 1) / 2) / size
        self.before = np.exp(-2j * np.pi * self.frequencies[0] * steps)
        self.after = np.exp(2j * np.pi * self.frequencies * middle)
        padding = np.r_[: axis.margin, axis.margin + axis.length : size]
        angles = 2 * np.pi * np.outer(padding - middle, self.frequencies)
        self.padding = (np.cos(angles) + np.sin(angles)) / np.sqrt(size)


class _Padding:
    """Zeroes the padding of transformed planes, along both axes in one update."""

    def __init__(self, down: np.ndarray, across: np.ndarray) -> None:
        self._down, self._across = down, across
        self._across_inverse = np.ascontiguousarray(across.T)

    def clear(self, planes: np.ndarray, spare: np.ndarray) -> None:
        count, rank = len(self._down), len(self._down) + len(self._across)
        left = np.empty((*planes.shape[:2], rank), planes.dtype)
        right = np.empty((len(planes), rank, planes.shape[2]), planes.dtype)
        left[..., :count], right[:, count:] = self._down.T, self._across
        rows = np.matmul(self._down, planes, out=right[:, :count])
        # The corner lies in both paddings, and must be subtracted only once.
        corner = self._down.T @ (rows @ self._across_inverse)
        np.subtract(planes @ self._across_inverse, corner, out=left[..., count:])
        planes -= np.matmul(left, right, out=spare)
