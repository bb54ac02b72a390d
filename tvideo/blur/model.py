"""How a video was blurred."""

from dataclasses import dataclass

import numpy as np

from tvideo.options import Boundary


@dataclass(frozen=True, eq=False)
class Blur:
    """A blur within frames, across channels and across frames.

    Attributes
    ----------
    kernel
        The point-spread function, as `psf.normalised` returns it: odd sizes, sum 1.
    boundary
        What lies past the frame's edges, and before the first and after the last frame.
    channel_mix
        First column of the circulant mix, sum 1, a weight a channel; None for no mix.
    frame_mix
        Taps of a true convolution along time: odd length, centred, sum 1; None for no mix.
    name
        The `--blur` value that gives `kernel`, for reports.
    """

    kernel: np.ndarray
    boundary: Boundary = "open"
    channel_mix: np.ndarray | None = None
    frame_mix: np.ndarray | None = None
    name: str = "kernel"

    @property
    def halo(self) -> tuple[int, int, int]:
        """The blur's radius in frames, rows and columns."""
        frames = 0 if self.frame_mix is None else len(self.frame_mix) // 2
        return frames, self.kernel.shape[0] // 2, self.kernel.shape[1] // 2

    @property
    def is_identity(self) -> bool:
        return self.halo == (0, 0, 0) and self.channel_mix is None
