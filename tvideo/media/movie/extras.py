"""Audio, subtitles, cover art, chapters and tags, from their carrier into a target or a store."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

from tvideo.errors import InputError, TVideoError, TVideoWarning
from tvideo.media.movie.damage import find_damage
from tvideo.media.movie.header import as_arguments, open_container, probing_for, read_header
from tvideo.media.movie.packets import list_packets
from tvideo.media.movie.process import FfmpegError, run
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.media.video import Stream, Video, VideoInfo
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

_TEXT = ("subrip", "ass", "ssa", "mov_text", "webvtt", "text")
_MP4_AUDIO = ("aac", "mp3", "ac3", "eac3", "alac", "flac", "opus", "dts")
_AUDIO_ENCODERS = {"opus": "libopus", "vorbis": "libvorbis", "mp3": "libmp3lame"}
_AUDIO_ENCODERS |= {name: name for name in ("aac", "ac3", "eac3", "mp2", "alac", "flac")}
_AUDIBLE_GAP = 0.04  # seconds by which sound may be out of step
_SUBTITLES = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}


@dataclass(frozen=True)
class Cut:
    """The part of the carrier's timeline that goes with the frames.

    Attributes
    ----------
    origin
        The time that becomes zero.
    trims_start, length
        Whether frames were left out before, and the seconds kept if some were left out after.
    """

    origin: float
    trims_start: bool = False
    length: float | None = None


def cut_of(video: Video) -> Cut:
    first, last = float(video.times[0]), float(video.times[-1])
    timeline = video.info.timeline or (first, last, last)
    trims_start = first > timeline[0] + 1e-6
    origin = first if trims_start else min(video.info.origin, first)
    return Cut(origin, trims_start, video.end - origin if last < timeline[1] - 1e-6 else None)


def reachable_carrier(info: VideoInfo) -> Location | None:
    if not (info.streams or info.chapters or info.tags):
        return None
    if info.carrier and (info.carrier == info.source or _exists(Location(info.carrier))):
        if info.carrier != info.source:  # a source was checked when it was opened
            _check_carrier(Location(info.carrier))
        return Location(info.carrier)
    warn_of_missing_carrier()
    return None


def warn_of_missing_carrier() -> None:
    message = "The file with the source's audio, subtitles and tags is gone; going on without them."
    warnings.warn(message, TVideoWarning, stacklevel=2)


def _exists(carrier: Location) -> bool:
    with reading(carrier):
        return carrier.exists()


def _check_carrier(carrier: Location) -> None:
    with ffmpeg_input(carrier) as name:
        try:
            with open_container(name) as container:
                damage = find_damage(carrier, container, list_packets(container, None), None)
        except av.FFmpegError:
            damage = "it cannot be opened"
    if damage:
        raise InputError(
            f"{carrier}, which holds the audio, subtitles and tags, is cut off or damaged "
            f"({damage}); copy it again, or delete it to go on without them."
        )


def carrier_input(name: str, streams: Sequence[Stream], end: float | None = None) -> list[str]:
    """Return the arguments that open a carrier, with `streams` as a player would give them.

    They are moved onto the frames' corrected clock, lose what an edit list hides, and stop at
    `end` seconds.
    """
    try:
        arguments = as_arguments(probing_for(name))
    except av.FFmpegError:  # ffmpeg will say why it cannot open the file either
        arguments = []
    is_moved = any(stream.shifts for stream in streams)
    for stream in streams:
        filters = []
        if stream.edits:
            steps = [(edge, number % 2) for number, edge in enumerate((0, *stream.edits))]
            filters.append(f"noise=amount=0:drop=st(0,n);{_lookup(steps)}")
        if stream.shifts or (end is not None and stream.kind == "audio" and is_moved):
            # Packets that a parser split off have no position, so the last one is remembered.
            shift = f"st(0,max(ld(0),POS));TS+round(({_lookup(((0, 0.0), *stream.shifts))})/TB)"
            # An encoder's padding overlaps the next recording, and would delay it.
            drop = "if(gt(n,0)*lt(pts+duration/2,ld(0)),1,0*st(0,pts+duration))"
            drop += "" if end is None else f"+gte(pts*tb,{end:.6f})"
            filters += [f"setts=ts={shift}", f"noise=amount=0:drop={drop}"]
        if filters:
            arguments += [f"-bsf:{stream.index}", ",".join(f.replace(",", r"\,") for f in filters)]
    return [*arguments, "-i", name]


def _lookup(steps: Sequence[tuple[int, float]]) -> str:
    """Return a balanced expression for a step function of `ld(0)`, given as (start, value)."""
    if len(steps) == 1:
        return f"{steps[0][1]:.6f}"
    half = len(steps) // 2
    return f"if(lt(ld(0),{steps[half][0]:d}),{_lookup(steps[:half])},{_lookup(steps[half:])})"


def _ways(stream: Stream, muxer: str, cut: Cut) -> list[str]:
    """Return the codecs to try for a stream, best first."""
    if stream.kind == "audio":
        fits = {"mp4": _MP4_AUDIO, "webm": ("opus", "vorbis"), "mpegts": (*_MP4_AUDIO[:4], "mp2")}
        # Packets cannot be cut to the sample, so audio that starts late is encoded again.
        same = stream.codec if stream.codec.startswith("pcm") else _AUDIO_ENCODERS.get(stream.codec)
        ways = [same if cut.trims_start else "copy"]
        if stream.codec not in fits.get(muxer, (stream.codec,)):
            ways = []
        other = {"webm": ["libopus", "libvorbis"], "matroska": ["flac"], "avi": ["pcm_s16le"]}
        return [way for way in (*ways, *other.get(muxer, ["aac"])) if way]
    if stream.kind == "subtitle" and muxer in _SUBTITLES:
        return ["copy", _SUBTITLES[muxer]] if stream.codec in _TEXT else ["copy"]
    holders = {"cover": ("mp4",), "attachment": ("matroska",)}
    return ["copy"] if muxer in holders.get(stream.kind, ()) else []


def _with_gaps(carrier: Location, streams: Sequence[Stream], cut: Cut) -> list[Stream]:
    """Return the audio streams that begin late or pause, and so need timestamps to play."""
    with ffmpeg_input(carrier) as name, open_container(name, probing=probing_for(name)) as file:
        listed = list_packets(file, None).streams
    found = []
    for stream in (stream for stream in streams if stream.kind == "audio"):
        packets = listed[stream.index][listed[stream.index].is_shown]
        played = (np.cumsum(packets.durations) - packets.durations) * packets.unit
        if stream.shifts or (packets.times - cut.origin - played > _AUDIBLE_GAP).any():
            found.append(stream)
    return found


def choose_codecs(
    carrier: Location | None,
    streams: Sequence[Stream],
    muxer: str,
    cut: Cut,
    works: Callable[[dict[Stream, str]], bool],
) -> dict[Stream, str]:
    """Return "copy" or an encoder for each stream that the container takes.

    `works` tries a choice of codecs, and returns whether ffmpeg accepts it.
    """
    ways = {stream: _ways(stream, muxer, cut) for stream in streams}
    if muxer == "avi" and carrier:
        ways |= {stream: ["pcm_s16le"] for stream in _with_gaps(carrier, streams, cut)}
    best = {stream: codecs[0] for stream, codecs in ways.items() if codecs}
    if not best or works(best):
        return best
    found = {s: next((way for way in ways[s] if works({s: way})), None) for s in best}
    return {stream: codec for stream, codec in found.items() if codec}


def losses(streams: Sequence[Stream], codecs: dict[Stream, str], cut: Cut) -> list[str]:
    """Name the streams that are dropped, or encoded again other than to cut them exactly."""
    named = [str(stream) for stream in streams if stream not in codecs]
    for stream, codec in codecs.items():
        if stream.kind != "audio" or codec == "copy":
            continue
        if codec not in (stream.codec, _AUDIO_ENCODERS.get(stream.codec)):
            named.append(f"{stream.codec} audio (it becomes {codec.removeprefix('lib')})")
        elif not cut.trims_start:
            named.append(f"{stream.codec} audio as it is (it is encoded again)")
    return named


def tagging(info: VideoInfo) -> list[str]:
    """Return the options that keep the creation time, which ffmpeg drops unless it is named."""
    made = info.tags.get("creation_time")
    return ["-metadata", f"creation_time={made}"] if made else []


def mapping(codecs: dict[Stream, str], muxer: str, cut: Cut) -> list[object]:
    """Return the output options that put the streams of input 1 after the picture."""
    arguments: list[object] = ["-map_metadata", 1, "-map_chapters", 1]
    for place, (stream, codec) in enumerate(codecs.items(), start=1):
        arguments += ["-map", f"1:{stream.index}", f"-c:{place}", codec]
        if stream.kind == "audio" and codec != "copy":
            filters = ["atrim=start=0"] * cut.trims_start
            # AVI has no timestamps, so silence must stand where there is no sound.
            filters += [f"aresample=async=1:min_hard_comp={_AUDIBLE_GAP}:first_pts=0"] * (
                muxer == "avi"
            )
            arguments += [f"-filter:{place}", ",".join(filters)] if filters else []
            if not codec.startswith(("pcm", "flac", "alac")):
                arguments += [f"-b:{place}", f"{min(96 * (stream.channels or 2), 640)}k"]
        elif stream.kind == "subtitle" and cut.trims_start:
            # Cues that have ended are dropped, and one that is showing at the cut is shortened.
            clip = r"setts=ts=max(TS\,0):duration=DURATION+min(TS\,0)"
            arguments += [f"-bsf:{place}", rf"noise=amount=0:drop=lte(pts+duration\,0),{clip}"]
    # -t uses the stored timestamps, so shifted streams are cut by `carrier_input` instead.
    is_moved = any(stream.shifts for stream in codecs)
    return arguments + ([] if cut.length is None or is_moved else ["-t", f"{cut.length:.6f}"])


def pack_extras(info: VideoInfo, folder: Path) -> tuple[Path, tuple[Stream, ...]] | None:
    """Copy the other streams into a small file for a store, and return it with its streams.

    The file keeps the source's clock. The result is None if there is nothing to keep.
    """
    if (carrier := reachable_carrier(info)) is None:
        return None
    kept = [stream for stream in info.streams if stream.kind not in ("video", "data")]
    maps = [word for stream in kept for word in ("-map", f"0:{stream.index}")]
    # Staying in the source's family keeps encoder delays and sample-exact timing.
    muxers = ["mp4", "mov", "matroska"] if info.container in ("mp4", "mov") else ["matroska", "nut"]
    if info.container == "mpegts":
        muxers.insert(0, "mpegts")
    with ffmpeg_input(carrier) as name:
        for muxer in muxers if kept else ["ffmetadata"]:
            file = folder / f"streams.{ {'matroska': 'mkv', 'mpegts': 'ts'}.get(muxer, muxer) }"
            arguments = ["-copyts", *carrier_input(name, kept), *maps, "-c", "copy"]
            arguments += ["-map_metadata", "0"]
            arguments += tagging(info) if muxer == "ffmetadata" else []
            if muxer in ("mp4", "mov") and all(stream.kind != "cover" for stream in kept):
                # This allows any tag, but no cover art.
                arguments += ["-movflags", "use_metadata_tags"]
            if muxer == "mpegts":
                arguments += ["-mpegts_copyts", "1"]
            try:
                run([*arguments, "-avoid_negative_ts", "disabled", "-f", muxer, f"file:{file}"])
            except FfmpegError as error:
                failure = error
                continue
            with open_container(f"file:{file}", probing=probing_for(f"file:{file}")) as container:
                return file, read_header(container).streams
    raise TVideoError(
        f"The audio and subtitles cannot be put in the store ({failure}); "
        "check the disk's free space, or write a video file."
    )
