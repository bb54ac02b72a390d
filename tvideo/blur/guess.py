"""A first guess at the scene, so that a penalty on the correction does not pull towards black."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.halo import UNCUT, Cuts, Region, Window, index_of, located, whole
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator


class Guess:
    """The video, convolved with the turned kernel and mirrored out to the scene's edges.

    The convolution undoes an off-centre kernel's shift, and keeps the input's noise out of the
    result. Away from the edges, the Tikhonov solution for the correction to this guess is that
    for a zero guess, scaled so that the mean brightness stays.
    """

    def __init__(self, operator: BlurOperator) -> None:
        self._axes = operator.axes
        self._scene = whole(operator.domain_shape)
        periodic = operator.blur.boundary == "periodic"
        turned = Blur(operator.blur.kernel[::-1, ::-1], "periodic" if periodic else "reflect")
        self._smooth = BlurOperator(turned, operator.range_shape)

    def apply(self, video: np.ndarray) -> np.ndarray:
        """Return the whole scene."""
        windows = self.windows(self._scene)
        return self.block([video[index_of(box)] for box in windows[0].boxes], windows)

    def windows(self, region: Region, cuts: Cuts = UNCUT) -> tuple[Window, Window]:
        """Return what a region of the scene reads of the video, and how that is mirrored out."""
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
