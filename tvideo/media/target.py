"""Opening whatever the user names as a `Sink`, with every check that can precede the work."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np
from numpy.typing import DTypeLike

from tvideo.errors import InputError
from tvideo.media.movie.encoders import CONTAINERS, PIPE_MUXER, choose_encoding, muxer_for
from tvideo.media.movie.pipe import PipeSink, is_pipe
from tvideo.media.movie.process import version
from tvideo.media.movie.write import MovieSink
from tvideo.media.npy import NpySink
from tvideo.media.pictures.levels import check_levels, check_video_target
from tvideo.media.pictures.read import NUMBER, STILL_SUFFIXES, members
from tvideo.media.pictures.tiff import TIFF_SUFFIXES
from tvideo.media.pictures.write import SequenceSink, StillSink, TiffSink, sequence_names
from tvideo.media.sink import TargetSink, beyond_pixels
from tvideo.media.store.streams import check_kept_streams, with_reachable_streams
from tvideo.media.stored import decoder_bytes
from tvideo.media.video import Video
from tvideo.media.workspace import Workspace
from tvideo.options import Options
from tvideo.spelling import flag
from tvideo.storage.failures import writing
from tvideo.storage.location import Location


@contextmanager
def open_target(
    target: str | os.PathLike[str],
    video: Video,
    options: Options,
    *,
    job: str | None,
    dtype: DTypeLike,
) -> Iterator[TargetSink]:
    """Lock a target and get ready to write `video` to it.

    Leaving without `finish()` keeps the work that can be resumed, and any old target.

    Parameters
    ----------
    job
        Names the source and options. Only work of the same job is resumed; with None, none.
    dtype
        The type to store pixels in, where the format and `options` leave the choice.
        See `sink.dtype`.
    """
    if is_pipe(target):
        with _piped(video, options) as sink:
            yield sink
        return
    # Links are resolved, so that all names of a target share one lock.
    location = Location.of(target).real
    if location.is_web or location.text.startswith("ftp://"):
        raise InputError(
            f"tvideo only reads from web and FTP servers, so {location} cannot be the target; "
            "write to a disk or to object storage, and upload the result."
        )
    keeps_streams = location.suffix in (*CONTAINERS, ".zarr")
    if keeps_streams:
        video = with_reachable_streams(video)
    if job is not None and (location.suffix in CONTAINERS or decoder_bytes(video.frames)):
        job = f"{job} {version()}"  # segments from two versions of ffmpeg may not join
    work = Workspace(location, job, options.overwrite)
    with writing(location, InputError):
        check, build = _kind(location, video, options, np.dtype(dtype))
        _check_apart(work, video)
    if keeps_streams:
        check_kept_streams(video.info)
    with work.held():
        with writing(location, InputError):
            check(work)
            work.begin()
            sink = build(work)
        with closing(sink):
            if location.suffix != ".zarr":
                sink.warn_of_loss(video.labels.names())
            yield sink


@contextmanager
def _piped(video: Video, options: Options) -> Iterator[TargetSink]:
    if (options.codec, options.crf, options.preset, options.dtype) != (None,) * 4:
        raise InputError(
            f"The standard output gets raw frames; leave out {flag('codec')}, {flag('crf')}, "
            f"{flag('preset')} and {flag('dtype')}."
        )
    check_video_target(video, "The standard output")
    encoding = choose_encoding(video, PIPE_MUXER, options)
    with tempfile.TemporaryDirectory(prefix="tvideo-") as folder:
        work = Workspace(Location.of(folder) / "The standard output", None, overwrite=False)
        with work.held():
            work.begin()
            with closing(PipeSink(work, video, encoding)) as sink:
                yield sink


def _kind(
    target: Location, video: Video, options: Options, dtype: np.dtype
) -> tuple[Callable[[Workspace], None], Callable[[Workspace], TargetSink]]:
    suffix = target.suffix
    if options.dtype:
        video, dtype = _with_pixel_type(video, target, options.dtype), np.dtype(options.dtype)
    if muxer := muxer_for(suffix, video, bool(NUMBER.search(target.name))):
        check_video_target(video, target.name)
        encoding = choose_encoding(video, muxer, options)
        return Workspace.check_file, partial(MovieSink, video=video, encoding=encoding)
    if (options.codec, options.crf, options.preset) != (None, None, None):
        raise InputError(
            f"{flag('codec')}, {flag('crf')} and {flag('preset')} are for video files, "
            f"and {target.name} is none; "
            "leave them out."
        )
    if suffix == ".zarr":
        from tvideo.media.store.write import StoreSink, check_store_target  # slow to import

        build = partial(StoreSink, video=video, dtype=dtype)
        return check_store_target, build
    if names := sequence_names(target, video):
        sequence = partial(SequenceSink, video=video, dtype=dtype, names=names)
        return names.check, partial(_pixels_only, sequence, video)
    kinds = {".npy": NpySink} | dict.fromkeys(STILL_SUFFIXES, StillSink)
    if kind := (kinds | dict.fromkeys(TIFF_SUFFIXES, TiffSink)).get(suffix):
        return Workspace.check_file, partial(
            _pixels_only, partial(kind, video=video, dtype=dtype), video
        )
    raise InputError(
        f"tvideo does not write {suffix} files; end the name with .mp4, .mov, .mkv, .webm, .gif, "
        ".apng, .webp, .zarr, .npy, .tif, .png or .jpg."
    )


def _with_pixel_type(video: Video, target: Location, name: str) -> Video:
    """Return `video` described as --dtype has it written, if the target leaves that choice."""
    info, dtype = video.info, np.dtype(name)
    names = target.suffix != ".zarr" and sequence_names(target, video)
    suffixes = {PurePath(file).suffix.lower() for file in names.names} if names else {target.suffix}
    if not suffixes <= {".zarr", ".npy", *TIFF_SUFFIXES}:
        raise InputError(
            f"{flag('dtype')} is for a .zarr, .npy or .tif target, and {target.name} is none; "
            "leave it out."
        )
    if dtype.kind == "u":
        remedy = f"give {flag('dtype', 'float32')}, or scale the values to 0 to 1 first"
        check_levels(video, f"A target of {name}", remedy)
        info = replace(info, depth=info.depth and min(info.depth, 8 * dtype.itemsize))
    if info.tiff or suffixes & set(TIFF_SUFFIXES):
        info = replace(info, tiff={**info.tiff, "dtype": name})
    return replace(video, info=info)


def _pixels_only(
    build: Callable[[Workspace], TargetSink], video: Video, work: Workspace
) -> TargetSink:
    sink = build(work)
    notes = video.info.notes if sink.work.target.suffix == ".npy" else []
    sink.warn_of_loss([*beyond_pixels(video), *notes])
    return sink


def _check_apart(work: Workspace, video: Video) -> None:
    if video.info.source is None:
        return
    source, target = Location(video.info.source), work.target
    parts = members(source) if video.info.container == "pictures" else []
    inside = not parts and source.holds(target)
    numbered = sequence_names(target, video) if "%" in target.name else None
    for part in (source, *parts):
        rewritten = numbered and (numbered.includes(part) or numbered.includes(part.real))
        if inside or rewritten or target.holds(part) or work.folder.holds(part):
            raise InputError(f"The target {target} would overwrite the source; name another.")
