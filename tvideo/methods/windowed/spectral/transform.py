"""The padded FFT of planes, and its inverse."""

import math

import numpy as np
from scipy import fft

from tvideo.blur.psf import transfer
from tvideo.estimation.spectra import gradient_power
from tvideo.frames.base import cut
from tvideo.methods.windowed.spectral.extrapolation import BorderExtrapolation, fade
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.methods.windowed.spectral.ringing import lacking_damping
from tvideo.methods.windowed.spectral.weights import penalty

_STRIP_VALUES = 100_000  # the number of values that stay in a core's cache over several passes


def padded_shape(rows: int, columns: int, padding: int) -> tuple[int, int]:
    return fft.next_fast_len(rows + padding, real=True), fft.next_fast_len(
        columns + padding, real=True
    )


class Transform:
    """The padded FFT for planes on one grid.

    Parameters
    ----------
    padding
        The least padding, in pixels.
    weights
        The typical weights of these planes, of shape (channel slice, temporal slice).

    Attributes
    ----------
    response, penalty
        The blur's squared response, with its zeros filled, and the penalty's, at each frequency.
    """

    def __init__(self, kernel: np.ndarray, grid: Grid, padding: int, weights: np.ndarray) -> None:
        size, scale, dtype = self.size, self.scale, self.dtype = grid.size, grid.scale, grid.dtype
        self.padded = rows, columns = padded_shape(*size, math.ceil(scale * padding))
        self.spectral = np.result_type(dtype, np.complex64)
        down, across = scale * fft.fftfreq(rows), scale * fft.rfftfreq(columns)
        self._adjoint = transfer(kernel.astype(dtype), -down, -across)
        self.response = self._adjoint.real**2 + self._adjoint.imag**2
        self.penalty = penalty(gradient_power(down.astype(dtype), across.astype(dtype)))
        self.response += lacking_damping(kernel, float(weights.min()) * self.penalty, down, across)
        settings = float(np.median(weights[0, :3])), scale, dtype
        self._down = BorderExtrapolation(kernel, size[0], rows - size[0], columns, *settings)
        self._across = BorderExtrapolation(kernel.T, size[1], columns - size[1], rows, *settings)

    def empty(self, *planes: int) -> np.ndarray:
        return np.zeros((*planes, *self.response.shape), self.spectral)

    def forward(self, frame: np.ndarray, out: np.ndarray) -> None:
        """Write the spectra of the planes of `frame` to `out`, with the blur's adjoint applied."""
        rows, beside = self.size[0], self._beside(frame)
        for strip in row_strips(frame):
            out[:, strip] = fft.rfft(np.concatenate([frame[:, strip], beside[:, strip]], axis=2))
        depth = self._down.depth
        self._down(out[:, rows - depth : rows], out[:, :depth], out[:, rows:])
        for plane in out:
            np.multiply(fft.fft(plane, axis=0, overwrite_x=True), self._adjoint, out=plane)

    def inverse(self, spectrum: np.ndarray, out: np.ndarray) -> None:
        """Invert `spectrum`, overwriting it, and write as many rows as fit into `out`."""
        np.fft.irfft(
            fft.ifft(spectrum, axis=0, overwrite_x=True)[: len(out)], self.padded[1], out=out
        )

    def _beside(self, frame: np.ndarray) -> np.ndarray:
        """Return the padding to the right of the frame.

        The edge columns are first made periodic by fading from their bottom to their top.
        """
        (rows, columns), depth = self.size, self._across.depth
        edges = np.empty((2, len(frame), depth, self.padded[0]), self.dtype)
        edges[0, ..., :rows] = frame[..., columns - depth :].transpose(0, 2, 1)
        edges[1, ..., :rows] = frame[..., :depth].transpose(0, 2, 1)
        bottom, top = edges[..., rows - 1, None], edges[..., :1]
        edges[..., rows:] = bottom + (top - bottom) * fade(self.padded[0] - rows).astype(self.dtype)
        last, first = fft.rfft(edges)
        padding = np.empty((len(frame), self.padded[1] - columns, last.shape[-1]), self.spectral)
        self._across(last, first, padding)
        return fft.irfft(padding, self.padded[0]).transpose(0, 2, 1)


def row_strips(planes: np.ndarray) -> list[slice]:
    count, rows, columns = planes.shape
    return cut(rows, max(2 * _STRIP_VALUES // (count * columns) // 16 * 16, 16))


def as_rows(planes: np.ndarray) -> np.ndarray:
    """Return a view with one row of real values per plane, so that a matrix can mix the planes."""
    return planes.view(planes.real.dtype).reshape(len(planes), -1)


def as_terms(*tables: np.ndarray) -> np.ndarray:
    """Return real tables as rows with each value doubled, to match `as_rows` of a spectrum."""
    return np.stack(tables).reshape(len(tables), -1).repeat(2, axis=1)


def cache_strips(rows: np.ndarray) -> list[slice]:
    return cut(rows.shape[1], max(_STRIP_VALUES // 2 // len(rows) // 64 * 64, 64))
