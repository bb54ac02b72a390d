"""Averaging initial estimates along the motion of the scene, over many frames.

`tv` combines frames only where the scene stands still. Elsewhere its errors differ from frame to
frame, and a mean along the flow lowers them. That needs a more exact flow than `merging` has, and
cubic interpolation, so it costs several times as much.
"""

from collections.abc import Iterable
from itertools import pairwise

import cv2
import numpy as np

from tvideo.estimation.flow import optical_flow, warped
from tvideo.methods.learned.finishing import Views
from tvideo.methods.learned.merging import Mean, YuvImage, YuvImages, agreement, moved

RADIUS = 4  # neighbours to each side
MOST_MOTION = 40  # in pixels; what has moved further is left out, since a tile lacks it
OTHERS = 2  # the number of images in `Views.others`
# The tolerance of `agreement`, as a multiple of the noise's variance, and its window in samples.
_MISMATCH, _WINDOW = 0.55, 5
_DECAY = 0.93  # a weight's factor per frame of distance, since the flow's errors add up
_FADE = 8  # a weight falls to 0 over this many pixels before `MOST_MOTION`

Flows = list[np.ndarray]
"""The forward and the backward flow of each pair of consecutive frames, stacked, at half size."""


def flows_between(pictures: Iterable[YuvImage]) -> Flows:
    """Return the flows between consecutive images.

    A flow depends on the whole image, so tiles must share one that was found on whole frames.
    """
    halves = (picture.half for picture in pictures)
    return [np.stack([optical_flow(a, b), optical_flow(b, a)]) for a, b in pairwise(halves)]


def tracked(initial: YuvImages, blurred: YuvImages, own: int, flows: Flows, noise: float) -> Views:
    """Return the views of frame `own`.

    Their initial estimate is the mean of those of all frames within `RADIUS`. In case that mean has
    gone wrong, the others are the frame's own estimate and its mean with the two adjacent ones.
    """
    wide, near, data = Mean(initial(own)), Mean(initial(own)), Mean(blurred(own))
    sides = {
        -1: [back for _, back in flows[:own][::-1][:RADIUS]],
        1: [forth for forth, _ in flows[own:][:RADIUS]],
    }
    for direction, steps in sides.items():
        flow, trust = np.zeros((*data.count.shape, 2), np.float32), np.ones_like(data.count)
        for distance, step in enumerate(steps, 1):
            flow += warped(step, flow)
            length = 2 * np.maximum(*cv2.split(np.abs(flow)))
            trust = _DECAY * np.minimum(trust, (MOST_MOTION - length).clip(0) / _FADE)
            result, seen = (
                moved(each(own + direction * distance), flow, cv2.INTER_CUBIC)
                for each in (initial, blurred)
            )
            weight = trust * agreement(seen, blurred(own), _MISMATCH * noise**2, _WINDOW)
            wide.add(result, weight)
            data.add(seen, weight)
            if distance == 1:
                near.add(result, weight)
    others = initial(own), near.picture()
    return Views(wide.picture(), blurred(own), data.picture(), data.count, others)
