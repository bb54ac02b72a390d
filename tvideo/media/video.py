"""An opened video: its pixels, its timestamps, and what is needed to write it again."""

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, Self, get_type_hints

import numpy as np

from tvideo.errors import InputError, redact
from tvideo.frames.base import Frames, middle
from tvideo.media.labels import Labels
from tvideo.plain import parsed

DEFAULT_RATE = Fraction(25)
_OVERSHOOT = 0.5  # restoring a picture overshoots the range 0 to 1 by less than this
_SAMPLED_SIDE = 1024


@dataclass(frozen=True)
class Stream:
    """A stream other than the picture, such as audio or subtitles.

    Attributes
    ----------
    index
        Its place in the carrier file.
    shifts
        Where the carrier's clock is broken: seconds to add, from each byte position on.
    edits
        The numbers of the packets at which an edit list begins and stops hiding it, in turn.
    """

    index: int
    kind: Literal["audio", "subtitle", "cover", "attachment", "video", "data"]
    codec: str
    channels: int = 0
    shifts: tuple[tuple[int, float], ...] = ()
    edits: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{'cover art' if self.kind == 'cover' else self.kind} stream ({self.codec})"


@dataclass(frozen=True)
class VideoInfo:
    """All that is needed to write a video again, apart from its pixels and timestamps.

    Colour tags and formats are spelled as ffmpeg spells them; None means untagged or unknown.

    Attributes
    ----------
    rate, time_base
        Nominal frames a second, and the unit in which the source counted time.
    timeline
        In the whole source: when its first frame starts, and its last starts and ends.
    origin
        The time that a player shows as zero. Broadcast streams start at any clock reading.
    aspect
        A pixel's width over its height.
    depth
        Bits a sample in the source. None for a float array, which does not say.
    used_bits
        How many of a 16-bit sample's low bits a camera filled, if the source says that not all.
    has_alpha
        Whether the last channel is alpha.
    separate_channels
        Whether the channels lie along a named axis that is not colour, such as cameras or bands.
    interlaced
        The field that comes first, or None for whole frames.
    axes
        The layout of the bare array or picture it came from, in the letters t, c, y and x.
    bit_rate
        The bit rate of the picture alone, in bits per second.
    loops
        How often an animation repeats: 0 is for ever, and -1 is not at all.
    carrier
        The file that holds `streams`, `chapters` and `tags`.
    source
        The path or URL it was opened from.
    left_behind
        The names of the source's features that no target can keep.
    """

    rate: Fraction = DEFAULT_RATE
    time_base: Fraction | None = None
    timeline: tuple[float, float, float] | None = None
    origin: float = 0.0

    aspect: Fraction = Fraction(1)
    depth: int | None = None
    used_bits: int | None = None
    has_alpha: bool = False
    is_cmyk: bool = False
    separate_channels: bool = False
    interlaced: Literal["tff", "bff"] | None = None
    axes: str | None = None

    matrix: str | None = None
    range: str | None = None
    primaries: str | None = None
    transfer: str | None = None
    chroma_location: str | None = None
    mastering_display: str | None = None
    content_light: str | None = None
    icc_profile: str | None = None  # base64
    exif: str | None = None  # base64
    xmp: str | None = None  # base64
    png_chunks: str | None = None  # base64: gamma, primaries, profile and resolution
    tiff: dict[str, Any] = field(default_factory=dict)  # resolution, calibration and layout

    container: str | None = None
    codec: str | None = None
    pixel_format: str | None = None
    bit_rate: float | None = None
    loops: int | None = None

    streams: tuple[Stream, ...] = ()
    chapters: int = 0
    tags: dict[str, str] = field(default_factory=dict)
    picture_tags: dict[str, str] = field(default_factory=dict)
    carrier: str | None = field(default=None, repr=False)
    source: str | None = field(default=None, repr=False)
    left_behind: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain JSON values, without credentials."""
        values = {name: value for name, value in asdict(self).items() if value is not None}
        for name, value in values.items():
            if isinstance(value, Fraction):
                values[name] = str(value)
            elif isinstance(value, tuple):
                values[name] = list(value)
            elif name in ("carrier", "source"):
                values[name] = redact(value)
        for stream in values["streams"]:
            if shifts := stream.pop("shifts"):
                stream["shifts"] = [list(shift) for shift in shifts]
            if edits := stream.pop("edits"):
                stream["edits"] = list(edits)
        return values

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        """Rebuild the info from `to_json`'s values, checking each since they come from a file."""
        known = {}
        for name, kind in get_type_hints(cls).items():
            if (value := values.get(name)) is not None:
                try:
                    known[name] = parsed(value, kind)
                    if name in _ALLOWED and not _ALLOWED[name](known[name]):
                        raise ValueError
                except (TypeError, ValueError, ArithmeticError):
                    raise InputError(
                        f"The source's tvideo attribute gives {name} as {value!r:.60}, which it "
                        "cannot be; correct or remove that entry."
                    ) from None
        return cls(**known)

    @property
    def notes(self) -> list[str]:
        """Name the embedded metadata that only picture files can hold."""
        named = {"ICC profile": self.icc_profile, "EXIF tags": self.exif, "XMP": self.xmp}
        return [name for name, content in named.items() if content]

    def without_extras(self) -> Self:
        return replace(self, streams=(), chapters=0, tags={}, carrier=None)


