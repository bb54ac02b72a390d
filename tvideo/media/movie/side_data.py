"""The side data of decoded frames, and the flags for which PyAV has no attribute."""

import io
import math
import struct
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
from av.sidedata.sidedata import SideDataContainer
from PIL import Image

_PNG_CODECS = ("png", "apng")


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """Return a frame's side data by FFmpeg's names, without its ICC profile.

    PyAV frees the name that the PNG decoder attaches to a profile twice, which ends the process.
    So `frame.side_data` is never read before the profile has been taken off.
    """
    bare = _filtered(frame, "sidedata", "mode=delete:type=ICC_PROFILE")
    assert bare is not None, "this filter passes every frame"
    return {entry.type.name: bytes(entry) for entry in _entries(bare).values()}


def icc_profile(stream: Any, frame: av.VideoFrame, packet: Any) -> bytes | None:
    """Return the ICC profile of a stream, given its first frame and packet.

    That of an animated PNG is in the file's header, which `animation.read_notes` reads.
    """
    if stream.codec_context.codec.canonical_name not in _PNG_CODECS:
        profile = _entries(frame).get("ICC_PROFILE")
        return None if profile is None else bytes(profile)
    with suppress(OSError, Image.DecompressionBombError):
        return Image.open(io.BytesIO(bytes(packet)), formats=["PNG"]).info.get("icc_profile")
    return None


def rotation(frame: av.VideoFrame) -> int:
    """Return the degrees by which ffmpeg turns a frame. ffmpeg rounds, where PyAV truncates."""
    if frame.rotation == 0:
        return 0
    a, b, _, c, d = struct.unpack_from("5i", side_data(frame)["DISPLAYMATRIX"])
    return -round(math.degrees(math.atan2(b * math.hypot(a, c), a * math.hypot(b, d))))


def is_top_field_first(frame: av.VideoFrame) -> bool:
    return _filtered(frame, "select", "eq(interlace_type,TOPFIRST)") is not None


def _entries(frame: av.VideoFrame) -> Any:
    """Return what `frame.side_data` would, without the reference cycle that keeps the pixels."""
    return SideDataContainer(frame)  # type: ignore[call-arg, abstract, unused-ignore]


def _filtered(frame: av.VideoFrame, name: str, arguments: str) -> Any:
    """Return the frame as one filter passes it on, or None if the filter drops it."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 25)
    )
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    graph.push(frame)
    try:
        return graph.pull()
    except BlockingIOError:
        return None
