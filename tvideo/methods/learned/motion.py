"""The stage that takes out motion blur, which differs from pixel to pixel."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import cv2
import numpy as np

from tvideo.estimation.field.features import SMALLEST_SIDE
from tvideo.estimation.flow import Intervals, resized
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import Frames, Shape
from tvideo.frames.luma import brightness, white_level
from tvideo.frames.stage import Block, Stage
from tvideo.frames.yuv import YuvFormat
from tvideo.methods.learned.accumulation import merged_corrections
from tvideo.methods.learned.blurred_frames import BlurredFrames
from tvideo.methods.learned.fusion import Pass
from tvideo.methods.learned.grid_planes import GridPlanes
from tvideo.methods.learned.guard import plausible_share, smeared_share
from tvideo.methods.learned.schedules import Schedule, schedules_for
from tvideo.methods.learned.yuv_image import YuvImage, YuvImages
from tvideo.networks import shipped
from tvideo.options import Chunks, Options

_WORK_BYTES, _FRAME_BYTES = 1100, 64  # for each pixel of the finest pass, and of the frame
_TABLE = np.dtype(
    [
        ("is_cut", "?"),
        ("is_repeat", "?"),
        ("interval", "f4"),
        ("shutter", "f4"),
        ("trust", "f4"),
        ("is_given", "?"),
    ]
)


class Motion(Stage):
    """Take the smear out of each frame whose `Timeline.shutter` is not 0.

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
        options: Options,
        any_scale: bool,
        dtype: np.dtype,
        separate_channels: bool = False,
    ) -> None:
        self._is_rgb = shape[1] == 3 and not separate_channels
        self.dtype, self._gain, self._any_scale = dtype, options.strength**0.25, any_scale
        self._size, t = shape[2:], timeline
        columns = t.cuts, t.repeats, t.intervals, t.shutter, t.trust, t.is_given
        self.table = np.rec.fromarrays(columns, _TABLE)
        smear = float(np.percentile(np.maximum(t.smear, t.seen_smear)[t.shutter > 0], 75))
        self.schedules = schedules_for(options.effort, math.prod(self._size), smear)
        # The halo holds so many distinct pictures to each side, with all their repeats.
        firsts = np.append(np.flatnonzero(~t.repeats), shape[0])
        radius = min(max(each.radius for each in self.schedules) + 1, len(firsts) - 1)
        self.halo = int((firsts[radius:] - firsts[:-radius]).max()) - 1, 0, 0

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return self._is_rgb

    def skips(self, span: slice) -> bool:
        rows = self.table[span]
        return min(self._size) < SMALLEST_SIDE or not (rows["shutter"] * rows["trust"]).any()

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        pixels, channels = math.prod(self._size), source.shape[1]
        read = min(self.read_size(chunks)[0], source.shape[0]) * source.dtype.itemsize
        blocks = channels * (read + chunks[0] * (self.dtype or source.dtype).itemsize)
        work = sum(_WORK_BYTES / s.passes[-1].shrink ** 2 + _FRAME_BYTES for s in self.schedules)
        return pixels * (blocks + work * (1 if self._is_rgb else channels))

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        is_new = ~block.table["is_repeat"]
        is_new[0] = True
        firsts, picture_of = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        planes = GridPlanes(pixels.shape[2:], block.yuv, 1)
        # Channels that are not colours may show different things.
        are_bands = not block.yuv and not self._is_rgb
        groups = np.split(pixels, pixels.shape[1] if are_bands else 1, axis=1)
        corrections = [self._corrections(each, firsts, block, planes) for each in groups]
        for number in range(len(pixels))[block.inside[0]]:
            changes = [each(int(picture_of[number])) for each in corrections]
            if not any(changes):
                yield pixels[number]
                continue
            frames = [
                planes.corrected(group[number], change)
                for group, change in zip(groups, changes, strict=True)
            ]
            yield np.concatenate(frames) if are_bands else frames[0]

    def _corrections(
        self, pixels: np.ndarray, firsts: np.ndarray, block: Block, planes: GridPlanes
    ) -> Callable[[int], YuvImage | None]:
        """Return a function from a distinct picture's number to its correction, if it needs one."""
        table = block.table[firsts]

        def white(picture: int) -> float:
            return white_level(brightness(pixels[firsts[picture]], block.yuv))

        def load(picture: int) -> YuvImage:
            loaded = planes.load(pixels[firsts[picture]])
            return loaded * (1 / white(picture)) if self._any_scale else loaded

        runs = [_guarded(load, planes.shape, table, each) for each in self.schedules]

        @lru_cache(1)
        def correction(picture: int) -> YuvImage | None:
            if not table["shutter"][picture] * table["trust"][picture]:
                return None
            gain = self._gain * float(table["trust"][picture]) / len(runs)
            gain *= white(picture) if self._any_scale else 1
            changes = [change for run in runs if (change := run(picture, gain))]
            return sum(changes[1:], changes[0]) if changes else None

        return correction


def _guarded(
    load: YuvImages, shape: tuple[int, ...], table: np.ndarray, schedule: Schedule
) -> Callable[[int, float], YuvImage | None]:
    """Return a function from a picture's number and a gain to one schedule's correction, if any."""

    def turned(picture: YuvImage) -> YuvImage:
        return picture.turned() if schedule.is_turned else picture

    times = [None if each["is_cut"] else float(each["interval"]) for each in table[1:]]
    intervals = list(map(Intervals, [None, *times], [*times, None]))
    run = BlurredFrames(lambda n: turned(load(n)), shape, intervals, schedule, shipped("field"))
    passes: list[Pass] = []
    for settings in schedule.passes:
        earlier = passes[-1].correction if passes else None
        given = table["shutter"], table["is_given"], earlier, shipped("motion")
        passes.append(Pass(run, settings, *given))
    first, last = passes[0], passes[-1]
    unguarded: YuvImages = last.correction
    if schedule.merged:
        unguarded = merged_corrections(run, last, schedule.merged)

    def correction(picture: int, gain: float) -> YuvImage | None:
        # The first pass's smear is at hand without restoring anything.
        share = smeared_share(first.smear(picture), shape[1] / first.shape[1])
        if not share.any():
            return None
        change, operator = unguarded(picture), last.operator(picture)
        share = cv2.resize(share, last.shape[::-1])
        # It takes a neighbour on each side to tell a smear's curve, and a second pass to refine it.
        is_rough = last is first or None in intervals[picture]
        blurred = last.blurred(picture).luma
        share *= plausible_share(operator, blurred, change.luma, first.shape, is_rough)
        return turned(_enlarged(change * (gain * share), shape))

    return correction


def _enlarged(change: YuvImage, shape: tuple[int, ...]) -> YuvImage:
    """Return a correction at the frame's size. Cubic interpolation would soften its luma."""
    if change.luma.shape == shape:
        return change
    luma = cv2.resize(change.luma, (shape[1], shape[0]), interpolation=cv2.INTER_LANCZOS4)
    return YuvImage(luma, resized(change.chroma, (shape[0] // 2, shape[1] // 2)))