_WORD = re.compile(r"[\w-]+", re.ASCII).fullmatch
_ALLOWED: dict[str, Callable[[Any], object]] = {
    **dict.fromkeys(("rate", "time_base", "aspect"), lambda ratio: ratio > 0),
    **dict.fromkeys(("matrix", "primaries", "transfer", "chroma_location"), _WORD),
    "range": ("tv", "pc").__contains__,
    "depth": range(1, 65).__contains__,
    "used_bits": range(9, 16).__contains__,
    "loops": range(-1, 2**16).__contains__,
    "mastering_display": re.compile(r"((G|B|R|WP|L)\(\d+,\d+\)){5}").fullmatch,
    "content_light": re.compile(r"\d+,\d+").fullmatch,
    "streams": lambda streams: all(s.index >= 0 and _WORD(s.codec) for s in streams),
}


@dataclass(frozen=True, eq=False)
class Video:
    """An opened source, or a result made from one.

    Attributes
    ----------
    frames
        (time, channel, y, x), as displayed. Integers use the full range of their type.
    times
        When each frame is shown, in seconds on the source's clock.
    fingerprint
        Changes when the source's content does. None for an array, whose work is never resumed.
    labels
        The coordinates and attributes of a store or labelled array.
    """

    frames: Frames
    times: np.ndarray
    info: VideoInfo
    fingerprint: str | None
    labels: Labels = field(default_factory=Labels)

    @property
    def end(self) -> float:
        """The time at which the last frame stops being shown."""
        last, timeline = float(self.times[-1]), self.info.timeline
        if timeline and abs(last - timeline[1]) < 1e-6:
            return timeline[2]
        return last + float(1 / self.info.rate)

    @property
    def colours(self) -> int:
        """The number of channels that are not alpha."""
        return self.frames.shape[1] - self.info.has_alpha

    @property
    def has_separate_channels(self) -> bool:
        """Whether there are several channels that are not known to be colours of one picture."""
        info = self.info
        is_hyperstack = bool(info.tiff.keys() & {"ome", "imagej"}) and not info.tiff.get("rgb")
        is_colour = self.colours in (3, 4) and not (info.separate_channels or is_hyperstack)
        return self.colours > 1 and not is_colour

    @property
    def has_variable_rate(self) -> bool:
        """Whether frame durations differ by more than rounding to milliseconds explains."""
        return len(self.times) > 2 and bool(np.ptp(np.diff(self.times)) > 1.001e-3)

    def sample(self) -> np.ndarray:
        """Read the colours at the centre of the middle frame, as (channel, y, x)."""
        count, _, *size = self.frames.shape
        y, x = (middle(length, _SAMPLED_SIDE) for length in size)
        (still,) = self.frames.stills([count // 2], (y, x))
        return still.compute().reshape(-1, y.stop - y.start, x.stop - x.start)[: self.colours]

    @cached_property
    def is_measurement(self) -> bool:
        """Whether it looks like an instrument's data, rather than a photograph or footage.

        A store answers as its source did. Only floats of unknown origin are read to find out.
        """
        info, depth = self.info, self.info.depth
        is_astronomical = info.codec == "fits" or info.container == "ser"
        if is_astronomical or info.tiff.keys() & {"ome", "imagej"}:
            return True
        if self.has_separate_channels:
            return True
        if depth is None:
            try:
                return bool(off_scale(self.sample()).any())
            except InputError:  # such as NaN for missing data, which reading the frames reports
                return True
        is_stack = info.container == "pictures" or len(info.tiff.get("axes", "")) > 2
        is_plain_grey = self.colours == 1 and not (info.icc_profile or info.exif or info.has_alpha)
        return depth > 16 or (is_plain_grey and (depth > 8 or (info.codec == "tiff" and is_stack)))


def off_scale(values: np.ndarray) -> np.ndarray:
    """Return a mask of the floats that lie too far outside 0 to 1 to be a picture's."""
    return np.abs(values - 0.5) > 0.5 + _OVERSHOOT


def regular_times(count: int, rate: Fraction) -> np.ndarray:
    return np.arange(count) * float(rate.denominator) / rate.numerator


def nearest_rate(per_second: float) -> Fraction:
    """Return the fraction that a rounded rate stands for, such as 30000/1001 for 29.97."""
    television = Fraction(round(per_second * 1.001) * 1000, 1001)
    if abs(television - per_second) < 2e-4 * per_second:
        return television
    if per_second < 1:
        return 1 / Fraction(1 / per_second).limit_denominator(1000)
    return Fraction(per_second).limit_denominator(1000)


def describe(video: Video) -> dict[str, Any]:
    """Return the facts about a video, ready for JSON."""
    count, channels, height, width = video.frames.shape
    info = video.info
    named = "container codec pixel_format bit_rate has_alpha interlaced"
    return {
        "frames": count,
        "width": width,
        "height": height,
        "channels": channels,
        "dtype": str(video.frames.dtype),
        "bit_depth": info.depth,
        "fps": float(info.rate),
        "rate": str(info.rate),
        "is_measurement": video.is_measurement,
        "variable_rate": video.has_variable_rate,
        "duration": round(video.end - float(video.times[0]), 6),
        "pixel_aspect": str(info.aspect),
        **{name: getattr(info, name) for name in named.split()},
        **{f"colour_{n}": getattr(info, n) for n in ("matrix", "range", "primaries", "transfer")},
        "audio": [stream.codec for stream in info.streams if stream.kind == "audio"],
        "subtitles": [stream.codec for stream in info.streams if stream.kind == "subtitle"],
        "chapters": info.chapters,
        "tags": dict(info.tags),
    }
