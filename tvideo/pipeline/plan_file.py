"""An analysis that the user hands back: what `estimate --json` printed, perhaps edited."""

import json
import os
import re
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise

import cv2
import dask
import numpy as np

from tvideo.errors import InputError
from tvideo.estimation.analysis import Analysis
from tvideo.estimation.sampling import centre
from tvideo.estimation.shots import Shot, summarised
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import extent
from tvideo.frames.blocks import on_blocks
from tvideo.frames.luma import brightness
from tvideo.media.kernels import parse_blur
from tvideo.pipeline.footage import Footage, search_in
from tvideo.pipeline.job import Job
from tvideo.plain import parsed, plain
from tvideo.spelling import flag
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

_FRAMES, _CELLS, _MOST_PIXELS = 3, 4, 1080 * 1920
# Other builds of ffmpeg, and lossless copies, round pixels differently. This allows for that.
_RELATIVE_TOLERANCE, _LEVEL_TOLERANCE = 0.04, 0.3 / 255
_WIDEST_DEFOCUS = 64  # pixels


@dataclass(frozen=True)
class VideoSignature:
    """A summary of a video's content that ties an analysis to it, whatever its name.

    Attributes
    ----------
    shape, region
        The shape of the whole source, and the region that was analysed, if any.
    levels
        The mean brightness, and the mean detail, in a grid over each of a few frames.
    """

    shape: tuple[int, int, int, int]
    region: tuple[int, int, int, int] | None
    levels: tuple[float, ...]


