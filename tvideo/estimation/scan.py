"""A few numbers for every frame of a video: how it differs from the last, and how it is blurred."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from tvideo.estimation import blending, echo, focus
from tvideo.estimation.bars import find_bars
from tvideo.estimation.field.features import SMALLEST_SIDE, FieldInputs, FrameStatistics, Neighbour
from tvideo.estimation.field.reading import MOST_PIXELS, read_field
from tvideo.estimation.field.summary import SUMMARY, summary_of
from tvideo.estimation.flow import halved, optical_flow, resized, stays_inside, warped
from tvideo.estimation.interlacing import field_differences, reduced_fields
from tvideo.frames.base import Frames, Shape, Tile, within
from tvideo.frames.luma import brightness, white_level
from tvideo.frames.stage import Block, Input, Stage, Staged
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.networks import shipped
from tvideo.options import Chunks

_FLOW_PIXELS = 240 * 135
_WORK_BYTES = 28  # for each pixel of a frame
_LEVELS = 5
# A frame with these pixels that moves faster than the first speed is read at half the size. That
# reading stands if it is as fast as the second speed, or if this share of it is plainly smeared.
_LARGE_PIXELS, _SPEEDS, _MOSTLY_SMEARED = 2**17, (6, 14), 0.5
_FIELD_BYTES = 110  # for each pixel that the field is read from
CUT_MISMATCH = 0.4
REPEAT_CHANGE = 0.12  # of the change at a neighbouring frame
_BRIGHTEST = 100  # times white; a stray value beyond this would overflow a record's float16

RECORD = np.dtype(
    [
        ("bars", "f4", 4),  # see `bars.find_bars`
        ("fields", "f4", 3),  # see `interlacing.field_differences`
        ("mismatch", "f2"),  # 1 less the correlation with the last frame, moved along the flow
        ("change", "f2"),  # the greatest local difference from the last frame, on the pixel scale
        ("fade", "f2"),  # the change of brightness, as a share of the way to black or to white
        ("step", "f2"),  # pixels moved since the last frame, by the faster parts of the picture
        ("speed", "f2"),  # the same for the velocity, in pixels a frame period
        ("echo", "f2", len(echo.SHUTTERS)),  # with the next, from `echo.echoes`
        ("echo_weight", "f2"),
        ("has_field", "?"),  # whether the blur field was read in this frame
        ("field", SUMMARY),
        ("samples", "f2", blending.SAMPLES),  # see `blending.samples_of`
        ("detail", "f2", focus.DETAIL_SHAPE),  # see `focus.detail_change`
    ]
)


class Scan(Stage):
    """From frames to one `RECORD` for each, as a video of one pixel.

    Parameters
    ----------
    times
        Of the frames, in frame periods.
    yuv
        The format of the source, if that is packed planar YUV.
    any_scale
        Whether values may lie far from the range 0 to 1, as counts do.
    measures_blur
        If not, only what tells the cuts, the bars and the scan type is recorded.
    """

    name, dtype, halo = "scan", RECORD, (1, 0, 0)

    def __init__(
        self,
        source: Frames,
        times: np.ndarray,
        yuv: YuvFormat | None,
        any_scale: bool,
        measures_blur: bool = True,
    ) -> None:
        self.table, self._yuv, self._any_scale = timetable(times), yuv, any_scale
        self._size, self._measures_blur = source.shape[2:], measures_blur

    def shape(self, source: Shape) -> Shape:
        return source[0], 1, 1, 1

    def read_size(self, chunks: Chunks) -> Chunks:
        return chunks[0] + 2, *self._size

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        block = math.prod(self.read_size(chunks)) * source.shape[1] * source.dtype.itemsize
        pixels = math.prod(self._size) * (SIDE**2 if self._yuv else 1)
        return block + _WORK_BYTES * pixels + _FIELD_BYTES * min(pixels, MOST_PIXELS)

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        source = frames.source
        return [Input(source, self.read_span(span, source.shape[0]), source.whole_frame)]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        lumas = (brightness(frame, self._yuv) for frame in pixels)
        if self._any_scale:
            lumas = (luma / white_level(luma) for luma in lumas)
        if pixels.dtype.kind == "f":
            lumas = (luma.clip(-_BRIGHTEST, _BRIGHTEST) for luma in lumas)
        wanted = within(block.span, block.read_span)
        for record in records(lumas, wanted, block.table, self._measures_blur):
            yield record.reshape(1, 1, 1)


def timetable(times: np.ndarray) -> np.ndarray:
    """Return each frame's time, and whether its blur field is to be read, which takes a while."""
    count = len(times)
    stride = 1 if count <= 8 else 3 if count <= 48 else 5  # odd, so as not to follow a cadence
    is_read = np.arange(count) % stride == stride // 2
    return np.rec.fromarrays([times, is_read], [("time", "f8"), ("is_read", "?")])


