"""Refusing values that are finite, but too large to restore."""

import numpy as np

from tvideo.errors import InputError
from tvideo.frames.base import Frames
from tvideo.frames.stage import Block, Stage

MAX_MAGNITUDE = 1e15  # sums of a hundred million squares of this still fit float32


def check_magnitude(pixels: np.ndarray) -> None:
    if pixels.dtype.kind != "f":
        return
    if abs(extreme := max(pixels.min(), pixels.max(), key=abs)) > MAX_MAGNITUDE:
        raise InputError(
            f"The source holds the value {extreme:.3g}, and restoring is limited to "
            f"±{MAX_MAGNITUDE:.0e}; replace it if it marks missing data, or scale the values down."
        )


class _Checked(Stage):
    name, bytes_per_value = "check-values", 8

    def apply(self, pixels: np.ndarray, block: Block) -> np.ndarray:
        check_magnitude(pixels)
        return pixels


def magnitude_checked(frames: Frames) -> Frames:
    """Return the same frames, which raise when a block with too large a value is read."""
    return _Checked()(frames) if frames.dtype.kind == "f" else frames
