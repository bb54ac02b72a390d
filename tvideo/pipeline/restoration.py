"""Building the chain of stages that `choose` asks for, and the report of it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from importlib import metadata
from itertools import groupby
from time import monotonic
from typing import TypeVar

import numpy as np

from tvideo.blur.model import Blur
from tvideo.errors import TooLittleMemoryError, redact
from tvideo.estimation.shots import Shot, main_shot, overall
from tvideo.frames.base import Frames, extent, within
from tvideo.frames.derived import concatenate, frame_range
from tvideo.frames.stage import Convert
from tvideo.media.movie.pipe import is_pipe
from tvideo.media.workspace import Workspace
from tvideo.methods import METHODS
from tvideo.methods.learned.motion import Motion
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Report, Solution
from tvideo.methods.windowed.refocus import Refocus
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.pipeline.choose import MOTION, REFOCUS, Part, choose, undoes_motion
from tvideo.pipeline.examining import Question, examined
from tvideo.pipeline.footage import Footage, sample_key
from tvideo.pipeline.job import Job
from tvideo.pipeline.magnitude import magnitude_checked
from tvideo.pipeline.picture import PictureView, tagged_scan
from tvideo.pipeline.saved import Saved
from tvideo.pipeline.selection import region_of, working_area
from tvideo.runtime.progress import say
from tvideo.spelling import spelled_within
from tvideo.storage.scratch import Scratch

T = TypeVar("T")

_COPY = Solution("copy", 0.0, 0, "there is no blur")
_ALL_LEFT = Solution("copy", 0.0, 0, "the blur that was found is left")
_REFOCUS = Solution("frames", 0.0, 1, "each frame is solved directly")
_MOTION = Solution("flow", 0.0, 3, "a fixed number of passes")
_SHOTS_TOLD = 8


@dataclass(frozen=True)
class Restoration:
    """The lazy result for a job's frames, the kernel of its main shot, and how it came about."""

    frames: Frames
    blur: Blur
    report: Report


def within_memory(
    job: Job,
    footage: Footage,
    dtype: np.dtype,
    scratch: Scratch,
    deliver: Callable[[Restoration, str], T],
    work: Workspace | None = None,
    *,
    may_fall_back: bool = True,
) -> tuple[Restoration, T]:
    """Restore a job, and return the restoration with the result of calling `deliver` on it.

    A method that was not named falls back on another if it does not fit. `work` remembers that,
    so that a job keeps its method when it resumes with another amount of memory.
    """
    progress, saved = work.progress if work else {}, Saved(work.scratch if work else None)
    fallback = _fallback(job, footage)
    if METHODS[job.method].needs_kernel:  # otherwise no kernel was looked for
        say_all(findings(footage, job.span), job)
    if not (reason := progress.get("fallback")):
        done = restored(job, footage, dtype, scratch, saved)
        say_all(_reasons(done.report.shots), job)
        try:
            return done, deliver(done, "Restoring")
        except TooLittleMemoryError as error:
            if not (fallback and may_fall_back) or progress.get("done"):
                raise
            reason = str(error).removesuffix(".")
    assert fallback
    if work:
        work.save(fallback=reason)
    done = restored(fallback, footage, dtype, scratch, saved, reason)
    say_all(_reasons(done.report.shots), job)
    return done, deliver(done, f"Restoring with {fallback.method}, for want of memory")


def _fallback(job: Job, footage: Footage) -> Job | None:
    """Return the job with its method's fallback, unless the user asked for what that lacks."""
    method = METHODS[job.method].fallback
    if job.options.method or not method:
        return None
    options = replace(job.options, method=method)
    is_asked = isinstance(footage.blur, str) and undoes_motion(options, footage.blur)
    return None if is_asked else replace(job, options=options)


def say_all(lines: Iterable[str], job: Job) -> None:
    for line in lines:
        say(line, quiet=job.options.quiet)