class _Frame:
    """A frame's Gaussian pyramid, and what is taken from it more than once."""

    def __init__(self, luma: np.ndarray) -> None:
        self.pyramid = [luma]
        while len(self.pyramid) < _LEVELS:
            self.pyramid.append(cv2.pyrDown(self.pyramid[-1]))
        scale = min(math.sqrt(_FLOW_PIXELS / luma.size), 1)
        shape = tuple(math.ceil(side * scale) for side in luma.shape)
        self.small = resized(self.pyramid[min(int(-math.log2(scale)), _LEVELS - 1)], shape)
        self.flow_unit = np.divide(luma.shape, shape, dtype=np.float32)[::-1]

    def shrunk(self, level: int) -> np.ndarray:
        """Return the frame halved `level` times by averaging, which keeps it sharp."""
        luma = self.pyramid[0]
        for _ in range(level):
            luma = halved(luma) if min(luma.shape) > 1 else luma
        return luma

    @cached_property
    def bands(self) -> np.ndarray:
        return focus.band_energies(self.pyramid)

    @cached_property
    def outlines(self) -> np.ndarray:
        return cv2.blur(self.small, (3, 3)) - cv2.blur(self.small, (15, 15))


@dataclass
class _Pair:
    """A frame and the one before it. `flow` leads from the later to the earlier."""

    earlier: _Frame
    later: _Frame

    def __post_init__(self) -> None:
        self.flow = optical_flow(self.later.small, self.earlier.small, quick=True)
        inside = stays_inside(self.flow)
        seen = inside / max(float(inside.sum()), 1)
        levels = (
            np.vdot(self.later.small, seen),
            np.vdot(warped(self.earlier.small, self.flow), seen),
        )
        self.fade = np.ptp(levels) / max(min(max(levels), 1 - min(levels)), 0.02)
        now, then = self.later.outlines * inside, warped(self.earlier.outlines, self.flow) * inside
        faint = now.size * (0.25 / 255) ** 2  # blank frames are alike, and unlike any picture
        agreement = np.vdot(now, then) + faint
        self.mismatch = 1 - agreement / math.sqrt(
            (np.vdot(now, now) + faint) * (np.vdot(then, then) + faint)
        )
        self.change = float(np.abs(cv2.blur(self.later.small - self.earlier.small, (9, 9))).max())

    @cached_property
    def forward(self) -> np.ndarray:
        """The flow from the earlier frame to the later."""
        return optical_flow(self.earlier.small, self.later.small, quick=True)


class _Boxed:
    """A whole frame, and the views of it without bars that it and its neighbours have asked for."""

    def __init__(self, luma: np.ndarray) -> None:
        self._luma, self.bars, self.fields = luma, find_bars(luma), reduced_fields(luma)
        self._frames: dict[tuple[int, ...], _Frame] = {}
        self._pairs: dict[tuple[int, ...], _Pair] = {}

    def inside(self, bars: tuple[int, ...]) -> _Frame:
        if bars not in self._frames:
            (top, bottom, left, right), (height, width) = bars, self._luma.shape
            picture = self._luma[top : height - bottom, left : width - right]
            self._frames[bars] = _Frame(np.ascontiguousarray(picture))
        return self._frames[bars]

    def paired(self, later: "_Boxed", bars: tuple[int, ...]) -> _Pair:
        if bars not in self._pairs:
            self._pairs[bars] = _Pair(self.inside(bars), later.inside(bars))
        return self._pairs[bars]


