"""Extrapolating a blurred picture past its edges, so that a periodic transform sees no seam."""

import math

import numpy as np
from scipy import fft

from tvideo.blur.psf import transfer
from tvideo.estimation.spectra import gradient_power


class BorderExtrapolation:
    """Fills the padding between the last row and the first row of the next period.

    Notes
    -----
    After an FFT along the edge, each frequency of a blurred scene is a stationary sequence
    with a known spectrum: the blur's over the gradient's, plus noise. Linear prediction gives
    its most likely continuation, the one that makes the restoration ring least. Each edge is
    continued from a strip of rows, and the two fade into each other. All of it is linear and
    local, so tiles agree and it commutes with the transform along time.
    """

    def __init__(
        self,
        kernel: np.ndarray,
        rows: int,
        padding: int,
        period: int,
        weight: float,
        scale: float,
        dtype: np.dtype,
    ) -> None:
        """Build the predictor for a grid with `scale` samples per pixel; lengths are in samples."""
        self.depth = depth = min(math.ceil(scale * len(kernel)) + 3, rows)
        self._padding = padding
        down, across = scale * fft.fftfreq(max(256, 8 * len(kernel))), scale * fft.rfftfreq(period)
        scene = np.abs(transfer(kernel, down, across)) ** 2 / (gradient_power(down, across) + 1e-4)
        # Where the blur leaves only noise, nothing can be predicted.
        self._band = band = 1 + int(np.flatnonzero(scene.max(axis=0) > weight / 20)[-1])
        taps = _predictor(fft.ifft(scene[:, :band] + weight, axis=0)[: depth + 1])
        taps[:, 0] /= taps[:, 0].sum()  # so that a flat picture is continued flat
        impulse = np.zeros((depth + padding, band), complex)
        impulse[depth] = 1
        for row in range(1, padding):
            impulse[depth + row] = np.einsum("kf,kf->f", taps[::-1], impulse[row : depth + row])
        self._lengths = fft.next_fast_len(2 * depth), fft.next_fast_len(depth + padding)
        spectral = np.result_type(dtype, np.complex64)
        delayed_taps = np.pad(taps, ((1, 0), (0, 0)))
        self._taps = fft.fft(delayed_taps, self._lengths[0], axis=0).astype(spectral)
        self._impulse = fft.fft(impulse[depth:], self._lengths[1], axis=0).astype(spectral)
        self._fade = fade(padding).astype(dtype)[:, None]

    def __call__(self, last: np.ndarray, first: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` from the last and the first `depth` rows, each (..., row, frequency)."""
        depth, band = self.depth, self._band
        strips = np.stack([last[..., :band], first[..., ::-1, :band].conj()])
        # The recursion is computed as two convolutions. The first gives what the known rows feed
        # into the padding, and the second applies the predictor's impulse response to that.
        push = fft.ifft(fft.fft(strips, self._lengths[0], axis=-2) * self._taps, axis=-2)
        pushed = fft.fft(push[..., depth : 2 * depth, :], self._lengths[1], axis=-2)
        pushed *= self._impulse
        after, before = fft.ifft(pushed, axis=-2, overwrite_x=True)[..., : self._padding, :]
        out[..., :band] = after + self._fade * (before[..., ::-1, :].conj() - after)
        out[..., band:] = 0


def fade(length: int) -> np.ndarray:
    """Return a ramp from 0 to 1 whose slope and curvature are zero at both ends."""
    t = (np.arange(length) + 0.5) / length
    return t**3 * (10 - 15 * t + 6 * t * t)


def _predictor(correlation: np.ndarray) -> np.ndarray:
    """Return the linear predictor of each column's autocorrelation, by Levinson's recursion.

    All columns are solved at once, whereas SciPy solves one Toeplitz system per call.
    """
    taps = np.zeros_like(correlation[1:])
    error = correlation[0].real.copy()
    for order in range(len(taps)):
        known = np.einsum("kf,kf->f", taps[:order], correlation[order:0:-1])
        reflection = (correlation[order + 1] - known) / error
        taps[:order] -= reflection * taps[:order][::-1].conj()
        taps[order] = reflection
        error *= 1 - np.abs(reflection) ** 2
    return taps
