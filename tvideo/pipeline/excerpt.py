"""Finding the most blurred part of a video of any length, for a bounded price."""

from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.sampling import spread_over
from tvideo.frames.base import extent, shifted, widened
from tvideo.media.stored import select
from tvideo.methods import is_windowed
from tvideo.pipeline.footage import Footage, Search
from tvideo.pipeline.job import Job
from tvideo.pipeline.restoration import examined
from tvideo.runtime.progress import progress_bar

_PROBES, _PROBE_FRAMES = 6, 16
_CONTEXT = 32  # frames to each side: more than the shutter's window and the stages' halos


@dataclass(frozen=True)
class Excerpt:
    """Frames of a video as a job of their own, and what is wrong with them.

    Attributes
    ----------
    start
        The number of its first frame in the whole video.
    seconds
        What it took to describe.
    """

    job: Job
    start: int
    footage: Footage
    seconds: float


def excerpt_of(job: Job, blur: Blur | Search, length: int) -> Excerpt:
    """Describe `length` frames that are much blurred, with their surroundings.

    That is the whole video if it costs no more, and then nothing differs from the whole job.
    """
    count = job.video.frames.shape[0]
    span = slice(0, count)
    is_only_sampled = isinstance(blur, Blur) and is_windowed(job.method)
    if not is_only_sampled and count > length + 2 * _CONTEXT + _PROBES * _PROBE_FRAMES:
        middle = count // 2 if isinstance(blur, Blur) else _worst_probe(job, blur)
        span = widened(around(middle, length, count), _CONTEXT, count)
    part, began = _part(job, span), monotonic()
    footage = examined(part, blur)
    return Excerpt(part, span.start, footage, monotonic() - began)


def around(middle: int, length: int, count: int) -> slice:
    """Return `length` of `count` frames, as nearly centred on `middle` as they can be."""
    length = min(length, count)
    return shifted(slice(0, length), min(max(middle - length // 2, 0), count - length))


def most_blurred(footage: Footage, length: int) -> slice:
    """Return the run of frames with the most blur; of equals, the one nearest the middle."""
    widths = blur_widths(footage)
    length = min(length, len(widths))
    means = np.convolve(widths, np.full(length, 1 / length), "valid")
    best = np.flatnonzero(means >= means.max() - 1e-6)
    return shifted(slice(0, length), int(best[np.abs(best - (len(means) - 1) / 2).argmin()]))


def blur_widths(footage: Footage) -> np.ndarray:
    """Return how far each frame's blur spreads a point: the root mean square, in pixels."""
    count = footage.picture.video.frames.shape[0]
    variance = np.zeros(count)
    if timeline := footage.timeline:
        variance += (timeline.smear**2 / 12 + timeline.defocus**2 / 2).reshape(count, -1).mean(1)
    for part in footage.parts:
        weights = np.abs(part.blur.kernel).ravel()
        places = np.indices(part.blur.kernel.shape).reshape(2, -1)
        variance[part.span] += np.cov(places, aweights=weights, ddof=0).trace()
    return np.sqrt(variance)


def _worst_probe(job: Job, search: Search) -> int:
    """Return the middle of the most blurred of a few short stretches from all over the video."""
    quiet = replace(job, options=replace(job.options, quiet=True))
    starts = spread_over(job.video.frames, _PROBE_FRAMES, _PROBES, _PROBE_FRAMES)
    widths = {}
    with progress_bar("Sampling", len(starts), quiet=job.options.quiet, unit="stretches") as bar:
        for start in starts:
            span = slice(start, start + _PROBE_FRAMES)
            footage = examined(_part(quiet, span), search)
            widths[start + extent(span) // 2] = blur_widths(footage).mean()
            bar.update()
    return max(widths, key=widths.__getitem__)


def _part(job: Job, span: slice) -> Job:
    options = replace(job.options, method=job.method)  # a part may not look like a measurement
    return replace(job, video=select(job.video, span), options=options)
