"""Frames to the spectra of their channel slices, and back."""

import numpy as np
from scipy import fft

from tvideo.blur.pixels import full_scale
from tvideo.blur.psf import transfer
from tvideo.blur.spectra import roughness
from tvideo.methods.slices.borders import Continuation, fade
from tvideo.methods.slices.reach import lacking_damping
from tvideo.methods.slices.weights import penalty
from tvideo.runtime.frames import cut

_STRIP_VALUES = 100_000  # what a core's cache holds through several passes


def padded_shape(rows: int, columns: int, gap: int) -> tuple[int, int]:
    return fft.next_fast_len(rows + gap, real=True), fft.next_fast_len(columns + gap, real=True)


class Transform:
    """The padded FFT for frames of one size. Holds work space, so it serves one thread.

    Attributes
    ----------
    response, penalty
        The blur's squared response, with its zeros filled, and the penalty's, at each frequency.
    """

    def __init__(
        self,
        kernel: np.ndarray,
        size: tuple[int, int],
        gap: int,
        weights: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        """`weights` are the usual ones of (channel slice, temporal slice)."""
        lightest, weight = float(weights.min()), float(np.median(weights[0, :3]))
        self.size, self.dtype = size, dtype
        self.padded = rows, columns = padded_shape(*size, gap)
        self.spectral = np.result_type(dtype, np.complex64)
        down, across = fft.fftfreq(rows), fft.rfftfreq(columns)
        self._adjoint = transfer(kernel, -down, -across).astype(self.spectral)
        self.response = self._adjoint.real**2 + self._adjoint.imag**2
        self.penalty = penalty(roughness(down.astype(dtype), across.astype(dtype)))
        self.response += lacking_damping(kernel, lightest * self.penalty, down, across)
        self._down = Continuation(kernel, size[0], rows - size[0], columns, weight, dtype)
        self._across = Continuation(kernel.T, size[1], columns - size[1], rows, weight, dtype)

    def empty(self, *planes: int) -> np.ndarray:
        return np.zeros((*planes, *self.response.shape), self.spectral)

    def forward(self, frame: np.ndarray, mix: np.ndarray, out: np.ndarray) -> None:
        """The spectra of `mix` times the channels of `frame`, with the blur's adjoint applied."""
        rows, columns = self.size
        beside = self._beside(frame)
        for strip in self._strips(len(frame)):
            wide = np.empty((len(frame), strip.stop - strip.start, self.padded[1]), self.dtype)
            wide[..., :columns] = frame[:, strip]
            wide[..., columns:] = beside[:, strip]
            out[:, strip] = fft.rfft(_mixed(mix, wide))
        depth = self._down.depth
        self._down(out[:, rows - depth : rows], out[:, :depth], out[:, rows:])
        for plane in out:
            np.multiply(fft.fft(plane, axis=0, overwrite_x=True), self._adjoint, out=plane)

    def inverse(self, spectrum: np.ndarray, out: np.ndarray) -> None:
        """The first rows of a padded plane, as many as `out` has. Spoils `spectrum`."""
        np.fft.irfft(
            fft.ifft(spectrum, axis=0, overwrite_x=True)[: len(out)], self.padded[1], out=out
        )

    def store(self, planes: np.ndarray, mix: np.ndarray, columns: slice, out: np.ndarray) -> None:
        """Write `mix` times `planes` to `out`, rounded and clipped if that holds integers."""
        scaled = (mix * full_scale(out.dtype)).astype(
            self.dtype if out.itemsize < 4 or out.dtype.kind == "f" else float
        )
        for strip in self._strips(len(planes), planes.shape[1]):
            pixels = _mixed(scaled, planes[:, strip])
            if out.dtype.kind in "iu":
                limits = np.iinfo(out.dtype)
                np.rint(np.clip(pixels, limits.min, limits.max, out=pixels), out=pixels)
            out[:, strip] = pixels[..., columns]

    def _beside(self, frame: np.ndarray) -> np.ndarray:
        """The gap to the right of the frame, which needs a rough bridge below to be periodic."""
        (rows, columns), depth = self.size, self._across.depth
        edges = np.empty((2, len(frame), depth, self.padded[0]), self.dtype)
        edges[0, ..., :rows] = frame[..., columns - depth :].transpose(0, 2, 1)
        edges[1, ..., :rows] = frame[..., :depth].transpose(0, 2, 1)
        bottom, top = edges[..., rows - 1, None], edges[..., :1]
        edges[..., rows:] = bottom + (top - bottom) * fade(self.padded[0] - rows).astype(self.dtype)
        last, first = fft.rfft(edges)
        gap = np.empty((len(frame), self.padded[1] - columns, last.shape[-1]), self.spectral)
        self._across(last, first, gap)
        return fft.irfft(gap, self.padded[0]).transpose(0, 2, 1)

    def _strips(self, planes: int, rows: int | None = None) -> list[slice]:
        height = max(_STRIP_VALUES // (planes * self.padded[1]) // 16 * 16, 16)
        return cut(self.size[0] if rows is None else rows, height)


def as_rows(planes: np.ndarray) -> np.ndarray:
    """A view with a row of real values for each plane, for matrices to act on."""
    return planes.view(planes.real.dtype).reshape(len(planes), -1)


def as_terms(*tables: np.ndarray) -> np.ndarray:
    """Real tables as rows that match `as_rows` of a spectrum: each value twice."""
    return np.stack(tables).reshape(len(tables), -1).repeat(2, axis=1)


def cache_strips(rows: np.ndarray) -> list[slice]:
    return cut(rows.shape[1], max(_STRIP_VALUES // 2 // len(rows) // 64 * 64, 64))


def _mixed(mix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return (mix @ planes.reshape(len(planes), -1)).reshape(planes.shape)
