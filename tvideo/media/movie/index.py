"""Which frames a video file holds and when, found without decoding it wherever that is safe."""

import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tvideo.errors import InputError
from tvideo.media.location import Location
from tvideo.media.movie.header import Header, Track
from tvideo.media.movie.process import DAMAGED, Ffmpeg, FfmpegError, run

SHOW = "showinfo=checksum=0"
NO_TIME = -(2**63)
_FRAME = re.compile(
    r"n: *\d+ pts: *(-?\d+|NOPTS) .*? fmt:(\w+) (?:cl:(\w+) )?sar:(\d+)/(\d+) s:(\d+)x(\d+) "
    r"i:(\w) iskey:(\d)"
)
_CUT_OFF = re.compile(r"partial file|ended prematurely|Truncating packet|Packet corrupt")
_DISORDER = re.compile(r"Non-monoton|Invalid DTS|unset")
_KEY, _HIDDEN = 1, 4  # a packet's flags; an edit list hides packets
# In these a packet is one frame, or the first frames show that it is not.
_PLAIN_CODECS = re.compile(
    r"h264|hevc|av1|vp9|mpeg[12]video|prores|dnxhd|ffv1|mjpeg|rawvideo|v210|dvvideo|png|qtrle"
    r"|huffyuv|ffvhuff|utvideo|cfhd|jpeg2000"
)
_TIMED_CONTAINERS = {"mov", "matroska", "mpegts", "flv", "mxf", "nut", "ivf", "avi", "dv"}
_TIMED_CONTAINERS |= {"yuv4mpegpipe"}
_CHEAP_PIXELS = 4e7  # decoded in a fraction of a second
_FIRST_FRAMES = 8


class Shown(NamedTuple):
    """A decoded frame, as the showinfo filter tells it."""

    tick: int
    size: tuple[int, int]
    is_key: bool
    pixel_format: str
    chroma_location: str | None
    aspect: Fraction
    scan: str


def parse_frame(text: str) -> Shown | None:
    if not (m := _FRAME.match(text)):
        return None
    aspect = Fraction(int(m[4]), int(m[5])) if int(m[4]) and int(m[5]) else Fraction(1)
    tick = NO_TIME if m[1] == "NOPTS" else int(m[1])
    return Shown(tick, (int(m[7]), int(m[6])), m[9] == "1", m[2], m[3], aspect, m[8])


def size_change(location: Location, first: Sequence[int], then: Sequence[int]) -> InputError:
    return InputError(
        f"{location} changes size from {first[1]}x{first[0]} to {then[1]}x{then[0]} part of the "
        "way through; split it there, or scale it to one size."
    )


def damaged(location: Location, cause: object) -> InputError:
    return InputError(
        f"{location} is cut off or damaged ({cause}); get a whole copy, "
        "or save what is readable as a new file with ffmpeg."
    )


@dataclass
class Packets:
    time_base: Fraction
    ticks: np.ndarray  # of those that are shown, in display order
    keys: np.ndarray
    last_duration: int
    size: int
    orderly: bool


