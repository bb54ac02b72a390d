"""Blurring a sharp video on purpose, to try a restoration on."""

from typing import Any

import numpy as np

from tvideo.api.estimating import is_auto
from tvideo.api.job import Job, Path, Source, job_for
from tvideo.api.picture import Picture
from tvideo.blur.model import Blur
from tvideo.blur.pixels import working_dtype
from tvideo.errors import InputError
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.methods.degrade import degrade as degrade_frames
from tvideo.options import Options
from tvideo.runtime.frames import Frames
from tvideo.runtime.memory import BlockCost


def degrade(video: Source, blur: BlurSpec, **options: Any) -> Any:
    """Blur a video, and add `noise` or `relative_noise` drawn with `seed`.

    The result is float on the pixel scale, in the layout of `video`, and lazy where that is.
    """
    with job_for(video, Options.from_keywords(options)) as job:
        dtype = working_dtype(job.video.frames.dtype)
        return job.answer(*_degraded(job, _named(job, blur), dtype), "Blurring")


def degrade_file(source: Source, target: Path, blur: BlurSpec, **options: Any) -> None:
    """Degrade `source` into the file or store `target`, as ``tvideo degrade`` does."""
    with job_for(source, Options.from_keywords(options)) as job:
        named, dtype = _named(job, blur), working_dtype(job.video.frames.dtype)
        with job.target(target, dtype, "degrade", named.kernel) as out:
            readers = 1 + job.video.info.has_alpha
            out.write(*_degraded(out.job, named, out.sink.dtype), "Blurring", readers)


def _named(job: Job, spec: BlurSpec) -> Blur:
    if is_auto(spec):
        raise InputError("degrade cannot guess a blur; name one, such as --blur gaussian:2.")
    return parse_blur(spec, job.options, job.video.colours)


def _degraded(job: Job, blur: Blur, dtype: np.dtype) -> tuple[Frames, BlockCost]:
    picture, resources = Picture.whole(job.video), job.budget.resources
    blurred = degrade_frames(picture.frames, picture.blur(blur), job.options, dtype, resources)
    return picture.put_back(*blurred)
