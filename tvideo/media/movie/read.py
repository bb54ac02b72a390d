"""Opening a video file: its header, its index and its first frames, made into a `Video`."""

import math
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from tvideo.errors import InputError, TVideoWarning
from tvideo.media.limits import check_room, check_shape
from tvideo.media.movie.animation import read_notes
from tvideo.media.movie.colour import (
    GREY,
    RGB,
    decoding_filters,
    pixel_formats,
    planes_format,
    yuv_format,
)
from tvideo.media.movie.damage import codec_change, damaged, find_damage
from tvideo.media.movie.decode import Recipe
from tvideo.media.movie.frames import MovieFrames
from tvideo.media.movie.header import (
    Header,
    as_arguments,
    long_probe,
    open_container,
    probing_for,
    read_header,
    unreachable_streams,
    user_tags,
)
from tvideo.media.movie.index import (
    FIRST_FRAMES,
    INDEXED_CONTAINERS,
    PLAIN_CODECS,
    QUIET_CODECS,
    Index,
    Track,
    build_index,
    size_change,
)
from tvideo.media.movie.packets import Listing, list_packets, seconds
from tvideo.media.movie.picture import FrameFormat
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.media.movie.timestamps import Shifts, align, usual_step
from tvideo.media.video import DEFAULT_RATE, Stream, Video, VideoInfo, nearest_rate
from tvideo.spelling import flag
from tvideo.storage.location import Location, digest

_FREE_CLOCKS = ("mpegts", "mpeg")  # these containers' clocks start at any value, and may jump
_LARGEST_AREA = 2**28  # the largest frame that ffmpeg decodes, in pixels
_DECODERS_FRAMES = 3  # a decoder holds at least this many, besides those kept for inspection
_PROBED_SECONDS, _PROBED_BYTES = 2, 2_500_000  # well within what ffmpeg probes by default


@dataclass(frozen=True)
class _Probe:
    """What is known of a file before any frame is decoded."""

    header: Header
    track: Track
    listing: Listing
    damage: str | None
    rate: Fraction
    unit: Fraction
    tags: dict[str, str]
    has_hidden_alpha: bool
    stream_id: int
    unreachable: list[Stream]


def open_movie(location: Location, salvage: bool = False) -> Video:
    """Open a video file. With `salvage`, a damaged one gives a warning in place of an error."""
    with location.open():  # Opening it here first makes a permission error show as one.
        pass
    with ffmpeg_input(location) as name:
        probe = _probe(name, location)
        if probe.damage and not salvage:
            _check_codec(location, probe, salvage)
            raise damaged(location, probe.damage)
        index = build_index(probe.track, probe.listing, salvage)
    listed = probe.listing.streams[probe.track.index].is_shown.sum()
    is_short = index.patched or index.failures or len(index.ticks) < listed
    change = _check_codec(location, probe, salvage) if is_short else None
    _check_frames(location, probe, index, salvage)
    times, timing, shifts = _timing(probe, index)
    _warn_of_loss(location, probe, index, times, change)
    header, track = probe.header, probe.track
    formats = {first: _with_alpha(form, probe) for first, form in index.formats.items()}
    forms = [pixel_formats()[form.pixel_format] for form in formats.values()]
    depth, is_float = max(form.depth for form in forms), any(form.is_float for form in forms)
    has_alpha = any(form.has_alpha for form in forms)
    streams = [
        replace(stream, shifts=shifts.get(stream.index, ()), edits=_edits(stream, probe))
        for stream in header.streams
        if stream.index != track.index
    ]
    picture = index.picture | read_notes(location)
    picture["left_behind"] += tuple(f"late {stream}" for stream in probe.unreachable)
    info = VideoInfo(
        **timing,
        **picture,
        depth=depth if is_float else max(depth, 8),
        has_alpha=has_alpha if index.is_transparent is None else index.is_transparent,
        container={"mov": "mp4" if location.suffix != ".mov" else "mov"}.get(
            header.container, header.container
        ),
        codec=track.codec,
        streams=tuple(streams),
        chapters=header.chapters,
        tags=header.tags,
        picture_tags=probe.tags,
        carrier=location.text if streams or header.chapters or header.tags else None,
    )
    infos = {
        first: replace(info, pixel_format=form.pixel_format, matrix=form.matrix, range=form.range)
        for first, form in formats.items()
    }
    is_grey = all(form.family == "grey" for form in forms)
    planes = (*RGB, 3) if info.has_alpha else GREY if is_grey else RGB
    dtype, size = np.dtype("f4" if is_float else "u2" if depth > 8 else "u1"), formats[0].size
    check_shape(shape := (len(times), len(planes), *size), location)
    output = planes_format(len(planes), dtype)
    filters = {first: tuple(decoding_filters(each, size, output)) for first, each in infos.items()}
    packets, is_indexed = probe.listing.streams[track.index], track.container in INDEXED_CONTAINERS
    recipe = Recipe(
        location,
        _options(probe, salvage),
        track.index,
        filters,
        planes,
        size,
        dtype,
        is_indexed,
        salvage,
    )
    frames = MovieFrames(
        location,
        digest(location.version(), len(times), int(packets.sizes.sum())),
        shape,
        dtype,
        recipe,
        index.ticks if index.seekable else None,
        np.sort(packets.ticks[packets.is_key]),
        probe.unit,
        yuv=yuv_format(infos[0], size) if len(infos) == 1 else None,
    )
    return Video(frames, times, infos[0], frames.version)


