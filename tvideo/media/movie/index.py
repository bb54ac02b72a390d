"""Which frames a video file holds and when, found without decoding it wherever that is safe."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from numpy.lib.stride_tricks import sliding_window_view

from tvideo.errors import InputError
from tvideo.media.movie.header import open_container
from tvideo.media.movie.packets import NO_TIME, Listing, Packets, demux
from tvideo.media.movie.picture import FrameFormat, describe_picture, format_of
from tvideo.media.movie.process import threads
from tvideo.storage.location import Location

# In these codecs a packet is one frame, unless the first frames show otherwise.
PLAIN_CODECS = re.compile(
    r"h264|hevc|av1|vp9|mpeg[12]video|prores|dnxhd|ffv1|mjpeg|rawvideo|v210|dvvideo|png|qtrle"
    r"|huffyuv|ffvhuff|utvideo|cfhd|jpeg2000"
)
# These decoders conceal damage without marking the frame, unless told to refuse it.
QUIET_CODECS = ("mjpeg",)
INDEXED_CONTAINERS = ("mov", "matroska")  # these seek to key frames by themselves
_TIMED_CONTAINERS = {*INDEXED_CONTAINERS, "mpegts", "flv", "mxf", "nut", "ivf", "avi", "dv"}
_TIMED_CONTAINERS |= {"yuv4mpegpipe"}
_CHEAP_PIXELS = 4e7  # a video of this many pixels decodes in a fraction of a second
_MOST_FALLING = 0.2  # stored timestamps are not used if this fraction of them go backwards
_LONG_STEP, _SHORT_STEP, _EVEN_WITHIN = 1.5, 0.55, 0.1  # as multiples of the usual step
FIRST_FRAMES = 8
_REORDER = 16  # the furthest that a codec moves a frame from its place in the file


def size_change(location: Location, first: Sequence[int], then: Sequence[int]) -> InputError:
    return InputError(
        f"{location} changes size from {first[1]}x{first[0]} to {then[1]}x{then[0]} part of the "
        "way through; split it there, or scale it to one size."
    )


@dataclass(frozen=True)
class Track:
    """A picture stream, and a way to open its container afresh."""

    open: Callable[[], AbstractContextManager[InputContainer]]
    container: str
    index: int
    codec: str
    area: int


@dataclass
class Index:
    """The frames of a track, in display order.

    Attributes
    ----------
    ticks, places
        Each frame's timestamp as it is stored, and its byte position.
    seekable
        Whether the ticks identify the frames. If not, frames are counted from the start.
    formats
        By the number of the frame from which each holds.
    picture
        Fields for `VideoInfo`.
    patched, failures
        The frames that the decoder found damaged, and those before which it refused a packet.
    is_transparent
        For formats that are always decoded with alpha, whether it is ever used.
    """

    ticks: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    places: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    seekable: bool = False
    formats: dict[int, FrameFormat] = field(default_factory=dict)
    picture: dict[str, Any] = field(default_factory=dict)
    patched: list[int] = field(default_factory=list)
    failures: list[int] = field(default_factory=list)
    is_transparent: bool | None = None


def build_index(track: Track, listing: Listing, salvage: bool) -> Index:
    """Index a track. Without `salvage`, stop at the first damaged frame."""
    packets = listing.streams[track.index]
    is_timed = track.container in _TIMED_CONTAINERS
    is_long = len(packets.ticks) * track.area > _CHEAP_PIXELS and not salvage
    is_plain = is_timed and PLAIN_CODECS.fullmatch(track.codec) and _is_orderly(packets)
    colours = _stated_colours(track, listing)
    if is_long and is_plain and not colours and (index := _from_packets(track, listing)):
        return index

    def decoded(is_strict: bool) -> Index:
        with track.open() as container:
            stream = _prepared(container, track.index, threads() if is_long else 1, is_strict)
            return _from_frames(track, stream, demux(container, stream), colours, stops=not salvage)

    index = decoded(is_strict=not salvage)
    if salvage and track.codec in QUIET_CODECS:
        whole = decoded(is_strict=True).places
        index.patched = np.flatnonzero(~np.isin(index.places, whole)).tolist()
    ticks = index.ticks
    if is_timed and len(ticks) and packets.is_key.any() and packets.ticks.min() > NO_TIME:
        index.seekable &= bool(np.isin(ticks, packets.ticks).all())
    else:
        index.seekable = False
    return index


def _stated_colours(track: Track, listing: Listing) -> dict[int, dict[str, Any]]:
    """Return each joined recording's colour tags by byte position, or nothing if all agree.

    Each needs a new decoder: one that meets an untagged recording keeps the last one's tags.
    """
    if track.container in INDEXED_CONTAINERS or len(listing.samples) < 2:
        return {}
    stated = {}
    for header, sample in listing.samples.items():
        with suppress(av.FFmpegError):
            decoder: Any = av.CodecContext.create(track.codec, "r")
            for form in map(format_of, [*decoder.decode(sample), *decoder.decode(None)]):
                stated[header] = {"matrix": form.matrix, "range": form.range}
    if len({tuple(colour.values()) for colour in stated.values()}) < 2:
        return {}
    return {place: stated.get(header, {}) for place, header in listing.headers.items()}


def _is_orderly(packets: Packets) -> bool:
    """Return whether sorting the timestamps is sure to give the display order."""
    ticks = packets.ticks[packets.is_shown]
    if len(ticks) < 2 or not packets.is_key.any() or ticks.min() == NO_TIME:
        return False
    order = np.argsort(ticks, kind="stable")
    steps, moved = np.diff(ticks[order]), np.abs(order - np.arange(len(ticks)))
    if steps.min() <= 0 or moved.max() > _REORDER:
        return False
    if not moved.any():
        return True
    # A stray timestamp shows as one long step and one short one among otherwise even steps.
    near = sliding_window_view(steps / np.median(steps), min(_REORDER + 2, len(steps)))
    near = near[(near.max(1) > _LONG_STEP) & (near.min(1) < _SHORT_STEP)]
    return not (np.count_nonzero(np.abs(near - 1) > _EVEN_WITHIN, axis=1) <= 3).any()


def _prepared(container: InputContainer, track: int, count: int, is_strict: bool = True) -> Any:
    stream: Any = container.streams[track]
    if is_strict and stream.codec_context.codec.canonical_name in QUIET_CODECS:
        stream.codec_context.options = {"err_detect": "explode"}
    # Slice threads are never used, because H.264 does not look for damage with them.
    stream.codec_context.thread_type, stream.codec_context.thread_count = "FRAME", count
    return stream


def _decode(stream: Any, packets: Iterable[Any]) -> Iterator[av.VideoFrame | None]:
    """Decode to the end. None stands for a packet that the decoder refused."""

    def readable() -> Iterator[Any]:
        with suppress(av.FFmpegError):  # listing the packets has already reported it
            yield from packets

    for packet in chain(readable(), [None]):
        try:
            yield from stream.codec_context.decode(packet)
        except av.FFmpegError:
            yield None


def _from_frames(
    track: Track,
    stream: Any,
    packets: Iterable[Any],
    colours: Mapping[int, dict[str, Any]],
    stops: bool,
    most: int | None = None,
) -> Index:
    index, rows, first = Index(), array("q"), list[av.VideoFrame]()
    waiting, place, colour, last_format = dict[int | None, int](), 0, dict[str, Any](), None
    first_packet = None

    def noted() -> Iterator[Any]:
        nonlocal first_packet
        for packet in packets:
            first_packet = packet if first_packet is None else first_packet
            waiting[packet.pts] = packet.pos or 0
            yield packet

    for frame in _decode(stream, noted()):
        number = len(rows) // 3
        if frame is None:
            # A recording may begin between key frames, unless its index says that it does not.
            if number or (len(waiting) == 1 and _starts_with_key(track, stream)):
                index.failures.append(number)
        else:
            place = waiting.pop(frame.pts, 0) or place
            stamps = frame.pts, frame.best_effort_timestamp
            rows.extend((*(NO_TIME if tick is None else tick for tick in stamps), place))
            index.patched += [number] if frame.is_corrupt else []
            colour = colours.get(place, colour)
            if (form := format_of(frame)._replace(**colour)) != last_format:
                index.formats[number] = last_format = form
            first += [frame] if number < FIRST_FRAMES else []
            if form.pixel_format == "pal8" or track.codec in ("gif", "webp_anim"):
                index.is_transparent = index.is_transparent or _is_transparent(frame)
        if len(rows) // 3 == most or (stops and (index.patched or index.failures)):
            break
    stored, guessed, index.places = np.array(rows).reshape(-1, 3).T
    falls = stored[1:] < stored[:-1]
    # Some files stamp frames in the order of decoding, or not at all; then libav's guess is better.
    is_usable = falls.sum() < _MOST_FALLING * len(stored) + 1 and not (stored == NO_TIME).any()
    index.ticks = stored if is_usable else guessed
    index.seekable = bool(is_usable and (stored[1:] > stored[:-1]).all())
    index.picture = describe_picture(stream, first, first_packet) if first else {}
    return index


def _starts_with_key(track: Track, stream: Any) -> bool:
    if stream.codec_context.codec.intra_only:
        return track.container in (*INDEXED_CONTAINERS, "avi")
    return track.container == "mov" and any(e.is_keyframe for e in stream.index_entries[:1])


def _is_transparent(frame: av.VideoFrame) -> bool:
    return bool(frame.to_ndarray(format="rgba")[..., 3].min() < 255)


def _from_packets(track: Track, listing: Listing) -> Index | None:
    """Return an index made from the packets, or None unless a few decoded frames confirm it."""
    packets = listing.streams[track.index]
    with track.open() as container:
        stream = _prepared(container, track.index, 1)
        index = _from_frames(track, stream, demux(container, stream), {}, True, FIRST_FRAMES)
        if index.patched or index.failures:
            return index
        if not index.seekable or len(index.formats) != 1 or index.is_transparent is not None:
            return None
        # Frames that refer to pictures from before the file's start are never shown.
        shown = np.flatnonzero(packets.is_shown & (packets.ticks >= index.ticks[0]))
        shown = shown[np.argsort(packets.ticks[shown])]
        if not np.array_equal(packets.ticks[shown[: len(index.ticks)]], index.ticks):
            return None
        for sample in [*listing.samples.values()][1:] + listing.tail[:1]:
            stream.codec_context.flush_buffers()
            frames = filter(None, _decode(stream, [sample]))
            if any(format_of(frame) != index.formats[0] for frame in frames):
                return None
        if track.container not in INDEXED_CONTAINERS and not _ends_well(stream, listing.tail):
            return None
    index.ticks, index.places = packets.ticks[shown], packets.places[shown]
    return index


def _ends_well(stream: Any, tail: Sequence[Any]) -> bool:
    """Return whether the last three packets decode. Earlier ones may fail from the seek."""
    tail = [packet for packet in tail if packet.pts >= tail[0].pts]
    stream.codec_context.flush_buffers()
    whole = {frame.pts for frame in _decode(stream, tail) if frame and not frame.is_corrupt}
    return all(packet.pts in whole for packet in tail[-3:])


def sizes_after(name: str, track: int, tick: int, count: int) -> Iterator[tuple[int, int]]:
    """Yield the sizes of `count` frames from `tick` on."""
    with open_container(name) as container:
        stream = _prepared(container, track, 1)
        with suppress(av.FFmpegError):
            container.seek(tick, stream=stream)
        frames = filter(None, _decode(stream, demux(container, stream)))
        for frame in islice((f for f in frames if (f.pts or 0) >= tick), count):
            yield format_of(frame).size
