"""The windows, patches and weight rule that all blocks of a restoration share."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.spectra import Patches
from tvideo.frames.base import Shape
from tvideo.frames.pixels import working_dtype
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.methods.windowed.spectral.covariance import PatchCovariance, YuvPatchCovariance
from tvideo.methods.windowed.spectral.layout import Windows
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.weights import WeightRule


class Design:
    """The windows, the patches and the weight rule for one video and one blur."""

    def __init__(
        self, shape: Shape, dtype: np.dtype, blur: Blur, strength: float, noise: float | None
    ) -> None:
        self.shape, self.blur = shape, blur
        self.dtype = working_dtype(dtype)
        self.windows = Windows(shape[0], blur)
        self.patches = Patches(blur.kernel, *shape[2:])
        self.rule = WeightRule(self.patches, strength, noise)

    def measure_windows(
        self,
        windows: Sequence[slice],
        padded: PaddedTile,
        corners: Sequence[tuple[int, int]],
        *pieces: np.ndarray,
        yuv: YuvFormat | None = None,
    ) -> np.ndarray:
        """Return what the patches at `corners` contribute to each window's covariance.

        `pieces` start at the first window's first frame. If `yuv` is given, `padded` and `pieces`
        are packed YUV; `corners` are always in pixels.
        """
        top, left, side = padded.rows.start, padded.columns.start, SIDE if yuv else 1
        corners = [(y // side - top, x // side - left) for y, x in corners]
        length, loaded, covariances = self.windows.length, windows[0].start, []
        patches = (
            YuvPatchCovariance(self.patches, corners, length, self.dtype, yuv)
            if yuv
            else PatchCovariance(self.patches, corners, self.shape[1], length, self.dtype)
        )
        for window in windows:
            for number in range(loaded, window.stop):
                patches.load(padded.frame(pieces, number - windows[0].start), number % length)
            loaded = window.stop
            covariances.append(np.roll(patches.covariance(), -window.start, axis=(2, 3)))
        return np.array(covariances)
