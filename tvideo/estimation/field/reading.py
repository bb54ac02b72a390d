"""The blur of each part of a frame, as the field network reads it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tvideo.estimation.field.features import FieldInputs, FrameStatistics, Neighbour
from tvideo.estimation.flow import FlowBetween, Intervals
from tvideo.networks import Network

OUTPUTS = 6
MOST_PIXELS = 2**19  # an analysis halves a larger frame before it reads the field


@dataclass(frozen=True)
class BlurField:
    """The blur of a frame, with one value for each cell of 8 x 8 pixels.

    Attributes
    ----------
    smear
        The motion blur, in pixels, as `blur.smear.doubled_angle` writes it.
    defocus
        The standard deviation, in pixels, of the blur that the lens gives the whole scene. A soft
        background behind a sharp subject does not count.
    smear_error, defocus_error
        How far the network expects each of those to be from the truth, in pixels.
    overlay
        The probability that the cell holds sharp graphics, such as a title or screen content.
    velocity
        The optical flow in pixels for each frame period, in the same form as `smear`.
    """

    smear: np.ndarray
    smear_error: np.ndarray
    defocus: np.ndarray
    defocus_error: np.ndarray
    overlay: np.ndarray
    velocity: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """The length of the smear, in pixels."""
        return np.hypot(self.smear[..., 0], self.smear[..., 1])

    def scaled(self, factor: float) -> "BlurField":
        """Return the same blur in the pixels of a frame that is `factor` times as large."""
        lengths = "smear", "smear_error", "defocus", "defocus_error", "velocity"
        return replace(self, **{name: getattr(self, name) * np.float32(factor) for name in lengths})


def read_field(inputs: FieldInputs, network: Network, rounds: int = 2) -> BlurField:
    """Return a frame's blur. Each round after the first measures along the last one's smear."""
    smear = None
    for _ in range(rounds):
        outputs = network(*inputs.arrays(smear)).clip(-200, 200)
        smear = np.dstack(list(outputs[:2]))
        if np.abs(smear).max() < 1:  # nothing to measure again
            break
    assert smear is not None
    smear_error, defocus, defocus_error, overlay = outputs[2:]
    return BlurField(
        smear,
        np.exp(smear_error.clip(max=5)),
        np.expm1(defocus.clip(0, 4)),
        np.exp(defocus_error.clip(max=2) + defocus.clip(0, 4)),
        (1 + np.tanh(overlay / 2)) / 2,
        inputs.velocity,
    )


def field_reader(
    luma: Callable[[int], np.ndarray],
    flow: FlowBetween,
    intervals: Sequence[Intervals],
    network: Network,
    rounds: int = 2,
) -> Callable[[int], BlurField]:
    """Return a function from a frame's number to its blur. It is quickest when called in order."""
    statistics = lru_cache(4)(lambda frame: FrameStatistics(luma(frame)))

    def read(frame: int) -> BlurField:
        before, after = (
            None
            if time is None
            else Neighbour(statistics(frame + side), flow(frame, frame + side), side * time)
            for side, time in zip((-1, 1), intervals[frame], strict=True)
        )
        return read_field(FieldInputs(statistics(frame), before, after), network, rounds)

    return read
