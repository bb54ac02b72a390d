"""Restoring with `adaptive` where no method was named, and the default does not fit in memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tvideo.blur.model import Blur
from tvideo.errors import TooLittleMemoryError
from tvideo.frames.base import Frames
from tvideo.media.workspace import Workspace
from tvideo.pipeline.footage import Search, undoes_motion
from tvideo.pipeline.job import Job
from tvideo.pipeline.restoration import Restoration, restoration
from tvideo.storage.scratch import Scratch

T = TypeVar("T")


def within_memory(
    job: Job,
    blur: Blur | Search,
    dtype: np.dtype,
    scratch: Scratch,
    deliver: Callable[[Frames, str], T],
    work: Workspace | None = None,
) -> tuple[Restoration, T]:
    """Return a job's restoration, and what `deliver` made of its frames and a label for the work.

    `work` remembers the choice, so that a job keeps its method when it carries on with another
    amount of memory.
    """
    progress = work.progress if work else {}
    if not (reason := progress.get("fallback")):
        done = restoration(job, blur, dtype, scratch)
        try:
            return done, deliver(done.frames, "Restoring")
        except TooLittleMemoryError as error:
            if progress.get("done") or not _may_give_way(job, blur):
                raise
            reason = str(error).removesuffix(".")
    if work:
        work.save(fallback=reason)
    done = restoration(_plain(job), blur, dtype, scratch)
    delivered = deliver(done.frames, "Restoring with adaptive, for want of memory")
    return replace(done, report=replace(done.report, fallback=reason)), delivered


def _may_give_way(job: Job, blur: Blur | Search) -> bool:
    """Whether the networks are used although nothing asked for them."""
    if job.options.method or job.method != "learned":
        return False
    return isinstance(blur, Blur) or not undoes_motion(_plain(job), blur)


def _plain(job: Job) -> Job:
    return replace(job, options=replace(job.options, method="adaptive"))
