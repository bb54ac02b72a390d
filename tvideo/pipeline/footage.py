"""The one description of a video, from which its stages are chosen.

Finding the blur takes a scan of every frame. All else comes from one sample of frames: the black
bars, each shot's kernel, and its noise.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import dask
import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.bars import picture_area
from tvideo.estimation.blind import BlurEstimate, estimate_blur
from tvideo.estimation.sampling import Sample, centre, in_batches, window_starts
from tvideo.estimation.scan import RECORD, Scan
from tvideo.estimation.shots import NOTHING, Shot, beside_motion, overall, shot_of, shot_spans
from tvideo.estimation.timeline import Timeline, timeline_of
from tvideo.frames.blocks import on_blocks
from tvideo.frames.derived import frame_range
from tvideo.frames.luma import brightness
from tvideo.frames.pixels import to_float
from tvideo.media.kernels import parse_blur
from tvideo.methods import is_windowed
from tvideo.methods.windowed.sample import NoiseSample, sample_noise
from tvideo.pipeline.job import Job
from tvideo.pipeline.picture import Picture
from tvideo.runtime.sink import ArraySink

Search = Literal["auto", "motion"]
_SEARCHES: dict[str, Search] = {"auto": "auto", "motion": "motion", "motion:auto": "motion"}

_STILLS, _STILL_PIXELS = 8, 1080 * 1920


@dataclass(frozen=True)
class Part:
    """A span of frames that share a kernel.

    Attributes
    ----------
    lens
        How `blur` was found, if it was not given.
    sample
        None where nothing needs it.
    """

    span: slice
    blur: Blur
    lens: BlurEstimate | None
    sample: NoiseSample | None


@dataclass(frozen=True)
class Footage:
    """What is wrong with a video.

    Attributes
    ----------
    timeline
        Of `picture.frames`; None if the video was not scanned.
    noise
        The standard deviation that the options state or imply.
    """

    picture: Picture
    parts: list[Part]
    timeline: Timeline | None
    noise: float | None

    @property
    def shots(self) -> tuple[Shot, ...]:
        per_frame = self.picture.per_frame
        return tuple(shot_of(p.span, p.blur.name, self.timeline, per_frame) for p in self.parts)

    @property
    def estimate(self) -> BlurEstimate | None:
        lenses = [part.lens for part in self.parts if part.lens]
        return overall(self.shots, lenses, self.timeline) if lenses else None

    @property
    def main(self) -> Part:
        """The part that stands for the video where there is room for one kernel and one noise."""
        return max(
            self.parts,
            key=lambda p: (not p.blur.is_identity, bool(p.sample), p.span.stop - p.span.start),
        )


def search_in(spec: object) -> Search | None:
    """Return what a `--blur` value asks to be found; None if it gives the blur."""
    return _SEARCHES.get(spec.strip().lower()) if isinstance(spec, str) else None


def undoes_motion(job: Job, search: Search) -> bool:
    """Return whether motion blur may be taken out, which takes a learned prior."""
    is_asked = search == "motion" or job.options.shutter is not None
    return is_asked or job.method == "learned"


def describe(job: Job, blur: Blur | Search) -> Footage:
    """Look at a job's video. With a `Blur`, only its bars and noise remain to be found."""
    video, options = job.video, job.options
    timeline, spans = None, [slice(0, video.frames.shape[0])]
    # A solve for the whole video, or a mix of frames, cannot change its kernel on the way.
    by_shot = is_windowed(job.method) and not options.frame_mix
    if isinstance(blur, str) and spans[0].stop > 1 and (by_shot or undoes_motion(job, blur)):
        timeline = _scanned(job)
        if by_shot:
            spans = shot_spans(timeline.cuts.reshape(spans[0].stop, -1).max(axis=1))
        if not by_shot or blur == "motion":
            timeline = replace(timeline, defocus=np.zeros_like(timeline.defocus))
    unsharpness = (
        None
        if timeline is None
        else (timeline.smear / 3 + timeline.defocus)[:: Picture.whole(video).per_frame]
    )

    room = job.budget.resources.total_bytes
    starts = {span.start: window_starts(video.frames, span, unsharpness, room) for span in spans}
    parts: list[Part] = []
    area = noise = None
    for batch, sample in in_batches(video.frames, spans, starts, room):
        sampled = replace(job, video=replace(video, frames=sample))
        if area is None:
            # Any other boundary says what lies at the edge of the frame itself.
            has_bars = options.chosen_boundary == "open" and (
                isinstance(blur, str) or not blur.is_identity
            )
            area = (
                picture_area(sample, sample.spread(5), video.colours)
                if has_bars
                else sample.whole_frame
            )
            noise = _given_noise(sampled, sample, area)
        for span in batch:
            lens = (
                None
                if isinstance(blur, Blur)
                else _lens(job, blur, sample, span, timeline, unsharpness)
            )
            kernel = (
                blur
                if isinstance(blur, Blur)
                else parse_blur(lens.blur if lens else "none", options, video.colours)
            )
            picture = Picture(sampled.video, area)
            found = None
            is_needed = not kernel.is_identity and is_windowed(job.method)
            if is_needed or (not parts and noise is None):
                frames = frame_range(picture.frames, picture.span(span))
                own = [picture.per_frame * (start - span.start) for start in starts[span.start]]
                found = sample_noise(frames, own, picture.blur(kernel), options.strength, noise)
            parts.append(Part(span, kernel, lens, found))
    assert area is not None
    return Footage(
        Picture(video, area), sorted(parts, key=lambda part: part.span.start), timeline, noise
    )


