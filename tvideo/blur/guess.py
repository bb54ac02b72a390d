"""A first guess at the scene, so that a penalty on the correction does not pull towards black."""

from typing import Any

import numpy as np

from tvideo.blur.halo import Region, Window, index_of, located, whole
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
        self._scene = operator.domain_shape
        periodic = operator.blur.boundary == "periodic"
        turned = Blur(operator.blur.kernel[::-1, ::-1], "periodic" if periodic else "reflect")
        self._smooth = BlurOperator(turned, operator.range_shape)

    def block(self, video: Any, region: Region | None = None) -> np.ndarray:
        """A region of the scene (default: all), from anything that is sliced like an array."""
        window = Window(
            [
                located(part.start - axis.margin, part.stop - axis.margin, axis.length, "reflect")
                for axis, part in zip(self._axes, region or whole(self._scene), strict=True)
            ]
        )
        pieces = [self._smooth.block(lambda box: video[index_of(box)], at) for at in window.boxes]
        return window.assemble(pieces)
