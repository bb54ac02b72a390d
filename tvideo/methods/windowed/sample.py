"""Estimating a video's noise and typical weights from a few windows of frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import dask
import numpy as np
from dask.delayed import Delayed

from tvideo.blur.model import Blur
from tvideo.estimation.sampling import centre
from tvideo.frames.base import Frames, extent
from tvideo.frames.blocks import on_blocks
from tvideo.methods.report import Curve
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.grid import coarsest_shares
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.weights import NoiseFound

_SMALLEST_TO_REDUCE = 128
_WINDOW_BYTES = 52_000_000  # eight frames of 8-bit 1080p


@dataclass(frozen=True, eq=False)
class NoiseSample:
    """The noise and the weights that were found in a sample of windows.

    Attributes
    ----------
    white, codec
        Standard deviations of the two parts of the noise, on the pixel scale.
    weights
        (channel slice, temporal slice): the median over the sample.
    shares
        For each channel slice, the coarsest grid that serves every window of the sample.
    """

    design: Design
    white: float
    codec: float
    weights: np.ndarray
    shares: np.ndarray
    curve: Curve

    @property
    def noise(self) -> float:
        return float(np.hypot(self.white, self.codec))


def sample_noise(
    frames: Frames,
    starts: Sequence[int],
    blur: Blur,
    strength: float,
    noise: float | None,
    scheduler: str | None = None,
) -> NoiseSample:
    """Measure the windows that begin at `starts`. A given `noise` is taken as the white noise."""
    design = Design(frames.shape, frames.dtype, blur, strength, noise)
    channels = frames.shape[1]
    length = design.windows.length
    tile = centre(frames.shape, _WINDOW_BYTES // (length * channels * frames.dtype.itemsize))
    shape = (length, channels, extent(tile[0]), extent(tile[1]))
    cropped = (
        design
        if shape[2:] == frames.shape[2:]
        else Design(shape, frames.dtype, blur, strength, noise)
    )

    def examined(start: int) -> Delayed:
        (block,) = frames.blocks(slice(start, start + length), [tile])
        return on_blocks(partial(sample_window, cropped), block)

    last = frames.shape[0] - length
    found = dask.compute(*(examined(min(start, last)) for start in starts), scheduler=scheduler)
    # Black leaders and title cards have no noise, and say nothing of the rest.
    levels = np.array([np.hypot(each.white, each.codec) for *_, each in found])
    weights, shares, noises = zip(*compress(found, levels >= levels.max() / 20), strict=True)
    return NoiseSample(
        design,
        float(np.median([each.white for each in noises])),
        float(np.median([each.codec for each in noises])),
        np.exp(np.median(np.log(weights), axis=0)),
        np.max(shares, axis=0)
        if min(frames.shape[2:]) >= _SMALLEST_TO_REDUCE
        else np.ones(channels),
        noises[len(noises) // 2].curve,
    )


def sample_window(design: Design, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, NoiseFound]:
    height, width = block.shape[2:]
    whole = PaddedTile(
        (slice(0, height), slice(0, width)), (height, width), 0, Blur(np.ones((1, 1)))
    )
    (covariance,) = design.measure_windows(
        [slice(0, len(block))], whole, design.patches.corners, block
    )
    slices = design.rule(covariance)
    return (
        slices.weights,
        coarsest_shares(slices, design.rule.bands),
        design.rule.noise_in(covariance),
    )
