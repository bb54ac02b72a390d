"""What all blocks of one windowed restoration have in common."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from tvideo.blur.model import Blur
from tvideo.blur.pixels import full_scale, working_dtype
from tvideo.blur.psf import transfer
from tvideo.blur.spectra import Patches, roughness, spread
from tvideo.methods.slices.layout import Windows, channel_slices
from tvideo.methods.slices.surround import Surround
from tvideo.methods.slices.weights import WeightRule, penalty
from tvideo.runtime.frames import Shape

_NEGLIGIBLE_TAIL = 0.004  # of a filter's impulse response, as a root sum of squares


class Design:
    """Windows, patches and the rule for weights, for one video and one blur."""

    def __init__(
        self, shape: Shape, dtype: np.dtype, blur: Blur, strength: float, noise: float | None
    ) -> None:
        self.shape, self.blur = shape, blur
        self.dtype = working_dtype(dtype)
        self.windows = Windows(shape[0], blur)
        self.patches = Patches(blur.kernel, *shape[2:])
        self.rule = WeightRule(self.patches, strength, noise)

    def analysis(self, frame: np.ndarray) -> np.ndarray:
        """From a frame's channels, as stored, to channel slices on the pixel scale."""
        return (channel_slices(len(frame)) / full_scale(frame.dtype)).astype(self.dtype)

    def measure_windows(
        self,
        windows: Sequence[slice],
        surround: Surround,
        corners: Sequence[tuple[int, int]],
        *pieces: np.ndarray,
    ) -> np.ndarray:
        """Some patches' share of each window's covariance. `pieces` begin with the first window."""
        top, left = surround.rows.start, surround.columns.start
        corners = [(y - top, x - left) for y, x in corners]
        size = (len(windows), self.shape[1], len(self.patches.bands.count))
        shares = np.zeros((*size, self.windows.length, self.windows.length))

        def spectra(number: int) -> np.ndarray:
            frame = surround.frame(pieces, number - windows[0].start)
            return self.patches.spectra(frame, corners, self.analysis(frame))

        held: dict[int, np.ndarray] = {}
        for share, window in zip(shares, windows, strict=True):
            held = {
                n: held[n] if n in held else spectra(n) for n in range(window.start, window.stop)
            }
            share[...] = self.patches.covariance(list(held.values()))
        return shares

    def halo(self, weight: float) -> int:
        """How far the filter of this weight reaches: what a tile must read around itself."""
        kernel = self.blur.kernel
        most = int(min(max(64, 60 * spread(kernel)), 512))
        down, across = fft.fftfreq(2 * most), fft.rfftfreq(2 * most)
        response = transfer(kernel, down, across)
        gain = response / (np.abs(response) ** 2 + weight * penalty(roughness(down, across)))
        energy = fft.irfft2(gain) ** 2
        steps = np.abs(fft.fftfreq(2 * most, 1 / (2 * most))).round().astype(int)
        rings = np.bincount(np.maximum.outer(steps, steps).ravel(), energy.ravel())
        reach = np.count_nonzero(np.cumsum(rings[::-1]) > _NEGLIGIBLE_TAIL**2)
        return max(int(reach), 2 * max(kernel.shape), max(self.patches.size) // 2 + 1)
