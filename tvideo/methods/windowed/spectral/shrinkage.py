"""The two non-linear steps of `tv`. Both work on strips of rows that stay in a core's cache."""

import numpy as np
from scipy import fft

from tvideo.estimation.spectra import hann
from tvideo.frames.base import cut

_RELAXATION = 1.5  # ADMM's over-relaxation factor
_STRIP_VALUES = 50_000


class GradientShrinkage:
    """ADMM's shrinkage step on the gradients of a window's frames, with periodic boundaries.

    The split gradient and its multiplier are two multiples of one field, so that field and the
    factor are all that is kept.
    """

    def __init__(self, channels: int, length: int, shape: tuple[int, int], dtype: np.dtype) -> None:
        self._field = np.empty((length, 2, channels, *shape), dtype)
        self._kept = np.empty((length, *shape), dtype)
        self._strips = cut(shape[0], max(_STRIP_VALUES // (channels * shape[1]), 4))

    def step(self, spectra: np.ndarray, slot: int, typical: np.ndarray, *, first: bool) -> None:
        """Replace a frame's spectra by those of the divergence that the linear step needs.

        `typical` gives a threshold for each channel slice; shorter gradients shrink to zero.
        """
        rows, columns = self._kept.shape[1:]
        frame = fft.irfft(fft.ifft(spectra, axis=1, overwrite_x=True), columns)
        scale = np.tile(typical**-2.0, 2).astype(frame.dtype)
        divergence = np.empty_like(frame)
        above: np.ndarray | float = 0
        for strip in self._strips:
            field, kept = self._field[slot, :, :, strip], self._kept[slot, strip]
            gradient = _gradient(frame[:, strip], frame[:, strip.stop % rows])
            if not first:
                gradient *= _RELAXATION
                gradient += field * (1 - _RELAXATION * kept)
            field[...] = gradient
            length = np.sqrt(scale @ np.square(gradient).reshape(len(scale), -1))
            np.subtract(1, 1 / np.maximum(length, 1).reshape(kept.shape), out=kept)
            gradient *= 2 * kept - 1
            across, down = gradient
            out = np.negative(across + down, out=divergence[:, strip])
            out[:, :, 1:] += across[:, :, :-1]
            out[:, :, 0] += across[:, :, -1]
            out[:, 1:] += down[:, :-1]
            out[:, 0] += above
            above = down[:, -1]
        divergence[:, 0] += above
        spectra[...] = fft.fft(fft.rfft(divergence), axis=1, overwrite_x=True)


def _gradient(strip: np.ndarray, below: np.ndarray) -> np.ndarray:
    gradient = np.empty((2, *strip.shape), strip.dtype)
    across, down = gradient
    np.subtract(strip[:, :, 1:], strip[:, :, :-1], out=across[:, :, :-1])
    across[:, :, -1] = strip[:, :, 0] - strip[:, :, -1]
    np.subtract(strip[:, 1:], strip[:, :-1], out=down[:, :-1])
    down[:, -1] = below - strip[:, -1]
    return gradient


class CosineWiener:
    """An empirical Wiener filter in the DCT of half-overlapping blocks."""

    def __init__(self, shape: tuple[int, int], cutoff: float, dtype: np.dtype) -> None:
        wavelength = 2 * np.pi / np.sqrt(cutoff)
        self._side = side = 8 if wavelength < 12 else 16
        self._analysis = fft.dct(np.eye(side, dtype=dtype), norm="ortho", axis=0)
        self._synthesis = hann(side, dtype)[:, None] * self._analysis.T
        self._down = np.abs(fft.fft(self._analysis, shape[0])) ** 2 / shape[0]
        self._across = np.abs(fft.rfft(self._analysis, shape[1])) ** 2 / (shape[1] // 2 + 1)

    def filter(
        self, noisy: np.ndarray, pilot: np.ndarray, noise: np.ndarray, out: np.ndarray
    ) -> None:
        """Fill `out` with the first rows of `noisy`, filtered with the gains that `pilot` gives.

        `noise` is the power spectrum of the noise, in the layout of a real FFT.
        """
        side, half = self._side, self._side // 2
        rows, columns = out.shape
        margins = [(0, 0), (half, half + side), (half, half + -columns % side)]
        both = np.pad(np.stack([noisy, pilot]), margins, "wrap")
        width = both.shape[2]
        variance = self._down @ noise @ self._across.T + np.finfo(out.dtype).tiny
        variance[0, 0] *= 0.1  # a block's mean is hardly ever noise
        variance = np.tile(variance, width // side)
        total = np.zeros_like(both[0])
        for offset in (0, half):
            for strip in cut(
                -((offset - rows - half) // side), max(_STRIP_VALUES // (side * width), 1)
            ):
                band = slice(offset + side * strip.start, offset + side * strip.stop)
                along_y = self._analysis @ both[:, band].reshape(2, -1, side, width)
                total[band] += (self._synthesis @ self._across_rows(along_y, variance)).reshape(
                    -1, width
                )
        out[...] = total[half : half + rows, half : half + columns]

    def _across_rows(self, along_y: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Transform along x, shrink and transform back, for both offsets of the blocks.

        Rows are laid end to end, so that shifted blocks need no copy. That mixes only margins.
        """
        side, shape = self._side, along_y.shape[1:]
        flat = along_y.reshape(2, -1)
        total = np.zeros_like(flat[0])
        variances = np.broadcast_to(variance, shape).ravel()
        for part, count in (
            (slice(None), len(total)),
            (slice(side // 2, -side // 2), len(total) - side),
        ):
            noisy, power = (plane[part].reshape(-1, side) @ self._analysis.T for plane in flat)
            power *= power
            noisy *= power / (power + variances[:count].reshape(-1, side))
            total[part] += (noisy @ self._synthesis.T).ravel()
        return total.reshape(shape)