def records(
    lumas: Iterable[np.ndarray], wanted: slice, table: np.ndarray, measures_blur: bool = True
) -> Iterator[np.ndarray]:
    """Yield a `RECORD` for each `wanted` frame, from it and its two neighbours alone.

    `lumas` are float32 on the pixel scale, and `table` is their part of a `timetable`.
    """
    frames = map(_Boxed, lumas)
    last, frame = None, next(frames)
    for number in range(wanted.stop):
        following = next(frames, None)
        if number >= wanted.start:
            # The edge of a bar looks the same in any two frames, and so would hide a cut.
            widest = np.fmax.reduce([each.bars for each in (last, frame, following) if each])
            bars = tuple(np.nan_to_num(widest).astype(int).tolist())
            before = last.paired(frame, bars) if last else None
            after = frame.paired(following, bars) if following else None
            intervals = np.diff(table["time"][max(number - 1, 0) : number + 2])
            record = np.zeros((), RECORD)
            if measures_blur:
                is_read = table["is_read"][number]
                record = _record(frame.inside(bars), before, after, intervals, is_read)
            elif before:
                record["mismatch"] = before.mismatch
            record["bars"] = frame.bars
            record["fields"] = field_differences(last.fields if last else None, frame.fields)
            yield record
        last, frame = frame, following or frame


def _record(
    frame: _Frame, before: _Pair | None, after: _Pair | None, intervals: np.ndarray, is_read: bool
) -> np.ndarray:
    record = np.zeros((), RECORD)
    record["samples"] = blending.samples_of(frame.small)
    pairs = [pair for pair in (before, after) if pair]
    if before:
        record["mismatch"], record["change"] = before.mismatch, before.change
        record["fade"] = before.fade
        record["step"] = np.percentile(
            np.linalg.norm(before.flow[::4, ::4] * frame.flow_unit, axis=2), 75
        )
        record["detail"] = focus.detail_change(before.earlier.bands, frame.bands, before.flow)
    # A cut or a repeated frame on one side leaves the other to tell the velocity.
    usable = [
        (pair, max(float(interval), 0.1))
        for pair, interval in zip(pairs, intervals, strict=True)
        if pair.mismatch < CUT_MISMATCH
        and pair.change > REPEAT_CHANGE * max(p.change for p in pairs)
    ]
    if usable:
        velocities = [
            (pair.flow if pair is before else warped(pair.flow, -pair.flow))
            * (frame.flow_unit / interval)
            for pair, interval in usable
        ]
        ends = velocities[0], velocities[-1]
        mean = (ends[0][::4, ::4] + ends[1][::4, ::4]) / 2
        record["speed"] = np.percentile(np.linalg.norm(mean, axis=2), 75)
        record["echo"], record["echo_weight"] = echo.echoes(frame.pyramid, frame.small, *ends)
    if is_read and min(frame.pyramid[0].shape) >= SMALLEST_SIDE:
        record["has_field"], record["field"] = True, _field(frame, usable, float(record["speed"]))
    return record


def _field(frame: _Frame, pairs: list[tuple[_Pair, float]], speed: float) -> np.ndarray:
    """Return the summary of a frame's blur field, given its pairs with their intervals."""
    sizes = [level.size for level in frame.pyramid]
    level = min(sum(size > MOST_PIXELS for size in sizes), _LEVELS - 2)
    if speed > _SPEEDS[0] * 2**level and sizes[level] > _LARGE_PIXELS:
        rough = _summary(frame, pairs, level + 1)
        if speed > _SPEEDS[1] * 2**level or rough["smeared"] > _MOSTLY_SMEARED:
            return rough
    return _summary(frame, pairs, level)


def _summary(frame: _Frame, pairs: list[tuple[_Pair, float]], level: int) -> np.ndarray:
    """Return the summary of the blur field of a frame that is halved `level` times."""
    before = after = None
    for pair, interval in pairs:
        if pair.later is frame:
            before = Neighbour(FrameStatistics(pair.earlier.shrunk(level)), pair.flow, -interval)
        else:
            after = Neighbour(FrameStatistics(pair.later.shrunk(level)), pair.forward, interval)
    inputs = FieldInputs(FrameStatistics(frame.shrunk(level)), before, after)
    return summary_of(read_field(inputs, shipped("field")).scaled(2**level))
