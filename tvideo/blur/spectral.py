"""A blur with edges, applied without ever leaving the Fourier domain of the frames."""

from itertools import product

import numpy as np
import scipy.fft

from tvideo.blur import psf
from tvideo.blur.fused import FusedBlur, Sliceable, Weighted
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
    """The blur on whole frames, kept as their unitary Fourier transforms.

    Notes
    -----
    On a grid a little larger than the frame, the blur is a periodic convolution followed by
    zeroing the gap around the picture. In the Fourier domain the first is a multiplication, and
    the second subtracts a matrix whose rank is the gap's width: thin matrix products, several
    times cheaper than a transform there and back.

    The blur is real, so two frames travel as the real and imaginary parts of one. Tensors are
    viewed as real numbers, which leaves inner products and sums as they are for pixels.
    """

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        super().__init__(operator)
        self._real, self._complex = dtype, np.result_type(dtype, np.complex64)
        axes = operator.axes[1:]
        self._grid = [axis.length + axis.reach + axis.margin for axis in axes]
        self._inside = (..., *operator.picture[2:])
        response = psf.transfer(operator.blur.kernel, *map(scipy.fft.fftfreq, self._grid))
        self._responses = response.astype(self._complex), response.conj().astype(self._complex)
        down, across = map(_gap_waves, axes, self._grid)
        self._gap = _Gap(down, across, dtype)

    def shape(self, *, domain: bool) -> tuple[int, ...]:
        frames, channels = self.operator.range_shape[:2]
        return (frames + 1) // 2, channels, self._grid[0], 2 * self._grid[1]

    def enter(self, pixels: np.ndarray, *, domain: bool) -> np.ndarray:
        pairs = np.zeros(self.shape(domain=domain), self._real).view(self._complex)
        shown = pairs[self._inside] if self._has_gap(domain) else pairs
        shown.real[:] = pixels[::2]
        shown.imag[: len(pixels) // 2] = pixels[1::2]
        return scipy.fft.fft2(pairs, norm="ortho", overwrite_x=True).view(self._real)

    def leave(self, tensor: np.ndarray, *, domain: bool) -> np.ndarray:
        pairs = scipy.fft.ifft2(tensor.view(self._complex), norm="ortho")
        shown = pairs[self._inside] if self._has_gap(domain) else pairs
        pixels = np.empty(super().shape(domain=domain), self._real)
        pixels[::2], pixels[1::2] = shown.real, shown.imag[: len(pixels) // 2]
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
        span, total = region[0], 0.0
        tensor = source[span]
        if self.operator.blur.channel_mix is not None:
            mix = circulant(self.operator.blur.channel_mix).astype(self._real)
            flat = tensor.reshape(*tensor.shape[:2], -1)
            tensor = ((mix.T if adjoint else mix) @ flat).reshape(tensor.shape)
        response, result = scale * self._responses[adjoint], out[span]
        # Several planes a call, or threads would queue for the GIL; few, to stay in cache.
        count = max(_BATCH_VALUES // (2 * response.size), 1)
        spare = np.empty((count, *tensor.shape[2:]), self._real)
        for frame, first in product(range(len(tensor)), range(0, tensor.shape[1], count)):
            index = frame, slice(first, first + count)
            planes = result[index]
            np.multiply(tensor[index].view(self._complex), response, out=planes.view(self._complex))
            for weight, other in plus:
                planes += np.multiply(other[span][index], weight, out=spare[: len(planes)])
            if self._has_gap(adjoint):  # after the sum, so that no rounding builds up in the gap
                self._gap.clear(planes, spare[: len(planes)])
            total += float(np.vecdot(planes, planes).sum(dtype=np.float64))
        return [total]

    def _has_gap(self, domain: bool) -> bool:
        return not (domain and self.operator.blur.boundary == "open")


class _Gap:
    """Zeroes the gap of a transformed plane, in real products: thin complex ones are slow."""

    def __init__(self, down: np.ndarray, across: np.ndarray, dtype: np.dtype) -> None:
        self._complex = np.result_type(dtype, np.complex64)
        self._down = np.vstack([down.real, down.imag]).astype(dtype)
        interleaved = np.stack([across, 1j * across], axis=1).reshape(-1, across.shape[1])
        self._across = interleaved.astype(self._complex).view(dtype)
        self._across_inverse = np.ascontiguousarray(self._across.T)

    def clear(self, planes: np.ndarray, spare: np.ndarray) -> None:
        count = len(self._down)
        parts = (self._down @ planes).view(self._complex)
        rows = parts[:, : count // 2] - 1j * parts[:, count // 2 :]
        right = np.empty((len(planes), count + len(self._across), planes.shape[2]), planes.dtype)
        right[:, :count] = np.concatenate([rows, 1j * rows], axis=1).view(planes.dtype)
        right[:, count:] = self._across
        left = np.empty((*planes.shape[:2], right.shape[1]), planes.dtype)
        left[..., :count] = self._down.T
        corner = self._down.T @ (right[:, :count] @ self._across_inverse)  # to be taken once only
        np.subtract(planes @ self._across_inverse, corner, out=left[..., count:])
        planes -= np.matmul(left, right, out=spare)


def _gap_waves(axis: Axis, size: int) -> np.ndarray:
    """The transforms of the unit vectors of the gap, as rows."""
    gap = np.r_[: axis.margin, axis.margin + axis.length : size]
    return np.exp(-2j * np.pi * np.outer(gap, scipy.fft.fftfreq(size))) / np.sqrt(size)
