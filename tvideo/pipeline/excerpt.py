"""Finding the most blurred part of a video of any length, at a bounded cost."""

from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.sampling import spread_over
from tvideo.frames.base import extent, shifted, within
from tvideo.methods import METHODS
from tvideo.pipeline.footage import Footage, Search, analyse, footage_of
from tvideo.pipeline.job import Job
from tvideo.pipeline.selection import CONTEXT
from tvideo.runtime.progress import progress_bar

_PROBES, _PROBE_FRAMES = 6, 16


@dataclass(frozen=True)
class Excerpt:
    """The most blurred frames of a video as a job of their own, and what is wrong with them.

    Attributes
    ----------
    seconds
        What the analysis took, for each frame that it covers.
    """

    job: Job
    footage: Footage
    seconds: float


def excerpt_of(job: Job, blur: Blur | Search, length: int) -> Excerpt:
    """Analyse `length` frames that are much blurred, with their surroundings.

    If analysing all the job's frames costs no more, that is done, and the result is the same as the
    whole job's.
    """
    span = job.span
    is_only_sampled = isinstance(blur, Blur) and METHODS[job.method].is_windowed
    if not is_only_sampled and extent(span) > length + 2 * CONTEXT + _PROBES * _PROBE_FRAMES:
        middle = extent(span) // 2 if isinstance(blur, Blur) else _worst_probe(job, blur)
        span = shifted(around(middle, length + 2 * CONTEXT, extent(span)), span.start)
    began = monotonic()
    footage = footage_of(job, blur) if span == job.span else analyse(job, blur, span)
    seconds = (monotonic() - began) / extent(footage.analysis.span)
    return Excerpt(job.on(most_blurred(job, footage, span, length)), footage, seconds)


def around(middle: int, length: int, count: int) -> slice:
    """Return `length` of `count` frames, as nearly centred on `middle` as they can be."""
    length = min(length, count)
    return shifted(slice(0, length), min(max(middle - length // 2, 0), count - length))


def most_blurred(job: Job, footage: Footage, span: slice, length: int) -> slice:
    """Return the most blurred run of frames in `span`. Ties go to the one nearest the middle."""
    widths = _blur_widths(job, footage)[within(span, footage.analysis.span)]
    length = min(length, len(widths))
    means = np.convolve(widths, np.full(length, 1 / length), "valid")
    best = np.flatnonzero(means >= means.max() - 1e-6)
    first = int(best[np.abs(best - (len(means) - 1) / 2).argmin()])
    return shifted(slice(0, length), span.start + first)


def _blur_widths(job: Job, footage: Footage) -> np.ndarray:
    """Return how far each frame's blur spreads a point: the root mean square, in pixels."""
    variances = []
    for shot, timeline in footage.analysis:
        kernel = footage.kernel(shot, job).kernel
        places = np.indices(kernel.shape).reshape(2, -1)
        variance = np.full(
            shot.length, np.cov(places, aweights=abs(kernel).ravel(), ddof=0).trace()
        )
        if timeline:
            variance += (timeline.smear**2 / 12 + timeline.defocus**2 / 2)[shot.pictures]
        variances.append(variance)
    return np.sqrt(np.concatenate(variances))


def _worst_probe(job: Job, search: Search) -> int:
    """Return the middle of the most blurred of a few short stretches from all over the video."""
    quiet = replace(job, options=replace(job.options, quiet=True))
    starts = spread_over(job.video.frames, _PROBE_FRAMES, _PROBES, _PROBE_FRAMES)
    widths = {}
    with progress_bar("Sampling", len(starts), quiet=job.options.quiet, unit="stretches") as bar:
        for start in starts:
            span = shifted(slice(start, start + _PROBE_FRAMES), job.span.start)
            footage = analyse(quiet, search, span)
            widths[start + _PROBE_FRAMES // 2] = _blur_widths(job, footage).mean()
            bar.update()
    return max(widths, key=widths.__getitem__)
