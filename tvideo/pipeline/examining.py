"""The pass that reads a few windows of frames from each shot, for its kernel and its noise."""

import json
import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cv2
import numpy as np
from dask.delayed import Delayed

from tvideo.blur.model import Blur
from tvideo.estimation.bars import find_bars, picture_within
from tvideo.estimation.blind import estimate_blur
from tvideo.estimation.field.masking import without_overlays
from tvideo.estimation.interlacing import field_differences, reduced_fields, scan_type
from tvideo.estimation.sampling import WINDOW, WINDOW_BYTES, centre, sample_windows
from tvideo.estimation.shots import Shot, is_beside_motion
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import (
    ArrayFrames,
    Frames,
    Tile,
    common_part,
    extent,
    shifted,
    widened,
    within,
)
from tvideo.frames.blocks import on_blocks
from tvideo.frames.luma import brightness
from tvideo.frames.pixels import to_float
from tvideo.frames.stage import evaluated
from tvideo.media.kernels import parse_blur
from tvideo.methods.windowed.sample import NoiseSample, sample_noise
from tvideo.options import Options
from tvideo.pipeline.job import Job
from tvideo.pipeline.magnitude import check_magnitude
from tvideo.pipeline.picture import PictureView
from tvideo.pipeline.saved import Saved
from tvideo.pipeline.selection import region_of
from tvideo.plain import parsed, plain
from tvideo.runtime.plan import Plan
from tvideo.runtime.progress import progress_bar
from tvideo.runtime.stream import SpanWork, run_steps
from tvideo.storage.location import digest

# A kernel is estimated from at most this many stills, of at most this many pixels.
_STILLS, _STILL_PIXELS = 8, 1080 * 1920
# A still is used if its blur exceeds this percentile of the sample's by at most so many pixels.
_SHARPEST_PERCENT, _AS_SHARP = 25, 0.3
_SMALLEST_SIDE = 80  # a region with a shorter side is estimated together with its surroundings
_WORK_BYTES = 150_000_000  # a task's memory, besides two copies of its windows
_TASKS_PER_THREAD = 1.5


@dataclass(frozen=True)
class Question:
    """What is to be found out about one shot.

    Attributes
    ----------
    blur
        The kernel to measure the noise under; None to estimate it.
    checks_layout
        Whether the shot's bars and scan type are mere assumptions, as it has not been scanned.
        If the windows contradict them, nothing else is measured.
    """

    shot: Shot
    timeline: Timeline | None
    blur: Blur | None
    checks_layout: bool = False


@dataclass(frozen=True)
class Finding:
    """A shot with its kernel and noise. `sample` is None if its layout was not as assumed."""

    shot: Shot
    sample: NoiseSample | None


def examined(job: Job, questions: Sequence[Question], saved: Saved) -> list[Finding]:
    """Answer questions about shots, which are in time order, several at a time."""
    name = "shots-" + digest([(q.shot, q.blur and q.blur.name) for q in questions])[:8]
    earlier = saved.read(name)
    findings = [parsed(json.loads(line), Finding) for line in earlier.splitlines()]
    if len(findings) == len(questions):
        return findings
    source, quiet = job.whole.frames, job.options.quiet or len(questions) == 1
    with (
        saved.appending(name, len(earlier)) as add,
        progress_bar(
            "Estimating", len(questions), quiet=quiet, unit="shots", done=len(findings)
        ) as bar,
        nullcontext(source) if job.can_seek else source.in_order() as frames,
    ):

        def commit(values: Sequence[Any]) -> None:
            findings.append(values[0])
            add(json.dumps(plain(values[0])).encode() + b"\n")

        steps = [
            SpanWork(slice(number, number + 1), partial(_tasks, job, frames, question), commit)
            for number, question in enumerate(questions)
        ]
        check = partial(job.check_sources, if_due=True)
        run_steps(steps[len(findings) :], _plan(job, questions), _TASKS_PER_THREAD, bar, check)
    return findings


