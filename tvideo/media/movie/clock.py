"""Timestamps as a target's container counts them, and where its segments begin."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from tvideo.frames.base import Shape
from tvideo.media.video import Video
from tvideo.runtime.sink import SEGMENT_FRAMES

_FIXED_UNITS = dict.fromkeys(("matroska", "webm", "apng", "webp"), 1000)
_FIXED_UNITS |= {"gif": 100, "mpegts": 90_000}
_FINEST = 1_000_000  # the joiner places segments to the microsecond
_STEADY_RATIO = 1.4  # a clock is steady if its longest step is under this many times its shortest
_SHORTEST_SEGMENT, _USUAL_SEGMENTS = 50, 10
_SEGMENT_PIXELS = 2**31  # a segment may have to wait on disk for its encoder


@dataclass(frozen=True)
class Clock:
    """A target's timestamps. `ticks` has one entry per frame, and one for the end of the last."""

    unit: Fraction
    ticks: np.ndarray
    is_exact: bool

    @cached_property
    def is_steady(self) -> bool:
        """Whether the steps are even enough for B-frames, whose times must rise across joins."""
        steps = np.diff(self.ticks)
        return bool(steps.max() < _STEADY_RATIO * steps.min())

    def seconds(self, start: int, stop: int) -> float:
        """Return the seconds between two frames, rounded to microseconds without drift."""
        first, last = (int(self.ticks[n] - self.ticks[0]) * self.unit for n in (start, stop))
        return (round(last * _FINEST) - round(first * _FINEST)) / _FINEST

    def filters(self, start: int, stop: int) -> list[str]:
        """Return the filters that timestamp the frames of one segment, counting from its first."""
        lookup = _lookup(self.ticks[start:stop] - self.ticks[start], 0)
        return [f"settb={self.unit}", f"setpts='{lookup}'"]


def clock_for(video: Video, origin: float, muxer: str, encoder: str) -> Clock:
    times = np.append(video.times, video.end) - origin
    rate, base = video.info.rate, video.info.time_base
    finest = 65_535 if encoder in ("mpeg4", "libxvid") else _FINEST
    per_second = _FIXED_UNITS.get(muxer)
    if per_second is None:
        counts = [n for n in (base and base.denominator, rate.numerator) if n and n <= finest]
        exact = (n for n in counts if np.abs(times[:-1] * n - np.rint(times[:-1] * n)).max() < 1e-2)
        per_second = next(exact, 90_000 if finest > 90_000 else 60_000)
        # The unit must be fine enough for the durations of the audio and of the last frame.
        while per_second < 10_000:
            per_second *= 2
    unit = 1 / rate if muxer == "avi" else Fraction(1, per_second)
    ticks = np.floor(times / float(unit) + 0.5 + 1e-6).astype(np.int64)
    # Frames never share a tick. Players stretch a GIF's shortest delay to a tenth of a second.
    least = np.arange(len(ticks)) * (2 if muxer == "gif" else 1)
    ticks = np.maximum.accumulate(ticks - least) + least
    return Clock(unit, ticks, bool(np.abs(ticks * float(unit) - times)[:-1].max() < 1e-3))


def _lookup(ticks: np.ndarray, first: int) -> str:
    """Return an ffmpeg expression for `ticks[N - first]`, as a balanced tree of even runs."""
    steps = np.diff(ticks)
    if (steps == steps[:1]).all():
        return f"{ticks[0]}+(N-{first})*{steps[0]}" if len(steps) else str(ticks[0])
    half = len(ticks) // 2
    early, late = _lookup(ticks[:half], first), _lookup(ticks[half:], first + half)
    return f"if(lt(N,{first + half}),{early},{late})"


def segments_of(shape: Shape) -> list[slice]:
    """Return the spans in which a video is encoded.

    They depend only on its shape, so a resumed or distributed job encodes the same segments.
    """
    count, _, height, width = shape
    longest = min(max(_SEGMENT_PIXELS // (height * width), _SHORTEST_SEGMENT), SEGMENT_FRAMES)
    segments = max(min(count // _SHORTEST_SEGMENT, _USUAL_SEGMENTS), math.ceil(count / longest))
    bounds = (number * count // segments for number in range(segments + 1))
    return [slice(start, stop) for start, stop in pairwise(bounds)]
