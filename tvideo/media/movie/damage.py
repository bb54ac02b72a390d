"""Damage that shows in a container's structure, most of which ffmpeg passes over in silence."""

import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from av.container import InputContainer

from tvideo.errors import InputError
from tvideo.media.movie import ebml
from tvideo.media.movie.packets import Listing, Packets
from tvideo.spelling import flag
from tvideo.storage.location import Location

_CUT = "it ends in the middle of its data"
_APPENDED = "a further {} file is appended to it, and is never played"
_SYNC = 0x47
_TS_PACKETS = {188: 0, 192: 4, 204: 0}  # each packet length, and the bytes before its sync byte
# These match a transport packet that starts a program map, and name the video codecs in one.
_PROGRAM_MAP = re.compile(rb"\x47[\x40-\x5f].[\x10-\x1f]\x00\x02[\xb0-\xb3](.{181})", re.DOTALL)
_TS_VIDEO = {1: "MPEG-1", 2: "MPEG-2", 0x10: "MPEG-4", 0x1B: "H.264", 0x24: "H.265", 0x33: "H.266"}
_JOIN_SECONDS = 0.5
_BLOCK = 2**20
# The id of ASF's file properties object, which states the file's size.
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_OGG_PAGE = 65_307  # the largest size of an Ogg page, in bytes


def damaged(location: Location, cause: object) -> InputError:
    return InputError(
        f"{location} is cut off or damaged ({cause}); get a whole copy, "
        f"or add {flag('salvage', True)} to keep what can be read."
    )


def find_damage(
    location: Location, container: InputContainer, listing: Listing, track: int | None
) -> str | None:
    """Return what is wrong with a listed file, or None. `track` is its picture stream."""
    kind, size = container.format.name.partition(",")[0], location.size()
    picture = None if track is None else listing.streams[track]
    with location.open() as handle:
        file = _File(handle, size)
        # Its packets are also marked corrupt where two recordings were joined.
        if kind == "mpegts":
            return _ts_ending(file) or (picture and _ts_loss(file, picture)) or listing.failure
        if any(packets.is_corrupt.any() for packets in listing.streams.values()):
            return _CUT
        if kind == "matroska":
            return _matroska(file, listing.end) or listing.failure
        if kind == "mov":
            return _mov(file, container) or listing.failure
        if kind == "flv" and listing.end and b"FLV\x01" in file.read(listing.end, 1024):
            return _APPENDED.format("FLV")
        return listing.failure if _ends_whole(file, kind, picture) else _CUT