def _scanned(job: Job) -> Timeline:
    picture = Picture.whole(job.video)
    frames, times = picture.frames, np.asarray(job.video.times, float)
    period = float(np.median(np.diff(times))) or 1.0
    times = (picture.per_frame * times[:, None] / period + np.arange(picture.per_frame)).ravel()
    yuv = job.video.frames.coded_as
    packed = yuv and frames.as_yuv(yuv)
    scan = Scan(packed or frames, times, yuv if packed else None, job.video.is_measurement)
    sink = ArraySink(scan.shape(frames.shape), RECORD)
    in_runs = replace(job, options=replace(job.options, chunks=scan.chunks))
    in_runs.write(scan(packed or frames), sink, "Looking")
    shutter = job.options.shutter and job.options.shutter / 360
    return timeline_of(sink.array.ravel(), times, shutter)


def _lens(
    job: Job,
    search: Search,
    sample: Sample,
    span: slice,
    timeline: Timeline | None,
    unsharpness: np.ndarray | None,
) -> BlurEstimate:
    """Return the kernel that the least blurred of a shot's sampled frames share."""
    if search == "motion":
        return NOTHING
    numbers = np.array([n for n in sample.numbers if span.start <= n < span.stop])
    if unsharpness is not None:
        numbers = numbers[unsharpness[numbers] <= np.percentile(unsharpness[numbers], 25) + 0.3]
    numbers = numbers[:: math.ceil(len(numbers) / _STILLS)]
    stills = sample.stills(numbers.tolist(), centre(sample.shape, _STILL_PIXELS))
    greys = (on_blocks(partial(_grey, job.video.colours), still) for still in stills)
    lens = on_blocks(_estimate_blur, *greys).compute()
    if timeline is None or not undoes_motion(job, search):
        return lens
    own = numbers * Picture.whole(job.video).per_frame
    if not timeline.shutter[own].any():
        return lens
    return beside_motion(lens, float(np.median(timeline.smear[own])))


def _given_noise(job: Job, sample: Sample, area: tuple[slice, slice]) -> float | None:
    if job.options.relative_noise is None:
        return job.options.noise
    stills = sample.stills(sample.spread(_STILLS), area)
    squares = [on_blocks(partial(_mean_square, job.video.colours), still) for still in stills]
    return job.options.relative_noise * math.sqrt(np.mean(dask.compute(*squares)))


def _grey(colours: int, block: np.ndarray) -> np.ndarray:
    return brightness(block[0, :colours], None)[None]


def _estimate_blur(*stills: np.ndarray) -> BlurEstimate:
    return estimate_blur(stills)


def _mean_square(colours: int, block: np.ndarray) -> float:
    return float(np.square(to_float(block[:, :colours])).mean(dtype=np.float64))
