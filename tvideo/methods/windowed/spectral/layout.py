"""How frames are grouped into windows and channels into slices, and how their mixes are undone."""

import numpy as np
from scipy import fft

from tvideo.blur.halo import located
from tvideo.blur.model import Blur
from tvideo.blur.operator import circulant
from tvideo.estimation.spectra import hann
from tvideo.frames.pixels import full_scale
from tvideo.frames.yuv import YuvFormat

_FRAMES = 8
# the correlation between consecutive frames that is assumed when undoing a frame mix
_FRAME_CORRELATION = 0.8
# Components that a mix has attenuated below this gain are given up rather than amplified.
_WEAKEST_MIX = 0.03


class Windows:
    """Half-overlapping windows of frames, whose positions do not depend on the chunks."""

    def __init__(self, count: int, blur: Blur) -> None:
        self._count, self._blur = count, blur
        self.hop = _FRAMES // 2 + 2 * blur.halo[0]
        self.length = min(2 * self.hop, count)

    def over(self, span: slice) -> list[slice]:
        """Return the windows that overlap `span`. The video's last one is shifted back to fit."""
        last = self._count - self.length
        first = max(span.start - self.length + self.hop, 0) // self.hop * self.hop
        starts = [*range(first, min(span.stop, last), self.hop), *[last] * (last < span.stop)]
        return [slice(start, start + self.length) for start in starts]

    def synthesis(self, window: slice) -> np.ndarray:
        """Return the matrix that turns a window's restored frames into its part of the result."""
        taper = hann(self.length)
        total = np.zeros(3 * self.length)
        for other in self.over(window):
            offset = self.length + other.start - window.start
            total[offset : offset + self.length] += taper
        share = taper / total[self.length : 2 * self.length]
        return share[:, None] * self._unmix(window)

    def _unmix(self, window: slice) -> np.ndarray:
        """Return the matrix that undoes the frame mix, by a Wiener estimate from this window."""
        taps, radius = self._blur.frame_mix, self._blur.halo[0]
        if taps is None:
            return np.eye(self.length)
        scene = np.arange(window.start - radius, window.stop + radius)
        if self._blur.boundary != "open":
            scene = located(scene[0], scene[-1] + 1, self._count, self._blur.boundary)
        mix = np.array([np.convolve(row, taps[::-1]) for row in np.eye(self.length)])
        if self._blur.boundary == "zero":
            mix *= scene >= 0
        # The constant leaves the mean free, so that a steady picture passes unchanged.
        correlation = _FRAME_CORRELATION ** np.abs(scene - scene[:, None]) + 1e3
        observed = mix @ correlation @ mix.T + _WEAKEST_MIX**2 * np.eye(self.length)
        return np.linalg.solve(observed, mix @ correlation)[:, radius : radius + self.length].T


def channel_slices(channels: int) -> np.ndarray:
    """Return the DCT over the channels, which separates luma (the first row) from chroma."""
    return fft.dct(np.eye(channels), norm="ortho", axis=0)


def channel_analysis(frame: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the matrix from a frame's stored channels to channel slices on the pixel scale."""
    return (channel_slices(len(frame)) / full_scale(frame.dtype)).astype(dtype)


def yuv_slices(yuv: YuvFormat) -> np.ndarray:
    """Return the matrix from Y, Cb and Cr to channel slices, with luma alone as brightness.

    The chroma slices contain no luma, so planes of the two sizes never have to be combined.
    """
    slices = channel_slices(3) @ np.linalg.inv(yuv.from_rgb)
    slices[0, 1:] = 0
    return slices


def channel_synthesis(channels: int, blur: Blur) -> np.ndarray:
    """Return the matrix from restored channel slices to channels, which undoes their mix."""
    slices = channel_slices(channels).T
    if blur.channel_mix is None:
        return slices
    left, gains, right = np.linalg.svd(circulant(blur.channel_mix))
    return right.T * (gains / np.maximum(gains, _WEAKEST_MIX) ** 2) @ left.T @ slices


def mixed(mix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Multiply the first axis of `planes` by a matrix, in the matrix's type."""
    if len(planes) == 1:  # BLAS is slow to multiply a column by a row
        return np.multiply.outer(mix[:, 0], planes[0], dtype=mix.dtype)
    rows = planes.astype(mix.dtype, copy=False).reshape(len(planes), -1)
    return (mix @ rows).reshape(len(mix), *planes.shape[1:])
