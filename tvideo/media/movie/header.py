"""What a container says about itself. The bundle has no ffprobe, so this reads ffmpeg's log."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tvideo.media.movie.process import FfmpegError, run
from tvideo.media.video import Stream

_STREAM = re.compile(r" +Stream #0:(\d+)(?:\[\w+\])?(?:\((\w+)\))?[^:]*: (\w+): (\w+)(.*)")
_TAG = re.compile(r"( {4,})(\S.*?) *: (.*)")
_BOOKKEEPING = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder.*|handler_name|vendor_id|duration.*"
    r"|_statistics.*|bps.*|number_of.*|alpha_mode|software",
    re.IGNORECASE,
)


@dataclass
class Track:
    index: int
    kind: str
    codec: str
    summary: str
    tags: dict[str, str] = field(default_factory=dict)

    def find(self, pattern: str) -> str | None:
        match = re.search(pattern, self.summary)
        return match[1] if match else None

    def as_stream(self) -> Stream:
        known = self.kind in ("audio", "subtitle", "cover", "attachment", "video")
        kind: Any = self.kind if known else "data"
        layout = self.find(r" Hz, ([^,]+)") or ""
        named = {"mono": 1, "stereo": 2, "quad": 4}.get(layout)
        channels = named or sum(map(int, re.findall(r"\d+", layout)))
        return Stream(self.index, kind, self.codec, channels)


@dataclass
class Header:
    container: str = ""
    start: float = 0.0
    chapters: int = 0
    is_tiled: bool = False
    tags: dict[str, str] = field(default_factory=dict)
    tracks: list[Track] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)

    def streams_beside(self, picture: Track | None) -> tuple[Stream, ...]:
        """Without the tracks that a muxer makes anew from the chapters and the timecode tag."""
        remade = "tmcd|text" if self.chapters else "tmcd"
        return tuple(
            track.as_stream()
            for track in self.tracks
            if track is not picture
            and not (track.kind == "data" and track.find(rf"\(({remade}) /"))
        )


def read_header(name: str) -> Header:
    """`container` stays empty if ffmpeg cannot open the file."""
    header, lines = Header(), list[str]()

    def listen(level: str, text: str) -> None:
        (lines if level == "info" else header.complaints).append(text)

    with suppress(FfmpegError):  # it always ends by asking for an output
        run(["-i", name], listen)
    tags: dict[str, str] | None = header.tags
    for line in lines:
        if match := re.match(r"Input #0, (\w+)", line):
            header.container = match[1]
        elif match := re.match(r"  Duration: (?:.*start: (-?[\d.]+))?", line):
            header.start, tags = float(match[1] or 0), {}
        elif re.match(r" +Chapter #0:", line):
            header.chapters += 1
        elif match := _STREAM.match(line):
            header.tracks.append(_track(match))
            tags = header.tracks[-1].tags
        elif re.match(r" +(Side data:|Program |Stream group )", line):
            header.is_tiled |= "Tile Grid" in line
            tags = None  # what follows describes the track, and is no tag
        elif (
            tags is not None
            and (match := _TAG.match(line))
            and not _BOOKKEEPING.fullmatch(match[2])
        ):
            tags[match[2]] = match[3]
        elif header.tracks:
            header.tracks[-1].summary += "\n" + line
    # Those in a group, such as a picture and its timecode, are listed out of turn.
    header.tracks = sorted({t.index: t for t in header.tracks}.values(), key=lambda t: t.index)
    return header


def _track(match: re.Match[str]) -> Track:
    kind = "cover" if "(attached pic)" in match[5] else match[3].lower()
    tags = {} if match[2] in (None, "und") else {"language": match[2]}
    return Track(int(match[1]), kind, match[4], match[5], tags)
