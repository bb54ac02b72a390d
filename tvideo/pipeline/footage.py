"""Analysing a video once: a scan of every frame for its shots, then a sample of each shot."""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Literal

from tvideo.blur.model import Blur
from tvideo.errors import InputError, TooLittleMemoryError, TVideoWarning
from tvideo.estimation.analysis import Analysis
from tvideo.estimation.shots import NOTHING, Shot
from tvideo.media import Video
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.methods import METHODS
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.pipeline.examining import Finding, Question, examined
from tvideo.pipeline.job import Job
from tvideo.pipeline.saved import Saved
from tvideo.pipeline.scanning import scanned, shot_over
from tvideo.pipeline.selection import with_context
from tvideo.plain import parsed, plain
from tvideo.spelling import flag

Search = Literal["auto", "motion"]
_SEARCHES: dict[str, Search] = {"auto": "auto", "motion": "motion", "motion:auto": "motion"}


@dataclass(frozen=True)
class Footage:
    """A video, what was asked of its blur, and what was found.

    Attributes
    ----------
    video
        The whole source, in which the shots are numbered.
    samples
        The weights that were measured along with each shot's noise, by `sample_key`.
    """

    video: Video
    blur: Blur | Search
    analysis: Analysis
    samples: dict[str, NoiseSample]

    def kernel(self, shot: Shot, job: Job) -> Blur:
        """Return the blur that a shot's frames share."""
        if isinstance(self.blur, Blur):
            return self.blur
        return parse_blur(shot.blur, job.options, self.video.colours)


def sample_key(shot: Shot, job: Job) -> str:
    """Return a key that is equal for shots that can share a `NoiseSample`."""
    return repr((shot.span, shot.picture, str(shot.scan), shot.blur, job.options.strength))


def search_in(spec: object) -> Search | None:
    """Return what a `--blur` value asks to be found; None if it gives the blur."""
    return _SEARCHES.get(spec.strip().lower()) if isinstance(spec, str) else None


def blur_or_search(job: Job, spec: BlurSpec) -> Blur | Search:
    """Return the blur, or what to search for. The mixes are checked either way, before any work."""
    search = search_in(spec)
    if job.model and search != "auto":
        raise InputError(f"{flag('model')} and {flag('blur')} conflict; give only one.")
    blur = parse_blur("none" if search else spec, job.options, job.video.colours)
    return search or blur


def footage_of(
    job: Job, blur: Blur | Search, saved: Saved | None = None, *, merges: bool = False
) -> Footage:
    """Analyse a job's frames, together with the neighbours that a range's result depends on.

    A job that `merges` frames needs the neighbours whatever its method.
    """
    span = with_context(job.span, job.whole.frames.shape[0])
    takes_frames_singly = (
        isinstance(blur, Blur)
        and blur.frame_mix is None
        and (blur.is_identity or not METHODS[job.method].is_windowed)
    )
    if takes_frames_singly and not merges:
        span = job.span
    try:
        footage = analyse(job, blur, span, saved)
        # The sample may have missed damage in the neighbours, so they are all read.
        if span != job.span and isinstance(blur, Blur):
            for ends in (slice(span.start, job.span.start), slice(job.span.stop, span.stop)):
                _read_through(job, ends)
        return footage
    except InputError as error:
        if span == job.span or isinstance(error, TooLittleMemoryError):
            raise
        footage = analyse(job, blur, job.span, saved)
        message = f"The frames around the range are not used, as they cannot be read: {error}"
        warnings.warn(message, TVideoWarning, stacklevel=2)
        return footage


def _read_through(job: Job, span: slice) -> None:
    """Read a few frames one by one, only to raise if any of them is damaged."""
    with job.whole.frames.in_order() as frames:
        for number in range(span.start, span.stop):
            (block,) = frames.blocks(slice(number, number + 1), [frames.whole_frame])
            block.compute(scheduler="sync")


def analyse(job: Job, blur: Blur | Search, span: slice, saved: Saved | None = None) -> Footage:
    """Analyse a span of `job.whole`, resuming from whatever was `saved`."""
    saved = saved or Saved()
    name = f"result-{span.start}-{span.stop}"
    if not (stored := saved.read(name)):
        analysis, findings = _analysed(job, blur, span, saved)
        shots = tuple(finding.shot for finding in findings)
        samples = {sample_key(each.shot, job): each.sample for each in findings}
        stored = json.dumps(plain((replace(analysis, shots=shots), samples))).encode()
        with saved.appending(name, 0) as add:
            add(stored)
    analysis, samples = parsed(json.loads(stored), tuple[Analysis, dict[str, NoiseSample]])
    return Footage(job.whole, blur, analysis, samples)


def _analysed(
    job: Job, blur: Blur | Search, span: slice, saved: Saved
) -> tuple[Analysis, list[Finding]]:
    job.check_room_to_read()
    given = blur if isinstance(blur, Blur) else None
    needs_kernel = METHODS[job.method].needs_kernel
    if blur == "motion" or not needs_kernel:
        given = given or parse_blur("none", job.options, job.video.colours)

    def findings_of(analysis: Analysis, checks_layout: bool = False) -> list[Finding]:
        name, estimate = given.name if given else "none", NOTHING if blur == "motion" else None
        questions = [
            Question(replace(shot, blur=name, estimate=estimate), timeline, given, checks_layout)
            for shot, timeline in analysis
        ]
        return examined(job, questions, saved)

    shot = shot_over(job, span)
    is_searched = isinstance(blur, str) or not needs_kernel
    has_work = is_searched or not (given and given.is_identity)
    if shot.length == 1 or not (is_searched or (has_work and shot.scan.field_order)):
        # A given blur needs no scan, unless a sample shows bars or combing.
        analysis = Analysis((shot,), (None,))
        (finding,) = findings = findings_of(analysis, checks_layout=has_work)
        if finding.sample:
            return analysis, findings
        if shot.length == 1:
            return analysis, findings_of(Analysis((finding.shot,), (None,)))
    analysis = scanned(job, span, saved, measures_blur=is_searched)
    return analysis, findings_of(analysis)