@dataclass
class Decoded:
    """What a pass of the decoder saw."""

    first: list[Shown] = field(default_factory=list)
    ticks: array = field(default_factory=lambda: array("q"))
    sizes: dict[tuple[int, int], None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # all that was said about the first frame
    damage: str | None = None

    def listen(self, level: str, text: str) -> None:
        if shown := parse_frame(text):
            self.ticks.append(shown.tick)
            self.sizes[shown.size] = None
            if len(self.first) < _FIRST_FRAMES:
                self.first.append(shown)
        elif level != "info" and DAMAGED.search(text):
            if self.ticks or "corrupt" in text:  # a recording may begin between key frames
                self.damage = text
        elif len(self.ticks) <= 1 and len(self.notes) < 1000:
            self.notes.append(text)


@dataclass
class Index:
    """`ticks` has an entry for each frame. Only with `seekable` do they identify the frames."""

    ticks: np.ndarray
    seekable: bool
    packets: Packets
    opening: Decoded


def input_options(track: Track) -> list[str]:
    # A container's clean aperture is not applied: those pixels belong to the video too.
    options = ["-copyts", "-apply_cropping", "codec"]
    if track.codec in ("vp8", "vp9") and track.find(r"(?i)(alpha_mode *: 1)"):
        options += ["-c:v", "libvpx-vp9" if track.codec == "vp9" else "libvpx"]  # these read alpha
    return options


def build_index(name: str, location: Location, header: Header, track: Track) -> Index:
    def decode(before: Sequence[object] = (), after: Sequence[object] = ()) -> Decoded:
        seen = Decoded()
        source = [*input_options(track), *before, "-i", name, "-map", f"0:{track.index}", *after]
        try:
            run([*source, "-vf", SHOW, "-fps_mode", "passthrough", "-f", "null", "-"], seen.listen)
        except FfmpegError as error:
            seen.damage = str(error)
        return seen

    packets = _list_packets(name, location, header, track)
    area = np.prod([int(side) for side in (track.find(r", (\d+x\d+)") or "1x1").split("x")])
    plain = _PLAIN_CODECS.fullmatch(track.codec) and header.container in _TIMED_CONTAINERS
    if plain and packets.orderly and len(packets.ticks) * area > _CHEAP_PIXELS:
        opening = decode(after=["-frames:v", _FIRST_FRAMES])
        # Frames that lean on pictures from before the file's start are never shown.
        ticks = packets.ticks[packets.ticks >= (opening.ticks[0] if opening.ticks else 0)]
        if opening.ticks and np.array_equal(ticks[: len(opening.ticks)], opening.ticks):
            last = float(packets.keys[-1] * packets.time_base)
            ending: list[object] = ["-seek_timestamp", 1, "-noaccurate_seek", "-ss"]
            if header.container in ("mov", "matroska"):  # their demuxers notice a cut
                few = len(packets.keys) * area < 2 * _CHEAP_PIXELS
                later = decode(["-discard", "nokey", *([] if few else [*ending, last])])
            else:
                later = decode([*ending, last - 1])
                if later.damage or (later.ticks and later.ticks[-1] != ticks[-1]):
                    later = _second_look(decode([*ending, last - 12]), location, ticks)
            _check_sizes(location, opening.sizes | later.sizes)
            return Index(ticks, True, packets, opening)
    whole = decode()
    _check_sizes(location, whole.sizes)
    if whole.damage or not whole.ticks:
        raise damaged(location, whole.damage or "no frame can be decoded")
    ticks = np.array(whole.ticks)
    rising = ticks.min() > NO_TIME and (np.diff(ticks) > 0).all()
    listed = packets.orderly and np.isin(ticks, packets.ticks).all()
    seekable = bool(rising and listed and header.container in _TIMED_CONTAINERS)
    return Index(ticks, seekable, packets, whole)


def _second_look(ending: Decoded, location: Location, ticks: np.ndarray) -> Decoded:
    """Landing between key frames upsets a decoder, so only trouble near the end counts."""
    count = min(len(ending.ticks), 3)
    if count and not np.array_equal(ending.ticks[-count:], ticks[-count:]):
        raise damaged(location, "its last frames cannot be decoded")
    if ending.damage and "corrupt" in ending.damage:
        raise damaged(location, "its last frames are incomplete")
    return ending


def _check_sizes(location: Location, sizes: dict[tuple[int, int], None]) -> None:
    if len(sizes) > 1:
        raise size_change(location, *list(sizes)[:2])


def _list_packets(name: str, location: Location, header: Header, track: Track) -> Packets:
    log = Counter[str]()  # of the signs of trouble

    def listen(level: str, text: str) -> None:
        if level != "info" and (match := _CUT_OFF.search(text) or _DISORDER.search(text)):
            log[match[0]] += 1

    arguments = ["-copyts", "-i", name, "-map", f"0:{track.index}", "-c", "copy"]
    with Ffmpeg([*arguments, "-f", "framecrc", "-flush_packets", 0, "-"], listen) as process:
        lines = io.BufferedReader(process.stdout)
        packets = _parse_packets(lines)
        try:
            process.wait()
        except FfmpegError:
            packets.orderly = False
    if header.container == "mpegts":  # said wherever two recordings were joined
        del log["Packet corrupt"]
    for sign in log:
        if _CUT_OFF.search(sign):
            raise damaged(location, sign.lower())
        packets.orderly = False
    return packets


def _parse_packets(lines: Iterable[bytes]) -> Packets:
    ticks, keys, size = array("q"), array("q"), 0
    time_base, last = Fraction(1, 25), (NO_TIME, 0)
    for line in lines:
        if line.startswith(b"#tb"):
            time_base = Fraction(line.split()[-1].decode())
        elif not line.startswith(b"#"):
            _, _, tick, duration, length, _, *more = line.split(b",")
            flags = int(more[0][3:], 16) if more and more[0].startswith(b" F=") else _KEY
            size += int(length)
            if flags & _KEY:
                keys.append(int(tick))
            if not flags & _HIDDEN:
                ticks.append(int(tick))
                last = max(last, (int(tick), int(duration)))
    shown = np.sort(ticks)
    orderly = len(shown) and len(keys) and shown[0] > NO_TIME and (np.diff(shown) > 0).all()
    return Packets(time_base, shown, np.sort(keys), last[1], size, bool(orderly))
