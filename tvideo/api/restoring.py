"""Restoring, from a source and options to a result or a file."""

from dataclasses import dataclass, fields, replace
from typing import Unpack

import numpy as np

from tvideo.api.estimating import find_blur, given_noise, is_auto
from tvideo.api.keywords import RestoreFileOptions, RestoreOptions, public
from tvideo.api.result import Result
from tvideo.blur.model import Blur
from tvideo.errors import redact
from tvideo.frames.base import Frames
from tvideo.frames.pixels import working_dtype
from tvideo.frames.stage import Convert
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.methods import method_named
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Report, Solution
from tvideo.methods.windowed.sample import sample_noise
from tvideo.options import Options
from tvideo.pipeline.job import Job, Path, Source, job_for
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.picture import Picture
from tvideo.runtime.progress import say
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
        done = restoration(job, _given(job, blur), dtype, Scratch(job.options.scratch, None))
        restored = job.answer(done.frames, "Restoring")
        return Result(
            restored, done.report, done.blur.kernel, _source=job.video, _axes=job.options.axes
        )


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
        given = _given(job, blur)
        dtype = working_dtype(job.video.frames.dtype)
        with job.target(target, dtype, "restore", given and given.kernel) as out:
            done = restoration(out.job, given, out.sink.dtype, out.scratch)
            out.write(done.frames, "Restoring")
            rgb_stages = out.forcing_rgb(done.frames, checked.method)
    found = replace(done.report, rgb_stages=rgb_stages)
    if record:
        record.write(found.to_json().encode() + b"\n")
    return found


@dataclass(frozen=True)
class Restoration:
    frames: Frames
    blur: Blur
    report: Report


def _given(job: Job, spec: BlurSpec) -> Blur | None:
    """None for "auto". Its mixes are checked all the same, before any work."""
    blur = parse_blur("none" if is_auto(spec) else spec, job.options, job.video.colours)
    return None if is_auto(spec) else blur


def restoration(job: Job, blur: Blur | None, dtype: np.dtype, scratch: Scratch) -> Restoration:
    options, video, estimate = job.options, job.video, None
    if blur is None:
        estimate = find_blur(video)
        for line in (f"Blur found: {estimate.blur}", *estimate.notes):
            say(line, quiet=options.quiet)
        blur = parse_blur(estimate.blur, options, video.colours)

    # Any other boundary says what lies at the edge of the frame itself.
    has_bars = blur.boundary == "open" and not blur.is_identity
    picture = Picture.inside_bars(video) if has_bars else Picture.whole(video)
    frames, seen = picture.frames, picture.blur(blur)
    noise = given_noise(frames, options)
    sample = None
    if noise is None:
        sample = sample_noise(frames, seen, options.strength, None)
        noise = sample.noise

    if blur.is_identity:
        solution = Solution("copy", 0.0, 0, "there is no blur")
        restored = Restored(Convert(dtype)(frames), solution)
    else:
        problem = Problem(
            frames, seen, noise, dtype, options, job.budget.resources, scratch, sample
        )
        restored = method_named(options.method)(problem)

    rows, columns = picture.area
    report = Report(
        **{field.name: getattr(restored.solution, field.name) for field in fields(Solution)},
        method=options.method,
        blur=redact(blur.name),
        boundary=blur.boundary,
        strength=options.strength,
        estimate=estimate,
        noise=noise,
        codec_noise=sample.codec if sample else 0.0,
        noise_source="estimated" if sample else "given",
        shape=video.frames.shape,
        picture=(rows.start, rows.stop, columns.start, columns.stop),
    )
    return Restoration(picture.put_back(restored.frames), blur, report)
