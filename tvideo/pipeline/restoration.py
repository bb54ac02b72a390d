"""Choosing a video's stages from its description."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from tvideo.blur.model import Blur
from tvideo.errors import redact
from tvideo.frames.base import Frames
from tvideo.frames.derived import concatenate, frame_range
from tvideo.frames.stage import Convert
from tvideo.methods import method_named
from tvideo.methods.learned.motion import Motion
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Report, Solution
from tvideo.methods.windowed.refocus import Refocus
from tvideo.pipeline.footage import Footage, Part, Search, describe, undoes_motion
from tvideo.pipeline.job import Job
from tvideo.runtime.progress import say
from tvideo.storage.scratch import Scratch

_COPY = Solution("copy", 0.0, 0, "there is no blur")
_REFOCUS = Solution("frames", 0.0, 1, "each frame is solved directly")
_MOTION = Solution("flow", 0.0, 3, "a fixed number of passes")
_SHOTS_TOLD = 8
_MOTION_LEFT = (
    "The motion blur is left, as taking it out needs a learned prior; --blur motion takes it out."
)


@dataclass(frozen=True)
class Restoration:
    """A lazy result, the kernel of its main part, and how it came about."""

    frames: Frames
    blur: Blur
    report: Report
    footage: Footage


def examined(job: Job, blur: Blur | Search) -> Footage:
    """Describe a job's video, leaving out motion blur that the job is not to undo."""
    footage = describe(job, blur)
    if (
        not isinstance(blur, Blur)
        and footage.timeline
        and footage.timeline.shutter.any()
        and not undoes_motion(job, blur)
    ):
        say(_MOTION_LEFT, quiet=job.options.quiet)
        footage = replace(
            footage, timeline=replace(footage.timeline, shutter=0 * footage.timeline.shutter)
        )
    return footage


def restoration(job: Job, blur: Blur | Search, dtype: np.dtype, scratch: Scratch) -> Restoration:
    """Describe a job's video, say what was found, and return its restoration."""
    footage = examined(job, blur)
    if estimate := footage.estimate:
        shots = footage.shots
        lines = [f"Blur found: {estimate.blur}"]
        if estimate.blur in ("auto", "motion"):
            lines = [f"Blur found in {shot}" for shot in shots[:_SHOTS_TOLD]]
            lines += [f"... and {len(shots) - _SHOTS_TOLD} more shots"] * (len(shots) > _SHOTS_TOLD)
        for line in (*lines, *estimate.notes):
            say(line, quiet=job.options.quiet)
    return restored(job, footage, dtype, scratch)


def restored(job: Job, footage: Footage, dtype: np.dtype, scratch: Scratch) -> Restoration:
    """Undo each part's kernel, and then the motion blur."""
    options, picture, timeline, main = job.options, footage.picture, footage.timeline, footage.main
    parts = [_restored_part(job, footage, part, dtype, scratch) for part in footage.parts]
    solution = parts[footage.parts.index(main)].solution
    if solution is _COPY:
        solution = next((part.solution for part in parts if part.solution is not _COPY), _COPY)
    frames = concatenate([part.frames for part in parts])
    if timeline and timeline.shutter.any():
        if solution is _COPY:
            frames, solution = picture.frames, _MOTION
        any_scale = job.video.is_measurement
        frames = Motion(frames.shape, timeline, options.strength, any_scale, dtype)(frames)

    rows, columns = picture.area
    estimate, sample = footage.estimate, main.sample if footage.noise is None else None
    report = Report(
        **{field.name: getattr(solution, field.name) for field in fields(Solution)},
        method="adaptive" if solution.fallback else job.method,
        blur=estimate.blur if estimate else redact(main.blur.name),
        boundary=main.blur.boundary,
        strength=options.strength,
        estimate=estimate,
        noise=sample.noise if sample else footage.noise or 0.0,
        codec_noise=sample.codec if sample else 0.0,
        noise_source="estimated" if sample else "given",
        shape=job.video.frames.shape,
        picture=(rows.start, rows.stop, columns.start, columns.stop),
        shots=footage.shots if estimate else (),
    )
    whole = Convert(dtype)(job.video.frames) if solution is _COPY else picture.put_back(frames)
    return Restoration(whole, main.blur, report, footage)


def _restored_part(
    job: Job, footage: Footage, part: Part, dtype: np.dtype, scratch: Scratch
) -> Restored:
    picture, options = footage.picture, replace(job.options, method=job.method)
    span = picture.span(part.span)
    frames = frame_range(picture.frames, span)
    noise = (
        footage.noise if footage.noise is not None else part.sample.noise if part.sample else 0.0
    )
    problem = Problem(
        frames,
        picture.blur(part.blur),
        noise,
        dtype,
        options,
        job.budget.resources,
        scratch,
        part.sample,
        is_estimate=footage.estimate is not None,
    )
    if part.blur.is_identity:
        steady = Restored(Convert(dtype)(frames), _COPY)
    else:
        steady = method_named(job.method)(problem)
    if not footage.timeline or not (radii := footage.timeline.defocus[span]).any():
        return steady
    refocused = Refocus(problem, radii, footage.noise)(frames)
    edges = [0, *(np.flatnonzero(np.diff(radii > 0)) + 1).tolist(), len(radii)]
    runs = [
        frame_range(refocused if radii[start] else steady.frames, slice(start, stop))
        for start, stop in pairwise(edges)
    ]
    return Restored(concatenate(runs), _REFOCUS if part.blur.is_identity else steady.solution)
