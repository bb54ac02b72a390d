"""The default path from a source to a target: analyse, choose, and write or copy."""

from dataclasses import replace
from time import monotonic

from tvideo.errors import TooLittleMemoryError, TVideoError
from tvideo.frames.pixels import working_dtype
from tvideo.media.kernels import BlurSpec
from tvideo.methods.report import Report
from tvideo.options import Options
from tvideo.pipeline.footage import blur_or_search, footage_of
from tvideo.pipeline.job import Path, Source, job_for
from tvideo.pipeline.plan_file import planned
from tvideo.pipeline.restoration import Restoration, with_provenance, within_memory
from tvideo.plain import plain, to_json
from tvideo.storage.location import digest


class CrowdedError(TVideoError):
    """A job that shares memory with others needs more. Its analysis is kept for another try."""


def restore_to(
    source: Source,
    target: Path,
    blur: BlurSpec,
    options: Options,
    plan: object = None,
    *,
    shares_memory: bool = False,
) -> Report:
    """Restore a source into a target, resuming whatever an earlier run has finished."""
    began = monotonic()
    with job_for(source, options, reads_neighbours=True) as job:
        given = blur_or_search(job, blur)
        footage = None if plan is None else planned(job, plan)
        recipe = [getattr(given, "kernel", given)]
        if footage:
            recipe = [digest(to_json(footage.analysis))]
            recipe += [footage.kernel(shot, job).kernel for shot in footage.analysis.shots]
        with job.target(target, working_dtype(job.video.frames.dtype), "restore", *recipe) as out:

            def deliver(done: Restoration, label: str) -> Report:
                if done.report.path == "copy" and out.can_copy_source():
                    out.copy_source()
                    return replace(done.report, output="copied")
                report = replace(
                    done.report,
                    rgb_stages=out.forcing_rgb(done.frames, job.method),
                    output="encoded" if out.encodes else None,
                )
                out.sink.provenance = lambda: plain(completed(report))
                out.write(done.frames, label)
                return report

            def completed(report: Report) -> Report:
                return with_provenance(report, job, began, blur=given, plan=plan)

            footage = footage or footage_of(out.job, given, out.saved)
            setting = out.sink.dtype, out.scratch, deliver, out.sink.work
            try:
                _, report = within_memory(
                    out.job, footage, *setting, may_fall_back=not shares_memory
                )
            except TooLittleMemoryError as error:
                raise CrowdedError(error) if shares_memory else error from None
    return completed(report)
