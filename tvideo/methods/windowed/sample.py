"""Estimating a video's noise and typical weights from a few windows of frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.overlays import OverlayTest, overlay_test
from tvideo.frames.base import ArrayFrames
from tvideo.frames.luma import brightness
from tvideo.frames.stage import evaluated
from tvideo.methods.overlays import BlurOverlays, Overlays
from tvideo.methods.report import Curve
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.grid import coarsest_scales
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.weights import NoiseFound

_SMALLEST_TO_REDUCE = 128  # a frame with a side of fewer pixels is never downsampled
# Windows with less than this fraction of the highest noise level, such as black leaders and title
# cards, are left out of the estimate.
_QUIETEST = 1 / 20


@dataclass(frozen=True, eq=False)
class NoiseSample:
    """The noise and the weights that were found in a sample of windows.

    Attributes
    ----------
    given
        The white noise that the user stated, if any.
    white, codec
        Standard deviations of the two parts of the noise, on the pixel scale.
    weights
        The median weights over the sample, of shape (channel slice, temporal slice).
    scales
        For each channel slice, the scale of the coarsest grid that suits every sampled window.
    overlays
        The test for sharp graphics, which were left out of the measurement; None if there is none.
    """

    given: float | None
    white: float
    codec: float
    weights: np.ndarray
    scales: np.ndarray
    curve: Curve
    overlays: OverlayTest | None = None

    @property
    def noise(self) -> float:
        return float(np.hypot(self.white, self.codec))


def sample_noise(
    windows: Sequence[np.ndarray],
    blur: Blur,
    strength: float,
    noise: float | None,
    *,
    may_have_overlays: bool = False,
) -> NoiseSample:
    """Estimate the noise and the typical weights from windows of shape (time, channel, y, x).

    If `noise` is given, it is taken as the standard deviation of the white noise.
    """
    overlays = None
    if may_have_overlays and blur.channel_mix is None and blur.frame_mix is None:
        overlays = overlay_test(blur.kernel, [brightness(each[0], None) for each in windows])
    if overlays:
        windows = [
            evaluated(BlurOverlays(Overlays(overlays), blur.kernel)(ArrayFrames(each)))
            for each in windows
        ]
    _, channels, rows, columns = windows[0].shape
    shape = min(map(len, windows)), channels, rows, columns
    design = Design(shape, windows[0].dtype, blur, strength, noise)
    found = [_measured(design, window[: design.windows.length]) for window in windows]
    levels = np.array([np.hypot(each.white, each.codec) for *_, each in found])
    weights, scales, noises = zip(*compress(found, levels >= _QUIETEST * levels.max()), strict=True)
    return NoiseSample(
        noise,
        float(np.median([each.white for each in noises])),
        float(np.median([each.codec for each in noises])),
        np.exp(np.median(np.log(weights), axis=0)),
        np.max(scales, axis=0) if min(rows, columns) >= _SMALLEST_TO_REDUCE else np.ones(channels),
        noises[len(noises) // 2].curve,
        overlays,
    )


def _measured(design: Design, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, NoiseFound]:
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
        coarsest_scales(slices, design.rule.bands),
        design.rule.noise_in(covariance),
    )
