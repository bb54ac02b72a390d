"""What can be told of a video without restoring it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Unpack

from tvideo import media
from tvideo.api.keywords import EstimateOptions, public
from tvideo.estimation.blind import BlurEstimate
from tvideo.estimation.shots import Shot, main_shot, overall
from tvideo.options import Options
from tvideo.pipeline.footage import footage_of
from tvideo.pipeline.job import Source, job_for
from tvideo.pipeline.plan_file import VideoSignature, signature_of
from tvideo.plain import plain
from tvideo.spelling import spelled_within


@dataclass(frozen=True, kw_only=True)
class Estimate(BlurEstimate):
    """The blur and the noise that were found in a video.

    Attributes
    ----------
    blur
        A kernel, "none", "motion" for blur along the optical flow, or "auto" where the blur
        differs between shots or frames. `kind` and `size` are those of the longest blurred shot.
    noise, codec_noise
        Standard deviations on the pixel scale: all noise, and the part that compression added.
    shots
        What was found in each.
    signature, timelines
        What ties this to its video, and each shot's measurements frame by frame, as plain values.
        `restore` needs them to take this as its `plan`.
    """

    noise: float
    codec_noise: float
    shots: tuple[Shot, ...] = ()
    signature: VideoSignature | None = field(default=None, repr=False)
    timelines: list[dict[str, Any] | None] = field(default_factory=list, repr=False, hash=False)


@public
def estimate(source: Source, **options: Unpack[EstimateOptions]) -> Estimate:
    """Find the blur of each shot of a video, and its noise.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.

    Returns
    -------
    Estimate
        It can be given to `restore` as its `plan`, or its `blur` can be given as the blur.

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
    checked = replace(Options.from_keywords(options), noise=None, relative_noise=None)
    with job_for(source, checked, reads_neighbours=True) as job:
        analysis = footage_of(job, "auto").analysis.over(job.span)
        signature = signature_of(job, analysis.span)
    shots = spelled_within(analysis.shots)
    main = main_shot(shots)
    return Estimate(
        **asdict(overall(shots)),
        noise=main.noise,
        codec_noise=main.codec_noise,
        shots=shots,
        signature=signature,
        timelines=plain(analysis.timelines),
    )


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
