"""A few seconds of a restoration beside its input, and what the whole of it would take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import get_args

import numpy as np

from tvideo.blur.model import Blur
from tvideo.errors import TooLittleMemoryError
from tvideo.frames.base import Shape, Tile, extent, overlap, within
from tvideo.frames.derived import frame_range
from tvideo.frames.pixels import working_dtype
from tvideo.frames.stage import Block, Convert, Input, Stage, Staged
from tvideo.frames.yuv import YuvFormat
from tvideo.media.video import Video, regular_times
from tvideo.options import Effort
from tvideo.pipeline.choose import MOTION
from tvideo.pipeline.excerpt import Excerpt, excerpt_of
from tvideo.pipeline.footage import Search
from tvideo.pipeline.job import Job, Path
from tvideo.pipeline.restoration import findings, restored
from tvideo.runtime.progress import say
from tvideo.runtime.sink import ArraySink
from tvideo.spelling import flag
from tvideo.storage.scratch import Scratch

_SECONDS, _MOST_FRAMES = 3, 180
_TRIAL_FRAMES = 4
_EFFORT_STAGES = {"learned", MOTION}  # the stages whose time depends on the effort


class SideBySide(Stage):
    """Put the second source to the right of the first, which has the same size and type."""

    name = "side-by-side"

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def shape(self, source: Shape) -> Shape:
        return *source[:3], 2 * source[3]

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        (y, x), width = tile, frames.source.shape[3]
        places = slice(0, width), slice(width, 2 * width)
        return [
            Input(source, span, (y, within(overlap(x, place), place)))
            for source, place in zip(frames.sources, places, strict=True)
            if extent(overlap(x, place)) > 0
        ]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        return (np.concatenate(sides, axis=2) for sides in zip(pixels, *block.others, strict=True))


def write_preview(job: Job, blur: Blur | Search, target: Path) -> None:
    """Write the most blurred seconds, before and after, and say how long the whole job takes."""
    count = job.video.frames.shape[0]
    length = min(math.ceil(_SECONDS * job.video.info.rate), _MOST_FRAMES, count)
    dtype = working_dtype(job.video.frames.dtype)
    with replace(job, video=_template(job.video, length)).target(target, dtype) as out:
        excerpt = excerpt_of(replace(out.job, video=job.video), blur, length)
        began = monotonic()
        done = restored(excerpt.job, excerpt.footage, out.sink.dtype, out.scratch)
        after = done.frames
        solved = monotonic()
        out.write(SideBySide()(Convert(after.dtype)(excerpt.job.video.frames), after), "Restoring")
        looking = excerpt.seconds + (solved - began) / extent(excerpt.footage.analysis.span)
        restoring = (monotonic() - solved) / length
        stages = {stage for shot in done.report.shots for stage in shot.stages}
        factors = (
            _other_efforts(excerpt, after.dtype, out.scratch) if stages & _EFFORT_STAGES else {}
        )
    less = ", or less if the rest is sharper" * (length < count and not isinstance(blur, Blur))
    shown = excerpt.job.span

    def total(factor: float) -> str:
        return in_words(count * (looking + factor * restoring))

    for line in (
        f"The preview shows frames {shown.start}:{shown.stop}, before (left) and after (right).",
        *findings(excerpt.footage, shown),
        f"Restoring all {count} frames would take about {total(1)}{less}.",
        *(f"With {flag('effort', name)}, about {total(each)}." for name, each in factors.items()),
    ):
        say(line, quiet=job.options.quiet)


def _other_efforts(excerpt: Excerpt, dtype: np.dtype, scratch: Scratch) -> dict[str, float]:
    """Return each other effort's time relative to the job's own, timed on a few frames."""
    job, seconds = excerpt.job, {}
    for effort in get_args(Effort):
        trial = replace(job, options=replace(job.options, effort=effort, quiet=True))
        frames = restored(trial, excerpt.footage, dtype, scratch).frames
        frames = frame_range(frames, slice(0, min(_TRIAL_FRAMES, frames.shape[0])))
        began = monotonic()
        with suppress(TooLittleMemoryError):
            trial.write(frames, ArraySink(frames.shape, frames.dtype), "Timing")
            seconds[effort] = monotonic() - began
    own = seconds.pop(job.options.effort, None)
    return {effort: each / own for effort, each in seconds.items()} if own else {}


def in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 2):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"


def _template(video: Video, length: int) -> Video:
    """Return a silent video of the preview's size, to check the target with before the work."""
    frames = frame_range(video.frames, slice(0, length))
    info = replace(video.info.without_extras(), timeline=None, origin=0.0, left_behind=())
    return Video(SideBySide()(frames, frames), regular_times(length, info.rate), info, None)