@dataclass(frozen=True)
class _File:
    handle: BinaryIO
    size: int

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes from `start`, which counts from the end if it is negative."""
        self.handle.seek(start if start >= 0 else max(self.size + start, 0))
        return self.handle.read(count)

    def unpadded_size(self) -> int:
        """Return the size without trailing zeros, which recorders and downloads preallocate."""
        for stop in range(self.size, 0, -_BLOCK):
            start = max(stop - _BLOCK, 0)
            if used := len(self.read(start, stop - start).rstrip(b"\0")):
                return start + used
        return 0


def _ends_whole(file: _File, kind: str, picture: Packets | None) -> bool:
    if kind == "gif":
        return b"\x00;" in file.read(max(file.unpadded_size() - 16, 0), 16)
    if kind == "avi":
        stated = file.read(4, 4)
        return file.size >= int.from_bytes(stated, "little") or stated == b"\xff" * 4
    if kind == "asf":
        found = file.read(0, _BLOCK).partition(_ASF_PROPERTIES)[2][:73]
        is_live = len(found) < 73 or found[72] & 1
        return bool(is_live) or file.size >= int.from_bytes(found[24:32], "little")
    if kind == "ogg":
        page = file.read(-_OGG_PAGE, _OGG_PAGE).rpartition(b"OggS\0")[2]
        return len(page) > 21 and len(page) >= 22 + page[21] + sum(page[22 : 22 + page[21]])
    # Each frame follows a header line, so a newline must precede the last one.
    if kind == "yuv4mpegpipe" and picture and len(picture.sizes):
        return file.read(-int(picture.sizes[-1]) - 1, 1) == b"\n"
    return True


def _mov(file: _File, container: InputContainer) -> str | None:
    lasts = [s.index_entries[-1] for s in container.streams if len(s.index_entries)]
    if any(entry.pos + entry.size > file.size for entry in lasts):
        return _CUT
    place, indexes = 0, 0
    while len(head := file.read(place, 16)) == 16 and head[4:8] != b"moof":
        length = int.from_bytes(head[:4])
        length = int.from_bytes(head[8:]) if length == 1 else length
        if head[4:8] == b"moov" and place + length > file.size:
            return _CUT
        indexes += head[4:8] == b"moov"
        if length < 8 or (place := place + length) >= file.size:
            break
    return _APPENDED.format("MP4") if indexes > 1 else None


def _matroska(file: _File, demuxed: int) -> str | None:
    """Return what is wrong with a Matroska file whose last packet ends at `demuxed`, or None."""
    reached = promised = 0
    is_live = False
    for name, start, stop in ebml.elements(file.handle, file.size, (ebml.SEGMENT, ebml.CLUSTER)):
        if promised and start > promised and not is_live and name != ebml.HEADER:
            return None  # what follows a whole segment is not part of it
        if name == ebml.SEGMENT:
            if start > demuxed > 0:
                return _APPENDED.format("MKV")
            is_live = stop is None
        if name in (ebml.SEGMENT, ebml.CLUSTER):
            reached, promised = start, max(promised, stop or 0)
        elif stop is None or (not is_live and start <= promised < stop):
            return f"its data is garbled at byte {reached}"
        else:
            reached, promised = stop, promised if name != ebml.HEADER else 0
    if max(reached, promised) > file.size:
        return _CUT
    if reached < (max(file.unpadded_size(), promised) if is_live else promised):
        return f"its data is garbled at byte {reached}"
    return None


def _ts_ending(file: _File) -> str | None:
    used = file.unpadded_size()
    first = max(used - 1024, 0)
    tail = file.read(first, 2048)
    for length, lead in _TS_PACKETS.items():
        for start in range(max(used - first - length, 0), min(used - first, len(tail) - lead)):
            in_step = all(tail[place] == _SYNC for place in range(start + lead, -1, -length))
            if in_step and start + length <= len(tail):
                return None
    return _CUT


def _ts_loss(file: _File, picture: Packets) -> str | None:
    """Return where a transport stream lost packets, or None.

    A break in the packet counter is a loss unless another recording starts there. A recording
    starts with a key frame, and with its counter at zero or a jump in its clock.
    """
    times, is_key = picture.times, picture.is_key

    def starts_recording(number: int) -> bool:
        head = file.read(int(picture.places[number]), 8)
        counter = head[3 if head[0] == _SYNC else 7] & 15
        step = times[number] - np.fmax.reduce(times[max(number - 16, 0) : number])
        return bool(is_key[number]) and (counter == 0 or not 0 < step < _JOIN_SECONDS)

    for number in np.flatnonzero(picture.is_corrupt).tolist():
        # The parser may mark a packet too early, so the next two are looked at.
        following = range(number + 1, min(number + 3, len(times)))
        if not any(map(starts_recording, following)):
            return f"packets were lost near frame {number + 1}"
    return None


def codec_change(location: Location, stream_id: int) -> str | None:
    """Say how a transport stream's picture changes codec, which demuxers do not follow."""
    first, carried = None, b""
    for piece in location.pieces(0, location.size()):
        for section in _PROGRAM_MAP.findall(carried + piece):
            codec = _video_codecs(section).get(stream_id)
            first = first or codec
            if codec and codec != first:
                return f"changes codec from {first} to {codec} part of the way through"
        carried = piece[-max(_TS_PACKETS) :]
    return None


def _video_codecs(section: bytes) -> dict[int, str]:
    """Return a program map's video codecs by stream. `section` begins at its length's last byte."""
    codecs, place = {}, 10 + (int.from_bytes(section[8:10]) & 0xFFF)
    while place + 5 <= min(section[0] - 3, len(section)):  # a checksum ends it
        if section[place] in _TS_VIDEO:
            codecs[int.from_bytes(section[place + 1 : place + 3]) & 0x1FFF] = _TS_VIDEO[
                section[place]
            ]
        place += 5 + (int.from_bytes(section[place + 3 : place + 5]) & 0xFFF)
    return codecs