def _plan(job: Job, questions: Sequence[Question]) -> Plan:
    """Return a plan for as many shots at a time as fit in memory."""
    frames, resources = job.whole.frames, job.budget.less(-job.encoder_bytes).resources
    longest = max((question.shot for question in questions), key=lambda shot: shot.length)
    windows = sample_windows(frames, longest.span, None, WINDOW)
    size = min(WINDOW * math.prod(frames.shape[1:]) * frames.dtype.itemsize, WINDOW_BYTES)
    task = 2 * len(windows) * size + _WORK_BYTES + job.decoder_bytes
    fitting = max(resources.total_bytes // task, 1)
    return Plan((1, 1, 1), min(resources.threads, fitting), min(2 * resources.threads, fitting))


def _tasks(job: Job, frames: Frames, question: Question) -> list[Delayed]:
    shot, timeline, mix = question.shot, question.timeline, job.options.frame_mix or ()
    # A window of `adaptive` grows with a mix of frames, and film has fewer pictures than frames.
    length = min(WINDOW + 4 * (len(mix) // 2) + WINDOW // 2 * bool(shot.scan.pulldown), shot.length)
    unsharpness = timeline.unsharpness[shot.pictures] if timeline else None
    windows = sample_windows(job.whole.frames, shot.span, unsharpness, length)
    most_pixels = WINDOW_BYTES / (length * frames.shape[1] * frames.dtype.itemsize)
    area = shot.area
    if region := region_of(job.options, frames.shape):
        y, x = (
            widened(p, max(_SMALLEST_SIDE - extent(p), 0) // 2, p.stop + _SMALLEST_SIDE)
            for p in region
        )
        area = common_part((y, x), area) or area
    middle = centre((1, 1, *map(extent, area)), most_pixels)  # type: ignore[arg-type]
    y, x = (shifted(part, outer.start) for part, outer in zip(middle, area, strict=True))

    numbers = sorted({n for window in windows for n in range(window.start, window.stop)})
    stills = frames.stills(numbers, (y, x))
    bars: list[Delayed] = []
    if question.checks_layout:
        firsts = [window.start for window in windows]
        wholes = [stills[numbers.index(first)] for first in firsts]
        if (y, x) != shot.area:
            wholes = frames.stills(firsts, shot.area)
        bars = [on_blocks(partial(_bars, job.whole.colours), still) for still in wholes]
    setting = job.whole.colours, job.options, not job.whole.is_measurement
    examination = _Examination(question, windows, numbers, (y, x), *setting)
    return [on_blocks(examination.run, *stills, *bars, name="examine")]


def _as_frames(fields: np.ndarray, height: int) -> np.ndarray:
    """Interpolate fields to the height of frames. Woven, their combing would pass for a blur."""
    size, planes = (fields.shape[3], 2 * fields.shape[2]), to_float(fields)
    doubled = [
        [cv2.resize(p, size, interpolation=cv2.INTER_CUBIC) for p in each] for each in planes
    ]
    return np.array(doubled)[:, :, :height]


def _bars(colours: int, still: np.ndarray) -> np.ndarray:
    return find_bars(brightness(still[0, :colours], None))


@dataclass(frozen=True)
class _Examination:
    """Examines one shot, given `tile` of the frames `numbers`, which make up `windows`."""

    question: Question
    windows: list[slice]
    numbers: list[int]
    tile: Tile
    colours: int
    options: Options
    may_have_overlays: bool

    def run(self, *values: np.ndarray) -> Finding:
        """Return the finding, given a one-frame block for each of `numbers` and then any bars."""
        stills = dict(zip(self.numbers, values, strict=False))
        for still in stills.values():
            check_magnitude(still)
        shot, blur, options = self.question.shot, self.question.blur, self.options
        if self.question.checks_layout:
            seen = self._with_layout(stills, np.array(values[len(stills) :]))
            if seen != shot:
                return Finding(seen, None)
        views = [self._view(window, stills) for window in self.windows]
        pictures = [evaluated(view.frames) for view in views]
        if blur is None:
            shot = self._with_kernel(views, pictures)
            blur = parse_blur(shot.blur, options, self.colours)
        noise = options.noise
        if options.relative_noise is not None:
            squares = [np.square(to_float(f)).mean(dtype=float) for each in pictures for f in each]
            noise = options.relative_noise * math.sqrt(np.mean(squares))
        given = views[0].blur(blur), options.strength, noise
        sample = sample_noise(pictures, *given, may_have_overlays=self.may_have_overlays)
        noise, codec = (sample.noise, sample.codec) if noise is None else (noise, 0.0)
        return Finding(replace(shot, noise=noise, codec_noise=codec), sample)

    def _view(self, window: slice, stills: dict[int, np.ndarray]) -> PictureView:
        shot = self.question.shot
        pixels = np.concatenate(
            [stills[n][:, : self.colours] for n in range(window.start, window.stop)]
        )
        frames, scan = ArrayFrames(pixels), shot.scan.of_frames(within(window, shot.span))
        if scan.field_order and self.tile[0].start % 2:
            scan = replace(scan, field_order="bff" if scan.field_order == "tff" else "tff")
        return PictureView(frames, self.colours, frames.whole_frame, scan)

    def _with_layout(self, stills: dict[int, np.ndarray], bars: np.ndarray) -> Shot:
        shot = self.question.shot
        fields = {
            n: reduced_fields(brightness(s[0, : self.colours], None)) for n, s in stills.items()
        }
        differences = np.array([field_differences(fields.get(n - 1), fields[n]) for n in fields])
        # Bars in any one window mean that some shot has them.
        picture = picture_within(np.fmax.reduce(bars)[None], shot.area)
        return replace(shot, picture=picture, scan=scan_type(differences, shot.scan.field_order))

    def _with_kernel(self, views: list[PictureView], pictures: list[np.ndarray]) -> Shot:
        """Return the shot with the kernel that the least blurred of its sampled frames share."""
        shot, timeline = self.question.shot, self.question.timeline
        frames: dict[int, np.ndarray] = {}  # by their entry in the timeline
        for window, view, own in zip(self.windows, views, pictures, strict=True):
            entries = shot.pictures[within(window, shot.span)]
            chosen = own[entries - entries[0]]
            if shot.scan.field_order and not shot.scan.pulldown:
                chosen = _as_frames(chosen, view.source.shape[2])
            frames.update(zip(entries.tolist(), chosen, strict=True))
        entries = np.array(sorted(frames))
        if timeline:
            widths = timeline.unsharpness[entries]
            entries = entries[widths <= np.percentile(widths, _SHARPEST_PERCENT) + _AS_SHARP]
        entries = entries[:: math.ceil(len(entries) / _STILLS)]
        tile = centre(views[0].source.shape, _STILL_PIXELS)
        lumas = [brightness(frames[n][:, *tile], None) for n in entries]
        if self.may_have_overlays and (not timeline or timeline.overlay_share.any()):
            lumas = list(map(without_overlays, lumas))
        lens = estimate_blur([luma[None] for luma in lumas])
        is_further = not timeline or is_beside_motion(lens, timeline, entries)
        return replace(shot, blur=lens.blur if is_further else "none", estimate=lens)
