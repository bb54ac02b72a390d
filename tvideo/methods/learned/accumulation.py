"""Merging each restored frame with its restored neighbours, as `methods.burst` merges a still.

The passes leave each frame with errors of its own, and with gaps where its smear had zeros.
"""

from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from tvideo.estimation.flow import destinations, flow_between, halved, resized_flow, sampled, warped
from tvideo.methods.burst import accumulated, match_of
from tvideo.methods.learned.blurred_frames import BlurredFrames
from tvideo.methods.learned.fusion import Pass
from tvideo.methods.learned.smears import length_of
from tvideo.methods.learned.yuv_image import YuvImage, YuvImages, doubled

# These were chosen on real handheld clips, some with titles. Sides are in pixels of the pass.
_SIDE, _POWER, _NOISE = 64, 4, 1 / 255
_TOLERANCE, _FINE_TOLERANCE = 16 / 255, 28 / 255  # for a neighbour's smoothed and plain difference
_SLIGHT_SMEAR = 1  # it is added to each length, so that short ones count as equal
_BY_CORRECTION = 6  # the most energy of that plain difference, as a multiple of the correction's
_WINDOW = 5, 5  # at half the size


def merged_corrections(run: BlurredFrames, last: Pass, radius: int) -> YuvImages:
    """Return the last pass's corrections, after merging with `radius` frames to each side."""
    restored = lru_cache(2 * radius + 2)(lambda n: last.blurred(n) + last.correction(n))
    # The pass's own flow, between less sharp pictures, would give a fifth of the gain.
    steps = flow_between(lambda n: restored(n).half, cached=4 * radius)

    @lru_cache(2 * radius + 1)
    def smear(frame: int) -> np.ndarray:
        """Return a frame's smear lengths. A neighbour with longer ones was restored less well."""
        lengths = length_of(last.smear(frame).doubled) + _SLIGHT_SMEAR
        return cv2.resize(cv2.blur(lengths, _WINDOW), restored(frame).half.shape[::-1])

    def aligned(frame: int, sides: list[list[int]]) -> Iterator[YuvImage]:
        yield (own := restored(frame))
        # Where the passes changed little, they left few errors for a merge to lower.
        corrected = _energy(own.luma - last.blurred(frame).luma)
        most = np.minimum(_BY_CORRECTION * corrected, _FINE_TOLERANCE**2)
        for neighbours in sides:
            path = None
            for start, number in zip([frame, *neighbours], neighbours, strict=False):
                step, other = steps(start, number), restored(number)
                path = step if path is None else path + warped(step, path)
                places = destinations(resized_flow(path, last.shape))
                luma = sampled(other.luma, places, cv2.INTER_CUBIC) - own.luma
                chroma = warped(other.chroma, path) - own.chroma
                trust = match_of(own.half, other.half, path, _TOLERANCE)
                trust *= _detail_match(luma, other.luma - own.luma, most)
                trust *= np.square(np.minimum(smear(frame) / warped(smear(number), path), 1))
                yield YuvImage(
                    own.luma + doubled(trust) * luma, own.chroma + cv2.merge([trust] * 2) * chroma
                )

    def correction(frame: int) -> YuvImage:
        sides = [run.neighbours(frame, side, radius) for side in (-1, 1)]
        for number in sorted([*sides[0], frame, *sides[1]]):  # in order, as the caches are small
            restored(number)
        pictures = list(aligned(frame, sides))
        lumas = (each.luma[None] for each in pictures)
        (luma,) = accumulated(lumas, _SIDE, _NOISE, _POWER)
        chroma = np.mean([each.chroma for each in pictures], axis=0)
        return YuvImage(luma, chroma) - last.blurred(frame)

    return correction


def _detail_match(moved: np.ndarray, unmoved: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return a trust at half the size, from a neighbour's difference with and without the flow.

    The flow passes over thin things that stand still, such as lettering, and would drag them along.
    So the first difference may have no more energy than the second, nor more than `most`.
    """
    allowed = np.minimum(_energy(unmoved), most) + _NOISE**2
    return np.square(allowed / np.hypot(allowed, _energy(moved)))


def _energy(plane: np.ndarray) -> np.ndarray:
    """Return the local mean square, at half the size."""
    return cv2.blur(halved(plane * plane), _WINDOW)
