"""Restoring, from a source and options to a result or a file."""

from dataclasses import replace
from time import monotonic
from typing import Any, TypeAlias, Unpack

from tvideo.api.estimating import Estimate
from tvideo.api.keywords import RestoreFileOptions, RestoreOptions, public
from tvideo.api.result import Result
from tvideo.errors import InputError
from tvideo.frames.pixels import working_dtype
from tvideo.media.kernels import BlurSpec
from tvideo.methods.report import Report
from tvideo.options import Options
from tvideo.pipeline.footage import blur_or_search, footage_of, search_in
from tvideo.pipeline.job import Path, Source, job_for, skips
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.plan_file import planned
from tvideo.pipeline.restoration import with_provenance, within_memory
from tvideo.pipeline.restore_file import restore_to
from tvideo.spelling import flag
from tvideo.storage.scratch import Scratch

Plan: TypeAlias = Path | Estimate | dict[str, Any]


@public
def restore(
    video: Source,
    blur: BlurSpec = "auto",
    *,
    plan: Plan | None = None,
    **options: Unpack[RestoreOptions],
) -> Result:
    """Take the blur out of a video or picture.

    Parameters
    ----------
    video : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    blur : str, path or array, default "auto"
        "auto", "motion" (along the optical flow), "gaussian:SIGMA[,RADIUS]", "disk:RADIUS",
        "motion:LENGTH,ANGLE", "none", the path of a kernel file, or the kernel as an array.
    plan : Estimate, path or URL, optional
        The analysis to use: what `estimate` returned, or what ``tvideo estimate --json`` printed.
        In its shots, `blur` and `shutter` may be changed, and `skip` set.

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
    restore_file : For long videos: bounded memory, and resumes after an interruption.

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
    checked, began = Options.from_keywords(options), monotonic()
    _check_plan(plan, blur)
    with job_for(video, checked, reads_neighbours=True) as job:
        given, dtype = blur_or_search(job, blur), working_dtype(job.video.frames.dtype)
        footage = footage_of(job, given) if plan is None else planned(job, plan)
        scratch = Scratch(checked.scratch, None)
        done, restored = within_memory(
            job, footage, dtype, scratch, lambda done, label: job.answer(done.frames, label)
        )
    report = with_provenance(done.report, job, began, blur=given, plan=plan)
    job = replace(job, watches=[], source_checks=[])  # so that the result can be pickled
    return Result(restored, report, done.blur.kernel, _footage=footage, _job=job)


@public
def restore_file(
    source: Source,
    target: Path,
    blur: BlurSpec = "auto",
    *,
    plan: Plan | None = None,
    report: Path | None = None,
    **options: Unpack[RestoreFileOptions],
) -> Report | None:
    """Restore a video into a file or store, as ``tvideo restore`` does.

    Memory stays within the budget however long the video is. If the call is interrupted, the same
    call resumes from the work that was finished.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    target : path or URL
        The file, folder or store to write. Its suffix picks the format.
    blur : str, path or array, default "auto"
        As for `restore`.
    plan : Estimate, path or URL, optional
        As for `restore`.
    report : path or URL, optional
        A file for the report, as JSON.

    Returns
    -------
    Report
        What was found and chosen. None if `skip_existing` left nothing to do.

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
    _check_plan(plan, blur)
    if skips(source, target, checked):
        return None
    record = SmallFile(report, checked.overwrite, source, target, blur, plan) if report else None
    found = restore_to(source, target, blur, checked, plan)
    if record:
        record.write(found.to_json().encode() + b"\n")
    return found


def _check_plan(plan: Plan | None, blur: BlurSpec) -> None:
    if plan is not None and search_in(blur) != "auto":
        raise InputError(
            f"{flag('plan')} and {flag('blur')} conflict; change the blur of the plan's shots."
        )