def _probe(name: str, location: Location, relayed: str | None = None) -> _Probe:
    """Read a file's header and packets. `relayed` names a codec that only ffmpeg can decode."""
    try:
        probing = None if relayed else probing_for(name)
        opener = partial(open_container, name, relayed is not None, probing)
        with opener() as container:
            header, stream = read_header(container), _picture_stream(container, location)
            context = stream.codec_context
            if not relayed and (context is None or (context.name == "webp" and not context.width)):
                return _probe(name, location, "webp_anim" if context else "unknown")
            if context.width * context.height >= _LARGEST_AREA:
                raise InputError(f"{location} has frames too large to decode; cut them up.")
            codec, area = relayed or context.codec.canonical_name, context.width * context.height
            if relayed:
                header = replace(header, container=location.suffix[1:])
            listing = list_packets(container, stream)
            _check_room(context, len(listing.streams[stream.index].ticks))
            rate, unit = stream.guessed_rate or DEFAULT_RATE, stream.time_base
            tags = {key.lower(): value for key, value in stream.metadata.items()}
            return _Probe(
                header,
                Track(opener, "" if relayed else header.container, stream.index, codec, area),
                listing,
                find_damage(location, container, listing, stream.index),
                Fraction(rate.numerator, rate.denominator),
                Fraction(unit.numerator, unit.denominator),
                user_tags(stream.metadata),
                codec in ("vp8", "vp9") and tags.get("alpha_mode") == "1",
                stream.id,
                unreachable_streams(name, container),
            )
    except av.FFmpegError:
        raise _unreadable(location) from None


def _check_room(context: Any, count: int) -> None:
    """Raise unless the frames that indexing decodes fit in memory."""
    form = pixel_formats().get(context.format and context.format.name, pixel_formats()["rgba"])
    samples = {"420": 1.5, "422": 2}.get(form.subsampling, 3) + form.has_alpha
    held = (min(count, FIRST_FRAMES) + _DECODERS_FRAMES) * samples / (3 + form.has_alpha)
    shape = (count, 3 + form.has_alpha, context.height, context.width)
    check_room(shape, math.ceil(form.depth / 8), held)


def _unreadable(location: Location) -> InputError:
    with location.open() as file:
        opening = file.read(12)
    is_mp4 = opening[4:8] == b"ftyp" and location.suffix in (".mp4", ".m4v", ".mov", ".3gp")
    if is_mp4 or opening.startswith(b"\x1a\x45\xdf\xa3"):
        return InputError(
            f"{location} is cut off or damaged (its index is missing, "
            f"which even {flag('salvage', True)} needs); get a whole copy."
        )
    return InputError(
        f"{location} is not a video or picture that can be read; check that it is whole."
    )


def _picture_stream(container: InputContainer, location: Location) -> Any:
    if container.format.name == "tty":  # ffmpeg would draw a text file
        raise _unreadable(location)
    is_animation = container.metadata.get("major_brand") == "avis"  # an AVIF's still comes first
    for stream in sorted(container.streams.video, key=lambda s: is_animation and s.frames <= 1):
        if stream.disposition & Disposition.dependent:
            raise InputError(f"{location} is a picture stored in tiles; export it as PNG or JPEG.")
        if not stream.disposition & (Disposition.attached_pic | Disposition.timed_thumbnails):
            return stream
    held = "only audio" if container.streams.audio else "no pictures"
    raise InputError(f"{location} has no video stream, {held}; give a file with video.")


def _check_codec(location: Location, probe: _Probe, salvage: bool) -> str | None:
    """Refuse a change of codec, which looks like damage; with `salvage`, return its description."""
    change = codec_change(location, probe.stream_id) if probe.header.container == "mpegts" else None
    if change and not salvage:
        raise InputError(
            f"{location} {change}, as where recordings were joined; restore each by itself, or "
            f"add {flag('salvage', True)} to keep the frames in the first codec."
        )
    return change


def _check_frames(location: Location, probe: _Probe, index: Index, salvage: bool) -> None:
    if (harmed := index.patched + index.failures) and not salvage:
        raise damaged(location, f"frame {min(harmed)} cannot be decoded")
    if not len(index.ticks):
        raise InputError(
            f"{location} has no frame that can be decoded, "
            f"so there is none for {flag('salvage', True)} to keep; "
            "it is cut off, damaged or in a format that cannot be read."
        )
    for form in index.formats.values():
        if form.size != index.formats[0].size:
            raise size_change(location, index.formats[0].size, form.size)


