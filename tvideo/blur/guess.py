"""An initial estimate of the scene, so that the Tikhonov penalty does not pull towards black."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.halo import UNCUT, Cuts, Region, Window, index_of, located, whole
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator


class Guess:
    """Makes an initial estimate: the video convolved with the flipped kernel, then mirrored out.

    The convolution undoes an off-centre kernel's shift, and keeps the input's noise out of the
    result. Away from the edges, the Tikhonov solution that starts from this estimate equals the one
    that starts from zero, scaled so that the mean brightness is kept.
    """

    def __init__(self, operator: BlurOperator) -> None:
        self._axes = operator.axes
        self._scene = whole(operator.domain_shape)
        periodic = operator.blur.boundary == "periodic"
        flipped = Blur(operator.blur.kernel[::-1, ::-1], "periodic" if periodic else "reflect")
        self._smooth = BlurOperator(flipped, operator.range_shape)

    def apply(self, video: np.ndarray) -> np.ndarray:
        """Return the initial estimate of the whole scene."""
        windows = self.windows(self._scene)
        return self.block([video[index_of(box)] for box in windows[0].boxes], windows)

    def windows(self, region: Region, cuts: Cuts = UNCUT) -> tuple[Window, Window]:
        """Return the window of the video that a region of the scene reads, and its mirroring."""
        mirror = Window(
            [
                located(part.start - axis.margin, part.stop - axis.margin, axis.length, "reflect")
                for axis, part in zip(self._axes, region, strict=True)
            ]
        )
        (box,) = mirror.boxes  # a reflection leaves no gaps
        return self._smooth.windows(box, cuts)[0], mirror

    def block(self, pieces: Sequence[np.ndarray], windows: tuple[Window, Window]) -> np.ndarray:
        """Return a region of the scene, from the values in the boxes of its first window."""
        return windows[1].assemble([self._smooth.convolve(pieces, windows[0], None)])