def signature_of(job: Job, span: slice) -> VideoSignature:
    """Return the signature of a span of `job.whole`."""
    frames = job.whole.frames
    numbers = {span.start + extent(span) * (2 * n + 1) // (2 * _FRAMES) for n in range(_FRAMES)}
    stills = frames.stills(sorted(numbers), centre(frames.shape, _MOST_PIXELS))
    levels = dask.compute(*(on_blocks(partial(_levels, job.whole.colours), s) for s in stills))
    rounded = tuple(float(f"{level:.4g}") for level in np.ravel(levels))
    return VideoSignature(frames.shape, job.options.region, rounded)


def _levels(colours: int, still: np.ndarray) -> np.ndarray:
    luma = brightness(still[0, :colours], None)
    planes = luma, np.abs(cv2.Laplacian(luma, -1))
    return np.array([cv2.resize(p, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA) for p in planes])


def planned(job: Job, plan: object) -> Footage:
    """Return the footage that a plan describes: a path or URL, an `Estimate`, or its JSON."""
    is_file = isinstance(plan, str | os.PathLike)
    name = f"The plan {Location.of(plan)}" if is_file else "The plan"  # type: ignore[arg-type]
    content = _read(Location.of(plan)) if is_file else None  # type: ignore[arg-type]
    try:
        values = plain(plan) if content is None else json.loads(content)
        analysis, signature = _parsed(values)
        _check_source(job, analysis, signature)
        edited = [_edited(job, number, *pair) for number, pair in enumerate(analysis)]
    except (ValueError, RecursionError) as error:
        is_no_json = isinstance(error, json.JSONDecodeError | UnicodeError | RecursionError)
        cause = f"it is not JSON ({error})" if is_no_json else str(error).removesuffix(".")
        remedy = "" if "; " in cause else "; correct it, or estimate this video again"
        raise InputError(f"{name} cannot be used: {cause}{remedy}.") from None
    return Footage(job.whole, "auto", Analysis(*zip(*edited, strict=True)), {})


def _read(file: Location) -> bytes:
    with reading(file):
        return file.read()


def _parsed(values: object) -> tuple[Analysis, VideoSignature]:
    if not isinstance(values, dict):
        raise ValueError("it is not an estimate")
    for key in ("shots", "timelines", "signature"):
        if not values.get(key):
            raise ValueError(f"it has no {key}")
    shots = parsed(values["shots"], tuple[Shot, ...], "shots")
    timelines = parsed(values["timelines"], tuple[Timeline | None, ...], "timelines")
    if len(shots) != len(timelines):
        raise ValueError(
            f"it has {len(shots)} shots and {len(timelines)} timelines; keep every shot, and add "
            '"skip": true to one that is to be left alone'
        )
    for number, (shot, following) in enumerate(pairwise(shots)):
        if shot.stop != following.start:
            raise ValueError(f"shots[{number + 1}] does not start where shots[{number}] stops")
    return Analysis(shots, timelines), parsed(values["signature"], VideoSignature, "signature")


def _check_source(job: Job, analysis: Analysis, signature: VideoSignature) -> None:
    shape, span = job.whole.frames.shape, analysis.span
    if signature.shape != shape:
        sizes = ("{0} frames of {3} x {2} x {1}".format(*each) for each in (signature.shape, shape))
        raise ValueError("it is of another video, with {} where this has {}".format(*sizes))
    if not 0 <= span.start <= job.span.start < job.span.stop <= span.stop <= shape[0]:
        raise ValueError(
            f"it covers frames {span.start}:{span.stop}, and the job is for "
            f"{job.span.start}:{job.span.stop}"
        )
    if signature.region not in (None, job.options.region):
        region = ",".join(map(str, signature.region or ()))
        raise ValueError(f"it is of a region; give {flag('region', region)} here too")
    levels = signature_of(job, span).levels
    if len(levels) != len(signature.levels) or not np.allclose(
        levels, signature.levels, _RELATIVE_TOLERANCE, _LEVEL_TOLERANCE
    ):
        raise ValueError("it is of another video, whose frames look different")


def _edited(
    job: Job, number: int, shot: Shot, timeline: Timeline | None
) -> tuple[Shot, Timeline | None]:
    """Check a shot, and carry any change of its shutter or its focus over to its timeline."""
    where, (top, bottom, left, right) = f"shots[{number}]", shot.picture
    height, width = job.whole.frames.shape[2:]
    if shot.length < 1 or not (0 <= top < bottom <= height and 0 <= left < right <= width):
        raise ValueError(f"{where} has no frames, or a picture that lies outside them")
    digits = rf"1[01]{{{2 * shot.length - 1}}}"
    if shot.scan.pulldown and not (
        shot.scan.field_order and re.fullmatch(digits, shot.scan.pulldown)
    ):
        raise ValueError(f"{where}.scan.pulldown does not have a digit for each field")
    if not 0 <= (shot.shutter or 0) <= 360:
        raise ValueError(
            f"{where}.shutter cannot be {shot.shutter:g}; give 0 to 360 degrees, or null"
        )
    if search_in(shot.blur):
        raise ValueError(
            f'{where}.blur cannot be "{shot.blur}"; give a kernel, "none" or a shutter'
        )
    try:
        shot = replace(shot, stages=(), left=())
        parse_blur(shot.blur, job.options, job.whole.colours)
    except InputError as error:
        raise ValueError(f"in {where}.blur, {error}") from None
    if timeline is None:
        return replace(shot, shutter=None, defocus=()), None
    _check_timeline(timeline, shot, f"timelines[{number}]")
    shutter = job.options.shutter or shot.shutter or None
    if shutter != summarised(shot, timeline).shutter:
        timeline = timeline.with_shutter((shutter or 0) / 360)
    if not shot.defocus:
        timeline = replace(timeline, defocus=np.zeros_like(timeline.defocus))
    return summarised(shot, timeline), timeline


def _check_timeline(timeline: Timeline, shot: Shot, where: str) -> None:
    count = int(shot.scan.pictures(shot.length).max()) + 1
    limits = {"shutter": 1, "trust": 1, "defocus": _WIDEST_DEFOCUS}
    limits |= dict.fromkeys(("speed", "seen_smear"), 2 * max(shot.picture))
    for name in (field.name for field in fields(timeline)):
        values = getattr(timeline, name)
        if len(values) != count:
            raise ValueError(f"{where}.{name} has {len(values)} entries for {count} pictures")
        is_sound = values.dtype == (
            bool if name in ("cuts", "repeats", "blends", "is_given") else values.dtype
        )
        if name in limits:
            is_sound = values.ndim == 1 and values.dtype != bool
            is_sound &= bool(((values >= 0) & (values <= limits[name])).all())
        if not is_sound:
            raise ValueError(f"{where}.{name} holds values that it cannot have")