def findings(footage: Footage, span: slice) -> Iterator[str]:
    """Yield lines that tell what was found in some frames."""
    shots, tagged = footage.analysis.over(span).shots, str(tagged_scan(footage.video))
    for scan in dict.fromkeys(str(shot.scan) for shot in shots):
        if scan != tagged:
            count = sum(shot.length for shot in shots if str(shot.scan) == scan)
            yield f"Scan type found in {count} frames: {scan}. The source is tagged {tagged}."
    if isinstance(footage.blur, str):
        estimate = overall(shots)
        if estimate.blur in ("auto", "motion"):
            yield from (f"Blur found in {shot}" for shot in shots[:_SHOTS_TOLD])
            if len(shots) > _SHOTS_TOLD:
                yield f"... and {len(shots) - _SHOTS_TOLD} more shots"
        else:
            yield f"Blur found: {estimate.blur}"
        yield from estimate.notes


def _reasons(shots: Sequence[Shot]) -> Iterable[str]:
    return dict.fromkeys(reason for shot in shots if not shot.skip for reason in shot.left)


def restored(
    job: Job,
    footage: Footage,
    dtype: np.dtype,
    scratch: Scratch,
    saved: Saved | None = None,
    fallback: str | None = None,
) -> Restoration:
    """Return the restoration of a job's frames. `fallback` says why its method is not the usual."""
    job = replace(job, options=replace(job.options, method=job.method))
    source, analysis = footage.video.frames, footage.analysis.over(job.span)
    area = working_area(job.options, source.shape)
    parts = choose(analysis, job.options, footage.blur, area, is_short_of_memory=bool(fallback))
    parts, samples = _sampled(job, footage, parts, saved or Saved())
    pieces, solutions = [], {}
    for part in parts:
        sample = samples.get(sample_key(part.shot, job))
        result = _restored_part(job, footage, part, sample, dtype, scratch)
        solutions[part.shot.start] = result.solution
        for is_treated, group in groupby(part.shots, lambda shot: bool(shot.stages)):
            first, *_ = shots = list(group)
            span = slice(first.start, shots[-1].stop)
            if is_treated:
                pieces.append(frame_range(result.frames, within(span, part.shot.span)))
            else:
                pieces.append(Convert(dtype)(frame_range(source, span)))
    frames = frame_range(concatenate(pieces), within(job.span, analysis.span))

    main = main_shot([part.shot for part in parts if part.shot.stages] or [parts[0].shot])
    solution = solutions[main.start]
    report = _report(
        job, footage, parts, main, replace(solution, fallback=fallback or solution.fallback)
    )
    if all(not part.shot.stages for part in parts):
        frames = Convert(dtype)(job.video.frames)
    report = spelled_within(report)
    return Restoration(
        frames, footage.kernel(main if main.stages else replace(main, blur="none"), job), report
    )


def _sampled(
    job: Job, footage: Footage, parts: list[Part], saved: Saved
) -> tuple[list[Part], dict[str, NoiseSample]]:
    """Measure the noise again in any part whose kernel or frames are not those of the analysis."""
    samples, shots = dict(footage.samples), {}
    questions = [
        Question(part.shot, part.timeline, footage.kernel(part.shot, job))
        for part in parts
        if {job.method, REFOCUS} & set(part.shot.stages)
        and sample_key(part.shot, job) not in samples
    ]
    for finding in examined(job, questions, saved) if questions else ():
        assert finding.sample
        samples[sample_key(finding.shot, job)] = finding.sample
        shots[finding.shot.start] = finding.shot
    return [replace(part, shot=shots.get(part.shot.start, part.shot)) for part in parts], samples


