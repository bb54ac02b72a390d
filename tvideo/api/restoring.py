"""Restoring, from a source and options to a result or a file."""

from dataclasses import replace
from typing import Unpack

from tvideo.api.keywords import RestoreFileOptions, RestoreOptions, public
from tvideo.api.result import Result
from tvideo.errors import InputError
from tvideo.frames.pixels import working_dtype
from tvideo.media.kernels import BlurSpec
from tvideo.methods.report import Report
from tvideo.options import Options
from tvideo.pipeline.footage import analyse, blur_or_search
from tvideo.pipeline.job import Path, Source, job_for
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.restoration import within_memory
from tvideo.pipeline.saved import Saved
from tvideo.storage.scratch import Scratch


@public
def restore(video: Source, blur: BlurSpec = "auto", **options: Unpack[RestoreOptions]) -> Result:
    """Take the blur out of a video or picture.

    Parameters
    ----------
    video : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    blur : str, path or array, default "auto"
        "auto", "motion" (along the optical flow), "gaussian:SIGMA[,RADIUS]", "disk:RADIUS",
        "motion:LENGTH,ANGLE", "none", the path of a kernel file, or the kernel as an array.

    Returns
    -------
    Result
        Its `video` is float on the pixel scale and unclipped, in the layout of `video`, and lazy
        unless `video` was in memory.

    Raises
    ------
    InputError
        If an argument is wrong or the video cannot be used.

    See Also
    --------
    restore_file : For long videos: bounded memory, and carries on after an interruption.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> sharp = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((8, 8)))
    >>> blurred = tvideo.degrade(sharp, "gaussian:1.5", noise="1/255")
    >>> result = tvideo.restore(blurred, "gaussian:1.5")
    >>> tvideo.compare(result.video, sharp).psnr > tvideo.compare(blurred, sharp).psnr + 1
    True
    """
    with job_for(video, Options.from_keywords(options)) as job:
        dtype = working_dtype(job.video.frames.dtype)
        scratch = Scratch(job.options.scratch, None)
        footage = analyse(job, blur_or_search(job, blur), job.span)
        done, restored = within_memory(job, footage, dtype, scratch, job.answer)
        return Result(restored, done.report, done.blur.kernel, _footage=footage, _job=job)


@public
def restore_file(
    source: Source,
    target: Path,
    blur: BlurSpec = "auto",
    *,
    report: Path | None = None,
    **options: Unpack[RestoreFileOptions],
) -> Report:
    """Restore a video into a file or store, as ``tvideo restore`` does.

    Memory stays within the budget however long the video is. If the call is interrupted, the same
    call carries on from the work that was finished.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    target : path or URL
        The file, folder or store to write. Its suffix picks the format.
    blur : str, path or array, default "auto"
        As for `restore`.
    report : path, optional
        A file for the report, as JSON.

    Returns
    -------
    Report
        What was found and chosen.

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
    >>> sharp = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((8, 8)))
    >>> tvideo.degrade_file(sharp, "blurred.png", "disk:2")
    >>> report = tvideo.restore_file("blurred.png", "restored.png", "disk:2", noise="1/255")
    >>> report.blur, report.noise_source
    ('disk:2', 'given')
    """
    checked = Options.from_keywords(options)
    record = SmallFile(report, checked.overwrite, source, target, blur) if report else None
    with job_for(source, checked) as job:
        given = blur_or_search(job, blur)
        dtype = working_dtype(job.video.frames.dtype)
        with job.target(target, dtype, "restore", getattr(given, "kernel", given)) as out:
            sink, saved = out.sink, Saved(out.sink.work.scratch)
            try:
                footage = analyse(out.job, given, job.span, saved)
                done, _ = within_memory(
                    out.job, footage, sink.dtype, out.scratch, out.write, sink.work
                )
            except InputError:
                if not sink.done:  # a job that is refused leaves nothing behind
                    saved.discard()
                raise
            rgb_stages = out.forcing_rgb(done.frames, job.method)
    found = replace(done.report, rgb_stages=rgb_stages)
    if record:
        record.write(found.to_json().encode() + b"\n")
    return found
