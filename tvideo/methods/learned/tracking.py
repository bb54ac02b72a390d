"""Averaging a frame with its neighbours along the motion of the scene, wherever they match it.

`tv` and `adaptive` combine frames only where the scene stands still. Elsewhere their errors differ
from frame to frame, and a mean along the flow lowers them.
"""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from tvideo.estimation.flow import destinations, optical_flow, sampled, warped
from tvideo.methods.learned.finishing import Views
from tvideo.methods.learned.yuv_image import YuvImage, YuvImages, doubled

MOST_MOTION = 40  # in pixels; what has moved further is left out, since a tile lacks it
# The squared difference that halves a weight, as a multiple of the noise's variance, and the side
# of the window in which it is measured. Both were chosen on drawn clips.
_MISMATCH, _WINDOW = 0.55, 5
_DECAY = 0.93  # a weight's factor per frame of distance, since the flow's errors add up
_FADE = 8  # a weight falls to 0 over this many pixels before `MOST_MOTION`

Flows = list[np.ndarray]
"""The forward and the backward flow of each pair of consecutive frames, stacked."""


class Tracking(NamedTuple):
    """How far frames are followed.

    Attributes
    ----------
    radius
        The number of neighbours to each side.
    is_rough
        Whether the flow is the quick one, found at a quarter of the size and not at half.
    """

    radius: int
    is_rough: bool = False

    @property
    def flow_shrink(self) -> int:
        return 4 if self.is_rough else 2


THOROUGH, QUICK, ALONE = Tracking(4), Tracking(1, is_rough=True), Tracking(0)


def flows_between(lumas: Iterable[np.ndarray], tracking: Tracking) -> Flows:
    """Return the flows between consecutive pictures.

    A flow depends on the whole picture, so tiles must share one that was found on whole frames.
    """
    flow = partial(optical_flow, quick=tracking.is_rough)
    return [np.stack([flow(a, b), flow(b, a)]) for a, b in pairwise(lumas)]


def tracked(
    initial: YuvImages, blurred: YuvImages, own: int, flows: Flows, noise: float, radius: int
) -> Views:
    """Return the views of frame `own`.

    Their initial estimate is the mean of those of all frames within `radius`. In case that mean has
    gone wrong, the others are the frame's own estimate and its mean with the two adjacent ones.
    """
    wide, near, data = _Mean(initial(own)), _Mean(initial(own)), _Mean(blurred(own))
    sides = {
        -1: [back for _, back in flows[:own][::-1][:radius]],
        1: [forth for forth, _ in flows[own:][:radius]],
    }
    for direction, steps in sides.items():
        path, trust = None, np.ones_like(data.count)
        for distance, step in enumerate(steps, 1):
            flow = path = step if path is None else path + warped(step, path)
            if len(flow) < len(trust):
                flow = doubled(2 * flow)
            length = 2 * np.maximum(*cv2.split(np.abs(flow)))
            trust = _DECAY * np.minimum(trust, (MOST_MOTION - length).clip(0) / _FADE)
            other = own + direction * distance
            result, seen = _moved([initial(other), blurred(other)], flow)
            difference = seen.half - blurred(own).half
            mismatch = cv2.blur(difference**2, (_WINDOW, _WINDOW)) / (_MISMATCH * noise**2)
            weight = trust / (1 + mismatch * mismatch)
            wide.add(result, weight)
            data.add(seen, weight)
            if distance == 1:
                near.add(result, weight)
    others = initial(own), near.picture()
    return Views(wide.picture(), blurred(own), data.picture(), data.count, others)


def _moved(pictures: list[YuvImage], flow: np.ndarray) -> list[YuvImage]:
    """Warp the images that a half-size flow points into onto the one that it starts from."""
    places = destinations(flow)
    fine = doubled(2 * places + 0.5)
    # OpenCV takes twice as long over two channels together as over both apart.
    move = partial(sampled, interpolation=cv2.INTER_CUBIC)
    return [
        YuvImage(move(p.luma, fine), cv2.merge([move(c, places) for c in cv2.split(p.chroma)]))
        for p in pictures
    ]


class _Mean:
    """A weighted mean of pictures. The weights are at half size, and `count` is their sum."""

    def __init__(self, first: YuvImage) -> None:
        self._luma, self._chroma = first.luma.copy(), first.chroma.copy()
        self.count = np.ones_like(first.half)

    def add(self, picture: YuvImage, weight: np.ndarray) -> None:
        self.count += weight
        cv2.accumulateProduct(picture.luma, doubled(weight), self._luma)
        cv2.accumulateProduct(picture.chroma, cv2.merge([weight] * 2), self._chroma)

    def picture(self) -> YuvImage:
        return YuvImage(
            self._luma / doubled(self.count), self._chroma / cv2.merge([self.count] * 2)
        )
