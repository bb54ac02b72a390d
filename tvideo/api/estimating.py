"""What can be told of a video without restoring it."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Unpack

import dask
import numpy as np

from tvideo import media
from tvideo.api.keywords import EstimateOptions, public
from tvideo.estimation.blind import BlurEstimate, estimate_blur
from tvideo.estimation.sampling import sample_frames
from tvideo.frames.base import Frames
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_float
from tvideo.media import Video
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.methods.windowed.sample import sample_noise
from tvideo.options import Options
from tvideo.pipeline.job import Source, job_for
from tvideo.pipeline.picture import Picture

_FRAMES = 8
_PIXELS = 1080 * 1920


@dataclass(frozen=True, kw_only=True)
class Estimate(BlurEstimate):
    """The blur found, and the noise under it: all of it, and the part that compression added."""

    noise: float
    codec_noise: float


@public
def estimate(source: Source, **options: Unpack[EstimateOptions]) -> Estimate:
    """Find the blur and the noise of a video from a bounded sample of its frames.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.

    Returns
    -------
    Estimate
        Its `blur` can be given to `restore`.

    Raises
    ------
    InputError
        If an argument is wrong or the video cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> grey = np.random.default_rng(0).normal(0.5, 0.02, (96, 96))
    >>> found = tvideo.estimate(grey)
    >>> found.blur, round(found.noise, 2)
    ('none', 0.02)
    """
    with job_for(source, Options.from_keywords(options)) as job:
        found = find_blur(job.video)
        picture = Picture.inside_bars(job.video)
        blur = picture.blur(parse_blur(found.blur, job.options, job.video.colours))
        sample = sample_noise(picture.frames, blur, 1, None)
        return Estimate(**asdict(found), noise=sample.noise, codec_noise=sample.codec)


@public
def info(source: Source, *, axes: str | None = None, salvage: bool = False) -> dict[str, Any]:
    """Return the size, timing, colour and streams of a video.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.

    Returns
    -------
    dict
        What ``tvideo info --json`` prints.

    Raises
    ------
    InputError
        If an argument is wrong or the video cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> facts = tvideo.info(np.zeros((10, 48, 64, 3), np.uint8))
    >>> facts["frames"], facts["width"], facts["height"]
    (10, 64, 48)
    """
    options = Options.from_keywords({"salvage": salvage})
    return media.describe(media.open_source(source, axes=axes, salvage=options.salvage))


def is_auto(spec: BlurSpec) -> bool:
    return isinstance(spec, str) and spec.strip().lower() == "auto"


def find_blur(video: Video) -> BlurEstimate:
    samples = [
        on_blocks(partial(_sample, video.colours), block)
        for block in sample_frames(video.frames, _FRAMES, _PIXELS)
    ]
    return on_blocks(_estimate_blur, *samples).compute()


def given_noise(frames: Frames, options: Options) -> float | None:
    """The standard deviation that the options state or imply; None if it is to be estimated."""
    if options.relative_noise is None:
        return options.noise
    blocks = sample_frames(frames, _FRAMES, _PIXELS)
    squares = dask.compute(*(on_blocks(_mean_square, block) for block in blocks))
    return options.relative_noise * math.sqrt(np.mean(squares))


def _sample(colours: int, block: np.ndarray) -> np.ndarray:
    """Grey, which is all that the estimate looks at, in a third of the memory."""
    return to_float(block[0, :colours]).mean(axis=0, keepdims=True, dtype=np.float32)


def _estimate_blur(*samples: np.ndarray) -> BlurEstimate:
    return estimate_blur(samples)


def _mean_square(block: np.ndarray) -> float:
    return float(np.square(to_float(block)).mean(dtype=np.float64))
