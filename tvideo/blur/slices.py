"""The blur in the Fourier domain of the frame/channel mode, one block at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from tvideo.algebra.tubes import mode_fft, tube_gains, tube_product
from tvideo.blur.halo import Cuts, Region, Window
from tvideo.blur.operator import BlurOperator

Weighted: TypeAlias = Sequence[tuple[float, np.ndarray]]
Windows: TypeAlias = tuple[Window, Window | None]
TIME, CHANNEL = 0, 1


class SliceBlur:
    """A blur as a T-product: each Fourier slice is convolved with the kernel, times its gain.

    Parameters
    ----------
    operator
        The blur on pixels.
    whole_tubes
        Whether every block holds all the frames. A periodic frame mix is then transformed as the
        channel mix is. Any other frame mix is applied directly, with a halo in time.

    Attributes
    ----------
    gains
        For each transformed axis, the FFT of its mix.
    spatial
        What is left of the operator once the transformed mixes are taken out.
    """

    def __init__(self, operator: BlurOperator, *, whole_tubes: bool = False) -> None:
        blur, (frames, channels, _, _) = operator.blur, operator.range_shape
        self.gains = {
            CHANNEL: np.ones(channels) if blur.channel_mix is None else tube_gains(blur.channel_mix)
        }
        if whole_tubes and blur.boundary == "periodic" and blur.frame_mix is not None:
            lags = np.arange(len(blur.frame_mix)) - len(blur.frame_mix) // 2
            self.gains[TIME] = tube_gains(np.bincount(lags % frames, blur.frame_mix, frames))
            blur = replace(blur, frame_mix=None)
        self.spatial = BlurOperator(replace(blur, channel_mix=None), operator.range_shape)

    def shape(self, *, domain: bool) -> tuple[int, ...]:
        return self.spatial.domain_shape if domain else self.spatial.range_shape

    def transform(self, pixels: np.ndarray, *, domain: bool) -> np.ndarray:
        """Return the Fourier slices of a block of the scene (`domain`) or of the video."""
        for axis in self.gains:
            pixels = mode_fft(pixels, axis)
        return pixels

    def inverse(self, slices: np.ndarray, *, domain: bool) -> np.ndarray:
        return SliceBlur.transform(self, slices, domain=domain)

    def windows(self, region: Region, cuts: Cuts, *, adjoint: bool) -> Windows:
        """Return what `product` needs for a region. It reads the boxes of the first window."""
        return self.spatial.windows(region, cuts, adjoint=adjoint)

    def product(
        self,
        pieces: Sequence[np.ndarray],
        windows: Windows,
        scale: float,
        plus: Weighted,
        adjoint: bool,
    ) -> tuple[np.ndarray, float]:
        """Return a block of ``scale * A(x) + plus``, and its squared norm."""
        block = self.spatial.convolve(pieces, *windows)
        for axis, gains in self.gains.items():
            block = tube_product(scale * (gains.conj() if adjoint else gains), block, axis)
            scale = 1.0
        for weight, other in plus:
            block += weight * other
        return block, squared_norm(block)


def squared_norm(block: np.ndarray) -> float:
    """Return the squared norm, summing rows in their own type for speed and the rest in float64."""
    return float(np.vecdot(block, block).sum(dtype=np.float64))
