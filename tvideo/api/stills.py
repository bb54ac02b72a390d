"""The best picture of one moment."""

from dataclasses import replace
from time import monotonic
from typing import Unpack

from tvideo.api.keywords import StillOptions, public
from tvideo.frames.pixels import working_dtype
from tvideo.media.kernels import BlurSpec
from tvideo.methods.report import Report
from tvideo.options import Options, argument
from tvideo.pipeline.footage import blur_or_search, footage_of
from tvideo.pipeline.job import Path, Source, job_for
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.restoration import findings, say_all, with_provenance
from tvideo.pipeline.still import still_of, still_template


@public
def still(
    source: Source,
    picture: Path,
    at: float | str = 0,
    blur: BlurSpec = "auto",
    *,
    scale: float | str = 1,
    report: Path | None = None,
    **options: Unpack[StillOptions],
) -> Report:
    """Make the best picture of one moment from the frames around it, as ``tvideo still`` does.

    Up to 12 frames to each side, within the shot, are restored, aligned and merged. The default
    `effort` is "best" here. With ``method="adaptive"`` no network makes any pixel.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    picture : path or URL
        The file to write. With `region`, it shows only that.
    at : float or str, default 0
        The moment, in seconds or as "[HH:]MM:SS.mmm".
    blur : str, path or array, default "auto"
        As for `restore`.
    scale : float, default 1
        Enlarge the picture so many times, up to 8.
    report : path or URL, optional
        A file for the report, as JSON.

    Returns
    -------
    Report
        What was found and chosen.

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or `picture` exists without `overwrite`.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> video = np.random.default_rng(0).random((4, 32, 48, 3))
    >>> report = tvideo.still(video, "plate.png", 0.04, "none", region=(8, 8, 24, 16), scale=2)
    >>> tvideo.info("plate.png")["width"]
    48
    """
    effort = options.get("effort") or "best"
    checked, began = Options.from_keywords({**options, "effort": effort}), monotonic()
    at, scale = argument("at", at), argument("scale", scale)
    record = SmallFile(report, checked.overwrite, source, picture, blur) if report else None
    with job_for(source, checked, reads_neighbours=True, at=at) as job:
        given, dtype = blur_or_search(job, blur), working_dtype(job.video.frames.dtype)
        recipe = "still", scale, getattr(given, "kernel", given)
        template = replace(job, video=still_template(job, scale))
        with template.target(picture, dtype, *recipe) as out:
            job = replace(out.job, video=job.video)
            footage = footage_of(job, given, out.saved, merges=True)
            say_all(findings(footage, job.span), job)
            done = still_of(job, footage, scale, out.sink.dtype, out.scratch)
            out.write(done.frames, "Restoring")
    found = with_provenance(done.report, job, began, blur=given, at=at, scale=scale)
    if record:
        record.write(found.to_json().encode() + b"\n")
    return found
