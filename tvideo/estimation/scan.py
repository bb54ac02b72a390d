"""A few numbers for every frame of a video: how it differs from the last, and how it is blurred."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from tvideo.estimation import focus, shutter
from tvideo.estimation.bars import find_bars
from tvideo.estimation.flow import optical_flow, resized, stays_inside, warped
from tvideo.estimation.interlacing import field_differences, reduced_fields
from tvideo.frames.base import Frames, Shape, Tile, within
from tvideo.frames.luma import brightness, white_level
from tvideo.frames.stage import Block, Input, Stage, Staged
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.options import Chunks

_FLOW_PIXELS = 240 * 135
_WORK_BYTES = 28  # for each pixel of a frame
_LEVELS = 5
CUT_MISMATCH = 0.4
REPEAT_CHANGE = 0.12  # of the change at a neighbouring frame

RECORD = np.dtype(
    [
        ("bars", "f4", 4),  # see `bars.find_bars`
        ("fields", "f4", 3),  # see `interlacing.field_differences`
        ("mismatch", "f2"),  # 1 less the correlation with the last frame, moved along the flow
        ("change", "f2"),  # the greatest local difference from the last frame, on the pixel scale
        ("fade", "f2"),  # the change of brightness, as a share of the way to black or to white
        ("step", "f2"),  # pixels moved since the last frame, by the faster parts of the picture
        ("speed", "f2"),  # the same for the velocity, in pixels a frame period
        ("direction", "f2", 2),  # the mean of its square as a complex number, over its length
        ("echo", "f2", len(shutter.SHUTTERS)),  # with the next, from `shutter.echoes`
        ("echo_weight", "f2"),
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
        self.table, self._yuv, self._any_scale = times, yuv, any_scale
        self._size, self._measures_blur = source.shape[2:], measures_blur

    def shape(self, source: Shape) -> Shape:
        return source[0], 1, 1, 1

    def read_size(self, chunks: Chunks) -> Chunks:
        return chunks[0] + 2, *self._size

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        block = math.prod(self.read_size(chunks)) * source.shape[1] * source.dtype.itemsize
        return block + _WORK_BYTES * math.prod(self._size) * (SIDE**2 if self._yuv else 1)

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        source = frames.source
        return [Input(source, self.read_span(span, source.shape[0]), source.whole_frame)]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        lumas = (brightness(frame, self._yuv) for frame in pixels)
        if self._any_scale:
            lumas = (luma / white_level(luma) for luma in lumas)
        wanted = within(block.span, block.read_span)
        for record in records(lumas, wanted, block.table, self._measures_blur):
            yield record.reshape(1, 1, 1)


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
    lumas: Iterable[np.ndarray], wanted: slice, times: np.ndarray, measures_blur: bool = True
) -> Iterator[np.ndarray]:
    """Yield a `RECORD` for each `wanted` frame, from it and its two neighbours alone.

    `lumas` are float32 on the pixel scale, and `times` are theirs in frame periods.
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
            intervals = np.diff(times[max(number - 1, 0) : number + 2])
            record = np.zeros((), RECORD)
            if measures_blur:
                record = _record(frame.inside(bars), before, after, intervals)
            elif before:
                record["mismatch"] = before.mismatch
            record["bars"] = frame.bars
            record["fields"] = field_differences(last.fields if last else None, frame.fields)
            yield record
        last, frame = frame, following or frame


def _record(
    frame: _Frame, before: _Pair | None, after: _Pair | None, intervals: np.ndarray
) -> np.ndarray:
    record = np.zeros((), RECORD)
    pairs = [pair for pair in (before, after) if pair]
    velocities = [before.flow] if before else []
    if before:
        record["mismatch"], record["change"] = before.mismatch, before.change
        record["fade"] = before.fade
        record["step"] = np.percentile(
            np.linalg.norm(before.flow[::4, ::4] * frame.flow_unit, axis=2), 75
        )
        record["detail"] = focus.detail_change(before.earlier.bands, frame.bands, before.flow)
    if after:
        velocities.append(warped(after.flow, -after.flow))  # on this frame's grid
    # A cut or a repeated frame on one side leaves the other to tell the velocity.
    usable = [
        velocity * (frame.flow_unit / max(float(interval), 0.1))
        for velocity, interval, pair in zip(velocities, intervals, pairs, strict=True)
        if pair.mismatch < CUT_MISMATCH
        and pair.change > REPEAT_CHANGE * max(p.change for p in pairs)
    ]
    if usable:
        some = (usable[0][::4, ::4] + usable[-1][::4, ::4]) @ np.array([0.5, -0.5j])
        record["speed"] = np.percentile(np.abs(some), 75)
        direction = np.mean(some**2 / (np.abs(some) + 1e-6))
        record["direction"] = direction.real, direction.imag
        record["echo"], record["echo_weight"] = shutter.echoes(
            frame.pyramid, frame.small, usable[0], usable[-1]
        )
    return record
