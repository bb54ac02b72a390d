"""Averaging first results along the motion of the scene, over many frames.

`tv` joins frames only where the scene stands still. Elsewhere its errors differ from frame to
frame, and a mean along the flow lowers them. That takes a truer flow than the one of `merging`,
and cubic interpolation, so it costs several times as much.
"""

from collections.abc import Iterable
from itertools import pairwise

import cv2
import numpy as np

from tvideo.estimation.flow import optical_flow, warped
from tvideo.methods.learned.finishing import Views
from tvideo.methods.learned.merging import Mean, YuvImage, YuvImages, agreement, moved

RADIUS = 4  # neighbours to each side
REACH = 40  # pixels; what has moved further is left out, since a tile would not have it
OTHERS = 2  # pictures in `Views.others`
_MISMATCH, _WINDOW = 0.55, 5  # for `agreement`: times the noise's variance, and samples
_DECAY = 0.93  # of a weight with each frame, since the flow's errors add up
_FADE = 8  # pixels before `REACH`, over which a weight falls to 0

Flows = list[np.ndarray]
"""For each frame but the last: the flow to the next and that back, stacked, at half size."""


def flows_between(pictures: Iterable[YuvImage]) -> Flows:
    """These depend on the whole of each picture, so tiles must share them."""
    halves = (picture.half for picture in pictures)
    return [np.stack([optical_flow(a, b), optical_flow(b, a)]) for a, b in pairwise(halves)]


def tracked(guess: YuvImages, blurred: YuvImages, own: int, flows: Flows, noise: float) -> Views:
    """Return the views of frame `own`.

    Their guess is the mean of all first results within `RADIUS`. The others, for where that has
    gone wrong, are the frame's own first result, and its mean with the two next to it.
    """
    wide, near, data = Mean(guess(own)), Mean(guess(own)), Mean(blurred(own))
    sides = {
        -1: [back for _, back in flows[:own][::-1][:RADIUS]],
        1: [forth for forth, _ in flows[own:][:RADIUS]],
    }
    for direction, steps in sides.items():
        flow, trust = np.zeros((*data.count.shape, 2), np.float32), np.ones_like(data.count)
        for distance, step in enumerate(steps, 1):
            flow += warped(step, flow)
            length = 2 * np.maximum(*cv2.split(np.abs(flow)))
            trust = _DECAY * np.minimum(trust, (REACH - length).clip(0) / _FADE)
            result, seen = (
                moved(each(own + direction * distance), flow, cv2.INTER_CUBIC)
                for each in (guess, blurred)
            )
            weight = trust * agreement(seen, blurred(own), _MISMATCH * noise**2, _WINDOW)
            wide.add(result, weight)
            data.add(seen, weight)
            if distance == 1:
                near.add(result, weight)
    others = guess(own), near.picture()
    return Views(wide.picture(), blurred(own), data.picture(), data.count, others)
