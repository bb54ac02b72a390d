"""Opening a video file: its header, its index and its first frames, made into a `Video`."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.media.limits import check_shape
from tvideo.media.location import Location, digest
from tvideo.media.movie.colour import (
    GREY,
    RGB,
    cell_coding,
    decoding_filters,
    pixel_formats,
    planes_format,
)
from tvideo.media.movie.decode import Recipe
from tvideo.media.movie.frames import MovieFrames
from tvideo.media.movie.header import Header, Track, read_header
from tvideo.media.movie.index import NO_TIME, Index, build_index, damaged, input_options
from tvideo.media.movie.process import run
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.media.video import DEFAULT_RATE, Video, VideoInfo, nearest_rate

_FREE_CLOCKS = ("mpegts", "mpeg")  # these start at any reading
_FRAMES_KNOW_SCAN = ("h264", "mpeg2video")


def open_movie(location: Location) -> Video:
    with location.open():  # so that a lack of permission is called that
        pass
    with ffmpeg_input(location) as name:
        header = read_header(name)
        track = _picture_track(header, location)
        _check_ending(header, location)
        index = build_index(name, location, header, track)
        _check_y4m_ending(header, location, index)
        first = index.opening.first[0]
        form = pixel_formats()[first.pixel_format]
        has_alpha = form.has_alpha
        if form.name == "pal8" or track.codec in ("gif", "webp_anim"):  # always decoded with alpha
            has_alpha = _is_ever_transparent(name, track)
    times, timing = _timing(header, track, index)
    info = VideoInfo(
        **timing,
        **_colour_tags(index.opening.notes),
        aspect=first.aspect,
        depth=form.depth if form.is_float else max(form.depth, 8),
        has_alpha=has_alpha,
        interlaced=_field_order(track, index),
        chroma_location=None if first.chroma_location == "unspecified" else first.chroma_location,
        container={"mov": "mp4" if location.suffix != ".mov" else "mov"}.get(
            header.container, header.container
        ),
        codec=track.codec,
        pixel_format=form.name,
        streams=header.streams_beside(track),
        chapters=header.chapters,
        tags=header.tags,
        picture_tags=track.tags,
        left_behind=_left_behind(track),
    )
    if info.streams or info.chapters or info.tags:
        info = replace(info, carrier=location.text)
    if form.name.startswith("yuvj"):
        info = replace(info, range="pc")
    planes = (*RGB, 3) if has_alpha else GREY if form.family == "grey" else RGB
    dtype = np.dtype("f4" if form.is_float else "u2" if form.depth > 8 else "u1")
    shape = (len(times), len(planes), *first.size)
    check_shape(shape, location)
    filters = decoding_filters(info, first.size, planes_format(len(planes), dtype))
    options = tuple(input_options(track))
    frames = MovieFrames(
        location,
        digest(location.version(), len(times), index.packets.size),
        shape,
        dtype,
        Recipe(location, options, track.index, tuple(filters), planes, first.size, dtype),
        index.ticks if index.seekable else None,
        index.packets.keys,
        index.packets.time_base,
        indexed=header.container in ("mov", "matroska"),
        coding=cell_coding(info, first.size),
    )
    return Video(frames, times, info, frames.version)


def _picture_track(header: Header, location: Location) -> Track:
    said = " ".join(header.complaints)
    if re.search(r"Picture size \d+x\d+ is invalid", said):
        raise InputError(f"{location} has frames too large for ffmpeg to decode; cut them up.")
    if re.search("moov atom not found|ended prematurely|End of file", said) and not header.tracks:
        raise damaged(location, "its index is missing")
    if header.container in ("", "tty"):  # ffmpeg would draw a text file
        raise InputError(
            f"{location} is not a video or picture that can be read; check that it is whole."
        )
    if header.is_tiled:
        raise InputError(f"{location} is a picture stored in tiles; export it as PNG or JPEG.")
    for track in header.tracks:
        if track.kind == "video" and not track.find(r"(timed thumbnails)"):
            return track
    held = "only audio" if any(t.kind == "audio" for t in header.tracks) else "no pictures"
    raise InputError(f"{location} has no video stream, {held}; give a file with video.")


def _check_ending(header: Header, location: Location) -> None:
    """Cuts that ffmpeg passes over in silence."""
    size = location.size()
    with location.open() as file:
        opening = file.read(8)
        file.seek(max(size - 16, 0))
        ending = file.read()
    whole = {
        "mpegts": any(size % packet == 0 for packet in (188, 192, 204)),
        "gif": b"\x00;" in ending,
        "avi": size >= int.from_bytes(opening[4:], "little") or opening[4:] == b"\xff" * 4,
    }
    if not whole.get(header.container, True):
        raise damaged(location, "it ends in the middle of its data")


def _check_y4m_ending(header: Header, location: Location, index: Index) -> None:
    """A whole file ends one frame's length after a frame's heading."""
    if header.container == "yuv4mpegpipe":
        with location.open() as file:
            file.seek(location.size() - index.packets.size // len(index.ticks) - 1)
            if file.read(1) != b"\n":
                raise damaged(location, "its last frame is incomplete")


def _is_ever_transparent(name: str, track: Track) -> bool:
    found = set()
    filters = "format=rgba,alphaextract,negate,bbox=min_val=0"
    arguments = ["-i", name, "-map", f"0:{track.index}", "-vf", filters, "-f", "null", "-"]
    run(arguments, lambda _, text: found.add(" x1:" in text))
    return True in found


def _timing(header: Header, track: Track, index: Index) -> tuple[np.ndarray, dict[str, Any]]:
    unit, ticks = index.packets.time_base, index.ticks
    notes = "\n".join(index.opening.notes)
    stated = re.search(r"config in time_base: (\d+/[1-9]\d*), frame_rate: (\d+)/(\d+)", notes)
    rate = DEFAULT_RATE
    if stated:
        unit = Fraction(stated[1])
        rate = Fraction(int(stated[2]), int(stated[3])) if int(stated[2]) else rate
    if ticks.min() == NO_TIME:
        unit, ticks = 1 / rate, np.arange(len(ticks))
    elif (backward := np.diff(ticks) <= 0).any():  # the clock was reset: carry on counting
        steps = np.where(backward, max(round(1 / (rate * unit)), 1), np.diff(ticks))
        ticks = ticks[0] + np.cumulative_sum(steps, include_initial=True)
    times = ticks * float(unit.numerator) / unit.denominator
    if len(times) > 1:
        mean = (len(times) - 1) / (times[-1] - times[0])
        if abs((len(times) - 1) * (1 / mean - 1 / rate)) > max(1.5 * unit, 0.5 / rate):
            rate = nearest_rate(float(mean))
    last = float(index.packets.last_duration * index.packets.time_base)
    if last <= 0 or abs(last - 1 / rate) <= min(float(unit), 1e-3):
        last = float(1 / rate)
    return times, {
        "rate": rate,
        "time_base": unit,
        "timeline": (float(times[0]), float(times[-1]), float(times[-1] + last)),
        "origin": float(min(header.start if header.container in _FREE_CLOCKS else 0, times[0])),
        "bit_rate": 8 * index.packets.size / float(times[-1] + last - times[0]),
    }


def _colour_tags(notes: list[str]) -> dict[str, Any]:
    text, tags = "\n".join(notes), {}
    labels = {"range": "range", "space": "matrix", "primaries": "primaries", "trc": "transfer"}
    for label, name in labels.items():
        match = re.search(rf"\bcolor_{label}:([\w-]+)", text)
        if match and match[1] not in ("unknown", "reserved"):
            tags[name] = match[1]
    if light := re.search(r"MaxCLL=(\d+),? +MaxFALL=(\d+)", text):
        tags["content_light"] = f"{light[1]},{light[2]}"
    if display := re.search(r"has_primaries:1 has_luminance:1 (r\(.*)", text):
        *places, dimmest, brightest = map(float, re.findall(r"\d+\.\d+", display[1])[:10])
        r, g, b, white = (
            f"({round(x * 5e4)},{round(y * 5e4)})" for x, y in np.reshape(places, (4, 2))
        )
        levels = f"({round(brightest * 1e4)},{round(dimmest * 1e4)})"
        tags["mastering_display"] = f"G{g}B{b}R{r}WP{white}L{levels}"
    return tags


def _field_order(track: Track, index: Index) -> Any:
    if track.find(r"rotation of -?(90|270)"):  # turned upright, its fields are columns
        return None
    scans = [shown.scan for shown in index.opening.first if shown.scan != "P"]
    if scans:
        return "tff" if scans[0] == "T" else "bff"
    stated = track.find(r"(top|bottom) (?:coded )?first")
    return f"{stated[0]}ff" if stated and track.codec not in _FRAMES_KNOW_SCAN else None


def _left_behind(track: Track) -> tuple[str, ...]:
    signs = {
        "clean-aperture crop mark": "Frame Cropping",
        "Dolby Vision metadata": "DOVI",
        "spherical projection mark": "Spherical",
        "stereo 3D mark": "Stereo 3D",
        "closed captions": "Closed Captions",
    }
    return tuple(name for name, sign in signs.items() if track.find(f"(?i)({sign})"))
