"""Errors for too little memory that arise before planning, and so name a generous amount."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from tvideo.errors import TooLittleMemoryError
from tvideo.frames.base import Frames
from tvideo.media.limits import TooLargeToOpenError, opening_within
from tvideo.media.movie.encoders import most_memory
from tvideo.methods.model.network import UserModel
from tvideo.options import Options
from tvideo.runtime.cluster import scheduler_for
from tvideo.runtime.memory import PROCESS_BYTES, Budget, default_limit, readable

# The least that restoring needs besides the codecs: a task's bytes, and the frames that wait.
_LEAST_TASK_BYTES, _LEAST_FRAMES = 100_000_000, 24
_LEAST_BLOCK = (1, 256, 256)  # the planner's smallest tiles are under this size
_DECODER_FRAMES = 20  # the most that a decoder holds, as RGB with alpha
_BYTES_A_FRAME = 1500  # more than a frame's timestamps and its record in the analysis


def too_little_memory(
    budget: Budget, frames: Frames, task_bytes: float, model: UserModel | None
) -> TooLittleMemoryError:
    """Return the error for an analysis that does not fit, naming enough for the whole job."""
    count, channels, height, width = frames.shape
    if model:
        from tvideo.methods.model.stage import Model

        stage = Model(*model, None, frames.shape, frames.dtype)
        task_bytes += stage.peak_bytes(frames, _LEAST_BLOCK)
    waiting = _LEAST_FRAMES * channels * height * width * frames.dtype.itemsize
    remedy = budget.remedy(1, task_bytes + _LEAST_TASK_BYTES, waiting + count * _BYTES_A_FRAME)
    return TooLittleMemoryError(
        f"{readable(budget.tightest)} of memory is too little to analyse frames of "
        f"{width} x {height}; {remedy}."
    )


@contextmanager
def refusing_too_large(options: Options) -> Iterator[None]:
    """Refuse a source that is opened in this context if opening it would exceed --memory.

    Only its header is known then, so the amount named allows for any method and a video target.
    """
    try:
        with opening_within((options.memory or default_limit()) - PROCESS_BYTES):
            yield
    except TooLargeToOpenError as error:
        count, channels, height, width = error.shape
        frame = math.prod((max(channels, 4), height, width, error.itemsize))
        encoder = most_memory(height * width, error.itemsize > 1, options)
        held = encoder + _LEAST_FRAMES * frame + count * _BYTES_A_FRAME
        with scheduler_for(options) as budget:
            remedy = budget.remedy(1, _DECODER_FRAMES * frame + 2 * _LEAST_TASK_BYTES, held)
        raise TooLittleMemoryError(
            f"{readable(budget.limit)} of memory is too little to open {count:,} "
            f"frame{'s' * (count != 1)} of {width} x {height}; {remedy}."
        ) from None
