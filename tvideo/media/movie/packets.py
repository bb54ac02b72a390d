"""One pass over a file's packets, without decoding them."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import av
import numpy as np
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer
from av.video.stream import VideoStream

NO_TIME = -(2**63)
# Flags of a packet. A hidden packet is one that an edit list leaves out.
_KEY, _HIDDEN, _CORRUPT = 1, 2, 4
_TAIL_BYTES = 64e6
_MOST_SAMPLES = 32
_PRIMING_SECONDS = 0.1  # the longest priming that an audio encoder adds
_HEADER_FILTERS = {
    "h264": "h264_mp4toannexb,extract_extradata",
    "hevc": "hevc_mp4toannexb,extract_extradata",
    **dict.fromkeys(("av1", "mpeg1video", "mpeg2video"), "extract_extradata"),
}


@dataclass(frozen=True)
class Packets:
    """The packets of one stream, in the file's order. `places` are byte positions."""

    ticks: np.ndarray
    durations: np.ndarray
    places: np.ndarray
    sizes: np.ndarray
    flags: np.ndarray
    unit: float

    @property
    def is_key(self) -> np.ndarray:
        return self.flags & _KEY > 0

    @property
    def is_shown(self) -> np.ndarray:
        return self.flags & _HIDDEN == 0

    @property
    def is_corrupt(self) -> np.ndarray:
        return self.flags & _CORRUPT > 0

    @property
    def times(self) -> np.ndarray:
        return seconds(self.ticks, self.unit)

    @property
    def is_edited_out(self) -> np.ndarray:
        """Mark the packets that an edit list hides, except those that prime a sound's decoder."""
        hidden = ~self.is_shown
        if lead := int(np.argmin(hidden)) if len(hidden) else 0:
            is_priming = self.durations[:lead].sum() * self.unit <= _PRIMING_SECONDS
            hidden[0 if is_priming else lead - 1 : lead] = False
        return hidden

    def __getitem__(self, chosen: np.ndarray) -> "Packets":
        columns = (column.name for column in fields(self) if column.name != "unit")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})


def seconds(ticks: np.ndarray, unit: float) -> np.ndarray:
    """Convert ticks to seconds, with NaN where there is no timestamp."""
    return np.where(ticks == NO_TIME, np.nan, ticks * unit)


@dataclass
class Listing:
    """All packets of a file.

    Attributes
    ----------
    samples
        A key frame for each of the picture's different headers, which state size and colour.
    headers
        The picture's headers, by the byte position of the key frame from which each holds.
    tail
        The picture's packets from the last key frame on, unless there are very many.
    failure
        Why the demuxer stopped before the end, if it did.
    """

    streams: dict[int, Packets] = field(default_factory=dict)
    samples: dict[bytes, Any] = field(default_factory=dict)
    headers: dict[int, bytes] = field(default_factory=dict)
    tail: list[Any] = field(default_factory=list)
    failure: str | None = None

    @property
    def end(self) -> int:
        """The byte position at which the last packet ends."""
        ends = ((each.places + each.sizes).max(initial=0) for each in self.streams.values())
        return int(max(ends, default=0))


def demux(container: InputContainer, *streams: Any) -> Iterator[Any]:
    """Yield the packets that are not empty."""
    with suppress(IndexError):  # after the last packet, PyAV may trip over a stream that began late
        yield from (packet for packet in container.demux(*streams) if packet.size)


def list_packets(container: InputContainer, picture: VideoStream | None) -> Listing:
    listing, rows = Listing(), defaultdict[int, array](lambda: array("q"))
    header_of, last = _header_reader(picture), b""
    track, held = picture.index if picture else None, _TAIL_BYTES
    try:
        for packet in demux(container):
            index, tick, is_key = packet.stream_index, packet.pts, packet.is_keyframe
            flags = is_key * _KEY | packet.is_discard * _HIDDEN | packet.is_corrupt * _CORRUPT
            tick = NO_TIME if tick is None else tick
            rows[index].extend((tick, packet.duration or 0, packet.pos or 0, packet.size, flags))
            if index != track:
                continue
            if is_key:
                listing.tail, held = [], 0
                if len(listing.samples) < _MOST_SAMPLES and (header := header_of(packet)):
                    listing.samples.setdefault(header, packet)
                    if header != last:
                        listing.headers[packet.pos or 0] = last = header
            if (held := held + packet.size) < _TAIL_BYTES:
                listing.tail.append(packet)
            else:
                listing.tail = []
    except av.FFmpegError as error:
        listing.failure = str(error.strerror).lower()
    for stream in container.streams:
        ticks, durations, places, sizes, flags = np.array(rows[stream.index]).reshape(-1, 5).T
        # Packets that a parser split off have no position, and take that of the one before.
        places = np.maximum.accumulate(places)
        unit = float(stream.time_base or 0)
        listing.streams[stream.index] = Packets(ticks, durations, places, sizes, flags, unit)
    return listing


def _header_reader(picture: VideoStream | None) -> Callable[[Any], bytes]:
    """Return a function that gives the bytes in which a key frame states size and colour."""
    codec = picture.codec_context.codec.canonical_name if picture else ""
    extractor = None
    if codec in _HEADER_FILTERS:
        with suppress(av.FFmpegError):
            extractor = BitStreamFilterContext(_HEADER_FILTERS[codec], picture)

    def read(packet: Any) -> bytes:
        if codec == "vp9":
            return bytes(memoryview(packet)[:8])
        parts = [packet]
        if extractor:
            with suppress(av.FFmpegError):  # bad packets are left to the decoder to report
                parts += extractor.filter(av.Packet(bytes(packet)))
        stated = (part for part in parts if part.has_sidedata("new_extradata"))
        return b"".join(bytes(part.get_sidedata("new_extradata")) for part in stated)

    return read
