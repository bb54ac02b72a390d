"""What a picture stream's first frames say about its format, colour and field order."""

import io
import struct
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.video.stream import VideoStream

from tvideo.media.movie import ebml
from tvideo.media.movie.colour import TAG_NAMES, usable_matrix
from tvideo.media.movie.side_data import icc_profile, is_top_field_first, rotation, side_data
from tvideo.media.pictures.samples import as_text

_FRAMES_KNOW_SCAN = ("h264", "mpeg2video")
_FIELD_ORDERS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # by the field that is coded first
_SITINGS = {
    **{(1, 2): "left", (2, 2): "center", (1, 1): "topleft"},
    **{(2, 1): "top", (1, 3): "bottomleft", (2, 3): "bottom"},
}
# Matroska's elements: from the segment down to a track's colour, and those that are read.
_TO_COLOUR = (ebml.SEGMENT, 0x1654AE6B, 0xAE, 0xE0, 0x55B0)
_SITING, _CROPS = (0x55B7, 0x55B8), (0x54AA, 0x54BB, 0x54CC, 0x54DD)
_SIDE_DATA = {
    "DOVI_RPU_BUFFER": "Dolby Vision metadata",
    "DOVI_METADATA": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "HDR Vivid metadata",
    "AMBIENT_VIEWING_ENVIRONMENT": "HDR viewing environment",
    "AFD": "active format description",
    "SPHERICAL": "spherical projection mark",
    "STEREO3D": "stereo 3D mark",
    "A53_CC": "closed captions",
}


class FrameFormat(NamedTuple):
    """What must be known to turn a decoded frame into RGB. `size` is the upright one."""

    size: tuple[int, int]
    pixel_format: str
    matrix: str | None
    range: str | None


def _is_sideways(frame: av.VideoFrame) -> bool:
    return abs(rotation(frame)) == 90


def format_of(frame: av.VideoFrame) -> FrameFormat:
    size, name = (frame.height, frame.width), frame.format.name
    return FrameFormat(
        (size[1], size[0]) if _is_sideways(frame) else size,
        name,
        TAG_NAMES["matrix"].get(frame.colorspace),
        "pc" if name.startswith("yuvj") else TAG_NAMES["range"].get(frame.color_range),
    )


def describe_picture(
    stream: VideoStream, frames: Sequence[av.VideoFrame], packet: Any
) -> dict[str, Any]:
    """Return the fields of `VideoInfo` that a stream, its first frames and first packet settle."""
    first, stated = frames[0], _codec_parameters(stream)
    attached = {kind: data for frame in frames[::-1] for kind, data in side_data(frame).items()}
    aspect = Fraction(*_ratio(stream.sample_aspect_ratio))
    left_behind = ["clean-aperture crop mark"] if any(map(stated.get, _CROPS)) else []
    left_behind += [name for kind, name in _SIDE_DATA.items() if kind in attached]
    if (matrix := format_of(first).matrix) not in (None, "gbr", usable_matrix(matrix)):
        left_behind.append(f"colour matrix {matrix} (it is read as {usable_matrix(matrix)})")
    if abs(angle := rotation(first)) > 1 and angle % 90:  # ffmpeg turns it within its frame
        left_behind.append(f"corners (it is turned by {angle} degrees)")
    return {
        "aspect": 1 / aspect if _is_sideways(first) else aspect,
        "interlaced": _field_order(stream, frames),
        "primaries": TAG_NAMES["primaries"].get(first.color_primaries),
        "transfer": TAG_NAMES["transfer"].get(first.color_trc),
        "chroma_location": _SITINGS.get((stated.get(_SITING[0], 0), stated.get(_SITING[1], 0))),
        "left_behind": tuple(dict.fromkeys(left_behind)),
        "icc_profile": as_text(icc_profile(stream, first, packet)),
        **_light_levels(attached),
    }


def _ratio(value: Any) -> tuple[int, int]:
    return (value.numerator, value.denominator) if value else (1, 1)


def _codec_parameters(stream: VideoStream) -> dict[int, int]:
    """Return the stream's chroma siting and cropping, by their Matroska element ids.

    PyAV has no attribute for either, but writes both in a Matroska header.
    """
    file = io.BytesIO()
    with suppress(av.FFmpegError, ValueError), av.open(file, "w", format="matroska") as header:
        header.add_stream_from_template(stream, opaque=True)
        header.start_encoding()
    content = file.getvalue()
    return {
        name: int.from_bytes(content[start:stop])
        for name, start, stop in ebml.elements(file, len(content), _TO_COLOUR)
        if name in (*_SITING, *_CROPS)
    }


def _light_levels(attached: dict[str, bytes]) -> dict[str, str]:
    """Return the HDR metadata in libavutil's structures, spelled as x265 takes it."""
    tags = {}
    if light := attached.get("CONTENT_LIGHT_LEVEL"):
        tags["content_light"] = "{},{}".format(*struct.unpack_from("2I", light))
    if display := attached.get("MASTERING_DISPLAY_METADATA"):
        *terms, has_primaries, has_luminance = struct.unpack_from("22i", display)
        if has_primaries and has_luminance:
            *places, dimmest, brightest = (terms[n] / (terms[n + 1] or 1) for n in range(0, 20, 2))
            r, g, b, white = (
                f"({round(places[n] * 5e4)},{round(places[n + 1] * 5e4)})" for n in range(0, 8, 2)
            )
            levels = f"({round(brightest * 1e4)},{round(dimmest * 1e4)})"
            tags["mastering_display"] = f"G{g}B{b}R{r}WP{white}L{levels}"
    return tags


def _field_order(stream: VideoStream, frames: Sequence[av.VideoFrame]) -> str | None:
    if _is_sideways(frames[0]):  # Once such a frame is turned upright, its fields are columns.
        return None
    for frame in frames:
        if frame.interlaced_frame:
            return "tff" if is_top_field_first(frame) else "bff"
    context = stream.codec_context
    knows = context.codec.canonical_name in _FRAMES_KNOW_SCAN
    return None if knows else _FIELD_ORDERS.get(context.field_order)
