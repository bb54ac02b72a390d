"""What all blocks of one windowed restoration have in common."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.model import Blur
from tvideo.blur.pixels import full_scale, working_dtype
from tvideo.blur.spectra import Patches
from tvideo.methods.slices.layout import Windows, channel_slices
from tvideo.methods.slices.surround import Surround
from tvideo.methods.slices.weights import WeightRule
from tvideo.runtime.frames import Shape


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
        length, loaded, shares = self.windows.length, windows[0].start, []
        size = (self.shape[1], length, len(self.patches.bands.members), 2 * len(corners))
        ring = np.empty(size, self.dtype)
        for window in windows:
            for number in range(loaded, window.stop):
                frame = surround.frame(pieces, number - windows[0].start)
                ring[:, number % length] = self.patches.spectra(
                    frame, corners, self.analysis(frame)
                )
            loaded = window.stop
            shares.append(np.roll(self.patches.covariance(ring), -window.start, axis=(2, 3)))
        return np.array(shares)