def _restored_part(
    job: Job,
    footage: Footage,
    part: Part,
    sample: NoiseSample | None,
    dtype: np.dtype,
    scratch: Scratch,
) -> Restored:
    """Undo a part's kernel, then its changing focus, and then its motion blur."""
    shot, timeline, options = part.shot, part.timeline, job.options
    view, method = PictureView.of_shot(footage.video, shot), METHODS[job.method]
    frames, solution = view.frames, _ALL_LEFT if any(each.left for each in part.shots) else _COPY
    if not shot.stages:
        return Restored(frames, solution)
    # If there was a scan, it has already checked every frame.
    if method.is_windowed and not timeline:
        frames = magnitude_checked(frames)
    blur = view.blur(footage.kernel(shot, job))
    is_estimate = shot.estimate is not None and shot.blur in (shot.estimate.blur, "none")
    setting = dtype, options, job.budget.resources, scratch
    apart = job.video.has_separate_channels and blur.channel_mix is None
    found = sample, is_estimate, timeline, apart
    problem = Problem(frames, blur, shot.noise, *setting, *found, job.model, shot.trust)
    any_scale = job.video.is_measurement
    if job.method in shot.stages:
        steady = method.restore(problem)
        frames, solution = steady.frames, steady.solution
    if REFOCUS in shot.stages:
        assert timeline
        refocused = Refocus(problem, method, timeline.defocus, any_scale)(problem.frames)
        frames = _where(timeline.defocus > 0, refocused, Convert(dtype)(frames))
        solution = solution if job.method in shot.stages else _REFOCUS
    if MOTION in shot.stages:
        assert timeline
        frames = Motion(frames.shape, timeline, options, any_scale, dtype, apart)(frames)
        solution = _MOTION if shot.stages == (MOTION,) else solution
    return Restored(view.put_back(frames, region_of(options, footage.video.frames.shape)), solution)


def _where(condition: np.ndarray, chosen: Frames, otherwise: Frames) -> Frames:
    """Return the frames of `chosen` where `condition` holds, and the rest from `otherwise`."""
    edges = [0, *(np.flatnonzero(np.diff(condition)) + 1).tolist(), len(condition)]
    runs = map(slice, edges, edges[1:])
    return concatenate([frame_range(chosen if condition[r.start] else otherwise, r) for r in runs])


def _report(
    job: Job, footage: Footage, parts: list[Part], main: Shot, solution: Solution
) -> Report:
    options, shots = job.options, tuple(shot for part in parts for shot in part.shots)
    method = job.method
    if solution.fallback:
        method = METHODS[method].fallback or method
    estimate = overall(footage.analysis.over(job.span).shots)
    used = overall([_as_undone(shot, job.method) for shot in shots]).blur
    is_given = options.noise is not None or options.relative_noise is not None
    return Report(
        **{field.name: getattr(solution, field.name) for field in fields(Solution)},
        method=method,
        blur=redact(footage.blur.name if isinstance(footage.blur, Blur) else used),
        boundary=options.chosen_boundary,
        strength=options.strength,
        estimate=None if isinstance(footage.blur, Blur) else estimate,
        noise=main.noise,
        codec_noise=main.codec_noise,
        noise_source="given" if is_given else "estimated",
        shape=(extent(job.span), *footage.video.frames.shape[1:]),
        first_frame=job.span.start,
        picture=main.picture,
        shots=tuple(replace(shot, blur=redact(shot.blur)) for shot in shots),
    )


def with_provenance(report: Report, job: Job, began: float, **arguments: object) -> Report:
    """Return the report with its provenance. `arguments` are the call's other than options."""
    options = job.options.given()
    for name, value in arguments.items():
        if isinstance(value, str | os.PathLike | Blur):
            options[name] = redact(value.name if isinstance(value, Blur) else str(value))
        elif value is not None:
            options[name] = value if isinstance(value, float) else type(value).__name__
    source = "-" if is_pipe(job.source) else job.whole.info.source
    return replace(
        report,
        version=metadata.version("tvideo"),
        source=source and redact(source),
        options=options,
        seconds=round(monotonic() - began, 3),
    )


def _as_undone(shot: Shot, method: str) -> Shot:
    """Return a shot without the blur that is left in it."""
    return replace(
        shot,
        blur=shot.blur if method in shot.stages else "none",
        defocus=shot.defocus if REFOCUS in shot.stages else (),
        shutter=shot.shutter if MOTION in shot.stages else None,
    )
