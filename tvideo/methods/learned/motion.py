"""The stage that takes out motion blur along the optical flow."""

import math
from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from tvideo.blur.smear import Smear
from tvideo.estimation.flow import resized
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import Frames, Shape
from tvideo.frames.luma import brightened, brightness, white_level
from tvideo.frames.stage import Block, Stage
from tvideo.frames.yuv import YuvFormat
from tvideo.methods.learned.fusion import RADIUS, STEPS, Exposure, Frame, Pass
from tvideo.methods.learned.network import shipped
from tvideo.options import Chunks

_MOST_PIXELS = 2**21  # larger frames are corrected at a fraction of their size
_LONG_SMEAR = 48  # pixels, about the longest that the network has learnt at one scale
_SHORT_SMEARS = 0.9, 1.8  # pixels, between which the correction fades in
_STEPS = STEPS, STEPS, 2  # the last pass is the dearest, and has little left to deconvolve
_SMALLEST_SIDE = 16
_WORK_BYTES, _FRAME_BYTES = 640, 64  # for each pixel of the finest pass, and of the frame


class Motion(Stage):
    """Correct the brightness of each frame whose `Timeline.shutter` is not 0.

    Parameters
    ----------
    any_scale
        Whether values may lie far from the range 0 to 1, as counts do.
    separate_channels
        Whether three channels are not red, green and blue. No other number is taken for colour.
    """

    name, whole_frames = "motion", True

    def __init__(
        self,
        shape: Shape,
        timeline: Timeline,
        strength: float,
        any_scale: bool,
        dtype: np.dtype,
        separate_channels: bool = False,
    ) -> None:
        self._is_rgb = shape[1] == 3 and not separate_channels
        self.dtype, self._gain, self._any_scale = dtype, strength**0.25, any_scale
        self._size = rows, columns = shape[2:]
        self.table = np.rec.fromarrays(
            [timeline.cuts, timeline.repeats, timeline.intervals, timeline.shutter],
            [("cut", "?"), ("is_repeat", "?"), ("interval", "f4"), ("shutter", "f4")],
        )
        unit = math.ceil(math.sqrt(rows * columns / _MOST_PIXELS))
        smear = np.percentile(timeline.smear[timeline.shutter > 0], 90) / unit
        is_long = smear > _LONG_SMEAR
        # For each pass, the factors by which it shrinks the frames and their flow.
        passes = [(4, 8), (2, 8), (1, 8)] if is_long else [(2, 4), (2, 4), (1, 4)]
        self._passes = [(unit * picture, unit * flow) for picture, flow in passes]
        # The halo holds so many distinct pictures to each side, with all their repeats.
        firsts = np.append(np.flatnonzero(~timeline.repeats), shape[0])
        reach = min(RADIUS * len(passes) + 1, len(firsts) - 1)
        self.halo = int((firsts[reach:] - firsts[:-reach]).max()) - 1, 0, 0

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return self._is_rgb

    def skips(self, span: slice) -> bool:
        return min(self._size) < _SMALLEST_SIDE or not self.table["shutter"][span].any()

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        pixels, channels = math.prod(self._size), source.shape[1]
        read = min(self.read_size(chunks)[0], source.shape[0]) * source.dtype.itemsize
        blocks = channels * (read + chunks[0] * (self.dtype or source.dtype).itemsize)
        work = _WORK_BYTES / self._passes[-1][0] ** 2 + _FRAME_BYTES
        return pixels * (blocks + work * (1 if self._is_rgb else channels))

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        is_new = ~block.table["is_repeat"]
        is_new[0] = True
        firsts, picture_of = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        exposures = _exposures(block.table[firsts])
        # Channels that are not colours may show different things.
        are_bands = not block.yuv and not self._is_rgb
        groups = [pixels[:, [n]] for n in range(pixels.shape[1])] if are_bands else [pixels]
        corrections = [self._corrections(each, firsts, exposures, block.yuv) for each in groups]
        for number in range(len(pixels))[block.inside[0]]:
            picture = int(picture_of[number])
            if block.table["shutter"][number]:
                change = np.stack([correction(picture) for correction in corrections])
                yield brightened(pixels[number], change[0] if block.yuv else change, block.yuv)
            else:
                yield pixels[number]

    def _corrections(
        self,
        pixels: np.ndarray,
        firsts: np.ndarray,
        exposures: list[Exposure],
        yuv: YuvFormat | None,
    ) -> Frame:
        """Return the function that gives each distinct picture's correction, asked in order."""

        def white(picture: int) -> float:
            return white_level(brightness(pixels[firsts[picture]], yuv)) if self._any_scale else 1

        def luma(picture: int) -> np.ndarray:
            return brightness(pixels[firsts[picture]], yuv) / white(picture)

        def shrunk(factor: int) -> tuple[int, int]:
            rows, columns = (max(round(n / factor), _SMALLEST_SIDE) for n in self._size)
            return rows, columns

        last = None
        for (factor, flow_factor), steps in zip(self._passes, _STEPS, strict=True):
            earlier, sizes = last and last.correction, (shrunk(factor), shrunk(flow_factor))
            last = Pass(luma, exposures, earlier, *sizes, shipped("motion"), steps)
        assert last is not None

        @lru_cache(1)
        def correction(picture: int) -> np.ndarray:
            moving = _moving(last.smear(picture), last.shape)
            if not moving.any():
                return np.zeros(self._size, np.float32)
            change = last.correction(picture) * moving * (self._gain * white(picture))
            return resized(change, self._size)

        return correction


def _moving(smear: Smear, shape: tuple[int, int]) -> np.ndarray:
    """Return 1 at and near a plain smear, down to 0 where the picture is best left as it is."""
    length = cv2.dilate(smear.length, np.ones((5, 5))) * (shape[1] / smear.chord.shape[1])
    share = ((length - _SHORT_SMEARS[0]) / np.ptp(_SHORT_SMEARS)).clip(0, 1).astype(np.float32)
    return cv2.resize(cv2.blur(share, (3, 3)), shape[::-1])


def _exposures(pictures: np.ndarray) -> list[Exposure]:
    intervals = [None if each.cut else float(each.interval) for each in pictures[1:]]
    return [
        Exposure(float(each.shutter), before, after)
        for each, before, after in zip(
            pictures, [None, *intervals], [*intervals, None], strict=True
        )
    ]