def _warn_of_loss(
    location: Location, probe: _Probe, index: Index, times: np.ndarray, change: str | None
) -> None:
    kept, packets = len(times), probe.listing.streams[probe.track.index]
    # Interlaced video may have a packet for each field.
    counts = PLAIN_CODECS.fullmatch(probe.track.codec) and not index.picture["interlaced"]
    unread = max(int(packets.is_shown.sum()) - kept if counts else 0, len(index.failures))
    if change:
        message = f"{location} {change}; the {kept} frames that the first codec gives are kept."
    elif probe.damage or index.patched or index.failures:
        step = usual_step(times, float(1 / probe.rate))
        length = max(probe.header.duration or 0, times[-1] + step - times[0])
        lost = max(unread, int(length / step + 0.25) - kept)
        patched = f"{len(index.patched)} of them damaged and patched by the decoder"
        patched += f" (the first is frame {index.patched[0]})" if index.patched else ""
        message = (
            f"{location} is cut off or damaged ({probe.damage or 'some frames do not decode'}); "
            f"{kept} frames are kept, {patched}, and by its timestamps {lost} are lost."
        )
    elif unread:
        message = (
            f"{unread} frames of {location} are left out: they are coded as changes to pictures "
            "that the file does not hold, as when a recording begins between key frames."
        )
    else:
        return
    warnings.warn(message, TVideoWarning, stacklevel=2)


def _with_alpha(form: FrameFormat, probe: _Probe) -> FrameFormat:
    """Return `form` with the alpha that WebM stores separately, which only libvpx reads."""
    name = form.pixel_format
    return form._replace(
        pixel_format=name.replace("yuv", "yuva") if probe.has_hidden_alpha else name
    )


def _edits(stream: Stream, probe: _Probe) -> tuple[int, ...]:
    packets = probe.listing.streams[stream.index]
    hidden = packets.is_edited_out if stream.kind == "audio" else ~packets.is_shown
    return tuple(np.flatnonzero(np.diff(hidden, prepend=False)).tolist())


def _probing(probe: _Probe) -> list[str]:
    """Return the input options without which ffmpeg would miss a picture that begins late."""
    if probe.header.container not in _FREE_CLOCKS:
        return []
    packets = probe.listing.streams[probe.track.index]
    place, delay = int(packets.places[0]), packets.times[0] - probe.header.start
    is_late = place > _PROBED_BYTES or delay > _PROBED_SECONDS
    return as_arguments(long_probe(place + 2 * _PROBED_BYTES)) if is_late else []


def _options(probe: _Probe, salvage: bool) -> tuple[str, ...]:
    # A container's clean aperture is not applied: those pixels belong to the video too.
    options = ("-apply_cropping", "codec", *_probing(probe))
    if probe.track.codec in QUIET_CODECS and not salvage:
        return (*options, "-err_detect", "explode")
    decoder = "libvpx-vp9" if probe.track.codec == "vp9" else "libvpx"
    return (*options, "-c:v", decoder) if probe.has_hidden_alpha else options


def _timing(probe: _Probe, index: Index) -> tuple[np.ndarray, dict[str, Any], dict[int, Shifts]]:
    header, listed, rate, unit = probe.header, probe.listing.streams, probe.rate, probe.unit
    packets, has_free_clock = listed[probe.track.index], header.container in _FREE_CLOCKS
    stamps = seconds(index.ticks, unit.numerator) / unit.denominator
    if np.isnan(stamps).all():
        unit = 1 / rate
    step = usual_step(stamps, float(1 / rate))
    if abs(step - 1 / rate) <= unit:  # rounded to the container's unit
        step = float(1 / rate)
    audio = (stream.index for stream in header.streams if stream.kind == "audio")
    heard = {number: listed[number][~listed[number].is_edited_out] for number in audio}
    sounds = {number: sound for number, sound in heard.items() if len(sound.ticks)}
    times, shifts = align(stamps, index.places, step, sounds, closes_leaps=has_free_clock)
    if len(times) > 1:
        mean = (len(times) - 1) / (times[-1] - times[0])
        if abs((len(times) - 1) * (1 / mean - 1 / rate)) > max(1.5 * unit, 0.5 / rate):
            rate = nearest_rate(float(mean))
    last = float(packets.durations[np.argmax(packets.ticks)] * packets.unit)
    if last <= 0 or abs(last - 1 / rate) <= min(float(unit), 1e-3):
        last = float(1 / rate)
    timing = {
        "rate": rate,
        "time_base": unit,
        "timeline": (float(times[0]), float(times[-1]), float(times[-1] + last)),
        "origin": float(min(header.start if has_free_clock else 0, times[0])),
        "bit_rate": 8 * int(packets.sizes.sum()) / float(times[-1] + last - times[0]),
    }
    return times, timing, shifts
