"""Blurring a sharp video on purpose, to try a restoration on."""

from typing import Any, Unpack

import numpy as np

from tvideo.api.keywords import DegradeFileOptions, DegradeOptions, public
from tvideo.blur.model import Blur
from tvideo.errors import InputError
from tvideo.frames.base import Frames
from tvideo.frames.pixels import working_dtype
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.options import Options
from tvideo.pipeline.degrade import degrade as degrade_frames
from tvideo.pipeline.footage import search_in
from tvideo.pipeline.job import Job, Path, Source, job_for, skips
from tvideo.pipeline.picture import PictureView
from tvideo.spelling import flag


@public
def degrade(video: Source, blur: BlurSpec, **options: Unpack[DegradeOptions]) -> Any:
    """Blur a video, and add any noise asked for.

    Parameters
    ----------
    video : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    blur : str, path or array
        As for `restore`, but given in full: it cannot be "auto".

    Returns
    -------
    array
        Float on the pixel scale, in the layout of `video`, and lazy unless that was in memory.

    Raises
    ------
    InputError
        If an argument is wrong or the video cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> edge = np.tile([0.0, 0.0, 0.0, 1.0, 1.0, 1.0], (4, 1))
    >>> tvideo.degrade(edge, np.array([[0.25, 0.5, 0.25]]))[0, 2:4].round(2)
    array([0.25, 0.75])
    """
    with job_for(video, Options.from_keywords(options)) as job:
        dtype = working_dtype(job.video.frames.dtype)
        return job.answer(_degraded(job, _named(job, blur), dtype), "Blurring")


@public
def degrade_file(
    source: Source, target: Path, blur: BlurSpec, **options: Unpack[DegradeFileOptions]
) -> None:
    """Blur a video into a file or store, as ``tvideo degrade`` does.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    target : path or URL
        The file, folder or store to write. Its suffix picks the format.
    blur : str, path or array
        As for `restore`, but given in full: it cannot be "auto".

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or the target exists without
        `overwrite`.
    TVideoError
        If the work fails on the way.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> video = np.random.default_rng(0).random((4, 32, 48, 3))
    >>> tvideo.degrade_file(video, "soft.npy", "gaussian:2", noise="2/255", seed=1)
    >>> np.load("soft.npy").shape
    (4, 32, 48, 3)
    """
    checked = Options.from_keywords(options)
    if skips(source, target, checked):
        return
    with job_for(source, checked) as job:
        named, dtype = _named(job, blur), working_dtype(job.video.frames.dtype)
        with job.target(target, dtype, "degrade", named.kernel) as out:
            out.write(_degraded(out.job, named, out.sink.dtype), "Blurring")


def _named(job: Job, spec: BlurSpec) -> Blur:
    if search_in(spec):
        raise InputError(
            f"degrade cannot guess a blur; name one, such as {flag('blur', 'gaussian:2')}."
        )
    return parse_blur(spec, job.options, job.video.colours)


def _degraded(job: Job, blur: Blur, dtype: np.dtype) -> Frames:
    picture, resources = PictureView.whole(job.video), job.budget.resources
    blurred = degrade_frames(picture.frames, picture.blur(blur), job.options, dtype, resources)
    return picture.put_back(blurred)
