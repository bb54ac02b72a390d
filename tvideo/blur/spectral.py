"""A blur with edges, applied without ever leaving the Fourier domain of the frames."""

import math
from typing import Any

import numpy as np
from scipy import fft

from tvideo.blur import psf
from tvideo.blur.fused import FusedBlur, Sliceable, Weighted, squared_norm
from tvideo.blur.halo import Axis, Region
from tvideo.blur.operator import BlurOperator, circulant
from tvideo.blur.stencil import Stencil

_BATCH_VALUES = 400_000
_WIDEST_GAPS = 160  # rows and columns together; beyond it, transforms at every step are cheaper


def suits_spectral(operator: BlurOperator) -> bool:
    blur = operator.blur
    return (
        blur.boundary in ("open", "zero")
        and blur.frame_mix is None
        and sum(blur.kernel.shape) <= _WIDEST_GAPS
        and Stencil(blur.kernel).means != "shifts"
    )


class SpectralBlur(FusedBlur):
    """The blur on whole frames, kept as their Hartley transforms: the real kind of Fourier's.

    Notes
    -----
    On a grid a little larger than the frame, the blur is a cyclic convolution followed by zeroing
    the gap around the picture. In the Fourier domain the first is a multiplication, and the second
    subtracts a matrix whose rank is the gap's width: thin matrix products, several times cheaper
    than a transform there and back. With places counted from the picture's middle, and
    frequencies symmetric about zero, that matrix is real.
    """

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        super().__init__(operator)
        self._dtype, self._inside = dtype, (..., *operator.picture[2:])
        down, across = (_Waves(axis) for axis in operator.axes[1:])
        kernel, spectral = operator.blur.kernel, np.result_type(dtype, np.complex64)
        response = psf.transfer(kernel, down.frequencies, across.frequencies)
        self._even = response.real.astype(dtype)
        is_even = np.abs(response.imag).max() <= np.finfo(dtype).eps * np.abs(response).max()
        self._odd = None if is_even else response.imag.astype(dtype)
        self._before = np.outer(down.before, across.before).astype(spectral)
        self._after = np.outer(down.after, across.after).astype(spectral)
        self._gap = _Gap(down.gap.astype(dtype), across.gap.astype(dtype))

    def shape(self, *, domain: bool) -> tuple[int, ...]:
        return *self.operator.range_shape[:2], *self._even.shape

    def enter(self, pixels: np.ndarray, *, domain: bool) -> np.ndarray:
        tensor = np.zeros(self.shape(domain=domain), self._dtype)
        tensor[self._shown(domain)] = pixels
        for frame in tensor:
            waves = self._after * fft.fft2(self._before * frame, norm="ortho", overwrite_x=True)
            np.subtract(waves.real, waves.imag, out=frame)
        return tensor

    def leave(self, tensor: np.ndarray, *, domain: bool) -> np.ndarray:
        pixels = np.empty(super().shape(domain=domain), self._dtype)
        before, after = self._before.conj(), self._after.conj()
        for frame, out in zip(tensor, pixels, strict=True):
            waves = before * fft.ifft2(after * frame, norm="ortho", overwrite_x=True)
            np.add(waves.real[self._shown(domain)], waves.imag[self._shown(domain)], out=out)
        return pixels

    def product(
        self,
        region: Region,
        out: Sliceable,
        scale: float,
        source: Sliceable,
        plus: Weighted,
        adjoint: bool,
    ) -> list[float]:
        def planes_of(tensor: np.ndarray) -> np.ndarray:
            return tensor.reshape(-1, *self._even.shape)

        span = region[0]
        given, result = planes_of(self._mixed(source[span], adjoint)), planes_of(out[span])
        even = scale * self._even
        terms: list[tuple[float | np.ndarray, np.ndarray]]
        terms = [(weight, planes_of(other[span])) for weight, other in plus]
        if self._odd is not None:
            terms.append(((scale if adjoint else -scale) * self._odd, given[:, ::-1, ::-1]))
        # Several planes a call, or threads would queue for the GIL; few, to stay in cache.
        count = math.ceil(len(result) / math.ceil(result.size / _BATCH_VALUES))
        room, total = np.empty_like(result[:count]), 0.0
        for first in range(0, len(result), count):
            batch = slice(first, first + count)
            planes = np.multiply(given[batch], even, out=result[batch])
            spare = room[: len(planes)]
            for weight, other in terms:
                planes += np.multiply(other[batch], weight, out=spare)
            if self._has_gap(adjoint):  # after the sum, so that no rounding builds up in the gap
                self._gap.clear(planes, spare)
            total += squared_norm(planes)
        return [total]

    def _mixed(self, frames: np.ndarray, adjoint: bool) -> np.ndarray:
        if self.operator.blur.channel_mix is None:
            return frames
        mix = circulant(self.operator.blur.channel_mix).astype(self._dtype)
        return (mix.T if adjoint else mix) @ frames.reshape(*frames.shape[:2], -1)

    def _has_gap(self, domain: bool) -> bool:
        return not (domain and self.operator.blur.boundary == "open")

    def _shown(self, domain: bool) -> Any:
        return self._inside if self._has_gap(domain) else ...


class _Waves:
    """The transform along one axis.

    Attributes
    ----------
    frequencies
        On an even grid they lie between the FFT's. That turns the sign of what wraps around,
        which falls in the gap.
    before, after
        The factors that make an FFT this transform.
    gap
        The transforms of the gap's unit vectors, as rows.
    """

    def __init__(self, axis: Axis) -> None:
        steps = np.arange(size := axis.length + axis.reach + axis.margin)
        middle = axis.margin + (axis.length - 1) / 2
        self.frequencies = (steps - (size - 1) / 2) / size
        self.before = np.exp(-2j * np.pi * self.frequencies[0] * steps)
        self.after = np.exp(2j * np.pi * self.frequencies * middle)
        gap = np.r_[: axis.margin, axis.margin + axis.length : size]
        angles = 2 * np.pi * np.outer(gap - middle, self.frequencies)
        self.gap = (np.cos(angles) + np.sin(angles)) / np.sqrt(size)


class _Gap:
    """Zeroes the gap of transformed planes, along both axes in one update."""

    def __init__(self, down: np.ndarray, across: np.ndarray) -> None:
        self._down, self._across = down, across
        self._across_inverse = np.ascontiguousarray(across.T)

    def clear(self, planes: np.ndarray, spare: np.ndarray) -> None:
        count, rank = len(self._down), len(self._down) + len(self._across)
        left = np.empty((*planes.shape[:2], rank), planes.dtype)
        right = np.empty((len(planes), rank, planes.shape[2]), planes.dtype)
        left[..., :count], right[:, count:] = self._down.T, self._across
        rows = np.matmul(self._down, planes, out=right[:, :count])
        corner = self._down.T @ (rows @ self._across_inverse)  # to be taken once only
        np.subtract(planes @ self._across_inverse, corner, out=left[..., count:])
        planes -= np.matmul(left, right, out=spare)
