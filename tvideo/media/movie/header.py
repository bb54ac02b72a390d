"""Opening a container with PyAV, and what it says about itself."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import av
from av.container import Flags, InputContainer
from av.stream import Disposition

from tvideo.media.movie.process import Ffmpeg
from tvideo.media.video import Stream

_BOOKKEEPING = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder.*|handler_name|vendor_id|duration.*"
    r"|_statistics.*|bps.*|number_of.*|alpha_mode|software",
    re.IGNORECASE,
)
# Streams may begin anywhere in these containers. Their demuxers rewind after probing, so a probe of
# any length need not keep what it reads.
_REWINDING = ("mpeg", "mpegts")
_UNLIMITED = 2**50  # bytes or microseconds


def long_probe(size: int = _UNLIMITED) -> dict[str, str]:
    """Return the demuxer options that find every stream that begins in the first `size` bytes."""
    return {"probesize": str(size), "analyzeduration": str(_UNLIMITED), "fflags": "+nobuffer"}


def probing_for(name: str) -> dict[str, str]:
    """Return the demuxer options with which streams that begin late are found and read whole."""
    with open_container(name) as container:
        return long_probe() if container.format.name in _REWINDING else {}


def as_arguments(options: Mapping[str, str]) -> list[str]:
    return [word for option, value in options.items() for word in (f"-{option}", value)]


def unreachable_streams(name: str, container: InputContainer) -> list[Stream]:
    """Return the streams that begin too late in an FLV file for ffmpeg to copy them."""
    if container.format.name != "flv":
        return []
    with open_container(name, probing=long_probe()) as whole:
        return list(map(_describe, whole.streams))[len(container.streams) :]


@contextmanager
def open_container(
    name: str, relayed: bool = False, probing: Mapping[str, str] | None = None
) -> Iterator[InputContainer]:
    """Open what `ffmpeg_input` names. With `relayed`, ffmpeg decodes the picture for PyAV."""
    if not relayed:
        options = {"http_proxy": "none", **(probing or {})}  # a remote file is served on loopback
        with av.open(name, "r", container_options=options, metadata_errors="replace") as container:
            # The stamps must be those that ffmpeg sees.
            container.flags &= ~cast(Any, Flags.gen_pts).value
            yield container
        return
    arguments = ["-copyts", "-i", name, "-map", "0", "-c", "copy", "-c:v", "rawvideo"]
    arguments += ["-fps_mode", "passthrough", "-enc_time_base", "demux", "-f", "nut", "-"]
    with (
        Ffmpeg(arguments) as process,
        av.open(process.stdout, "r", format="nut", metadata_errors="replace") as container,
    ):
        yield container


@dataclass(frozen=True)
class Header:
    """A container's header. `streams` omits the chapter and timecode tracks that muxers make."""

    container: str
    start: float
    duration: float | None
    chapters: int
    tags: dict[str, str]
    streams: tuple[Stream, ...]


def read_header(container: InputContainer) -> Header:
    chapters = len(container.chapters())
    streams = []
    for stream in container.streams:
        described = _describe(stream)
        is_timecode = described.codec in ("none", "tmcd") and "timecode" in stream.metadata
        is_chapters = described.codec == "bin_data" and chapters
        if not (described.kind == "data" and (is_timecode or is_chapters)):
            streams.append(described)
    return Header(
        container.format.name.partition(",")[0],
        (container.start_time or 0) / av.time_base,
        container.duration and container.duration / av.time_base,
        chapters,
        user_tags(container.metadata),
        tuple(streams),
    )


def user_tags(metadata: Mapping[str, str]) -> dict[str, str]:
    """Return the tags without those that muxers and encoders write for themselves."""
    return {
        key: value
        for key, value in metadata.items()
        if not _BOOKKEEPING.fullmatch(key) and (key, value) != ("language", "und")
    }


def _describe(stream: Any) -> Stream:
    kind: Any = "data" if stream.type == "unknown" else stream.type
    if kind == "video" and stream.disposition & Disposition.attached_pic:
        kind = "cover"
    if (context := stream.codec_context) is None:
        name = stream.name if stream.type == "data" else None
        return Stream(stream.index, kind, name or "none")
    channels = context.channels if kind == "audio" else 0
    return Stream(stream.index, kind, context.codec.canonical_name, channels)
