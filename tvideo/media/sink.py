"""The base classes of all kinds of target."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tvideo.errors import TVideoError, TVideoWarning
from tvideo.frames.base import Tile
from tvideo.media.video import Video
from tvideo.media.workspace import Workspace
from tvideo.runtime.sink import Sink, whole_frames
from tvideo.storage.failures import Visible, writing


class TargetSink(Sink):
    """A sink with a workspace beside its target.

    Attributes
    ----------
    scratch
        A folder for solvers' checkpoints, which lives as long as this job's unfinished work.
    worker_check
        To run on workers that are to write to the target; None if they do not.
    provenance
        Returns the record of how the result was made, for a target that can keep one.
    """

    worker_check: Visible | None = None
    provenance: Callable[[], dict[str, Any]] | None = None

    def __init__(self, work: Workspace, video: Video, dtype: np.dtype) -> None:
        self.work, self.shape, self.dtype = work, video.frames.shape, dtype
        self.frame_bytes = math.prod(self.shape[1:]) * dtype.itemsize
        self.scratch, self.local_folder = work.scratch.text, work.local
        self._received, self._is_checked = 0, False

    @abstractmethod
    def publish(self) -> None:
        """Put the whole result in the target's place."""

    def damaged(self) -> Iterable[slice]:
        """Return, in order, the runs of written frames that are missing or cut off by now."""
        return ()

    def repairs(self) -> Iterator[slice]:
        with writing(self.work.target):
            runs = _merged(self.damaged())
        self._is_checked = not runs
        for run in runs:
            self.done, self._received, self.stop = run.start, run.start, run.stop
            yield run
        self.done, self.stop = self.shape[0], None

    def close(self) -> None:
        """Stop any work that is still running."""

    def finish(self) -> None:
        if max(self._received, self.done) < self.shape[0]:
            raise TVideoError(f"{self.work.target} lacks frames; commit them all, then finish.")
        with writing(self.work.target):
            if not self._is_checked and (runs := _merged(self.damaged())):
                raise self.incomplete(f"frames {runs[0].start}:{runs[0].stop} were lost")
            self.publish()
            self.work.finish()

    def incomplete(self, cause: str) -> TVideoError:
        """Return the error for a result that is not whole, and so is not published."""
        return TVideoError(
            f"The new {self.work.target} is incomplete ({cause}), so it was not put in place; "
            f"see that nothing else touches {self.work.folder.name}, and run the same job again."
        )

    def accept(self, span: slice) -> int:
        """Return the first frame of `span` that is new."""
        first = max(self._received, self.done)
        if span.start > first:
            raise TVideoError(f"Frame {first} was skipped; commit spans in order.")
        self._received = max(first, span.stop)
        return first

    def reached(self, done: int) -> None:
        # A repair is not recorded. If it is interrupted, the next run finds the damage again.
        if self.stop is None:
            self.work.save(done=done)
        self.done = done

    def warn_of_loss(self, losses: Iterable[str]) -> None:
        if named := ", ".join(dict.fromkeys(losses)):
            message = f"{self.work.target.name} cannot hold the source's {named}."
            warnings.warn(message, TVideoWarning, stacklevel=2)


class GatheringSink(TargetSink):
    """A target that this process writes, a frame at a time."""

    @abstractmethod
    def write(self, number: int, frame: np.ndarray) -> None:
        """Write the next frame, of shape (channel, y, x). The caller then reuses its buffer."""

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        if any(block.dtype != self.dtype for block in staged):
            raise TypeError(f"Blocks must be {self.dtype}.")
        with writing(self.work.target):
            first = self.accept(span)
            for number, frame in enumerate(whole_frames(tiles, staged), span.start):
                if first <= number < (self.stop or span.stop):
                    self.write(number, frame)
            self.written(span.stop)

    def written(self, count: int) -> None:
        self.reached(max(count, self.done))


def _merged(spans: Iterable[slice]) -> list[slice]:
    runs: list[slice] = []
    for span in spans:
        start = runs.pop().start if runs and span.start <= runs[-1].stop else span.start
        runs.append(slice(start, span.stop))
    return runs


def beyond_pixels(video: Video) -> list[str]:
    """List what would be lost in a target that holds only pixels."""
    info = video.info
    present = {
        "chapters": info.chapters,
        "tags": info.tags,
        "pixel aspect": info.aspect != 1,
        "field order": info.interlaced,
        "HDR transfer": info.transfer in ("smpte2084", "arib-std-b67"),
        "variable timestamps": video.has_variable_rate,
    }
    named = [name for name, there in present.items() if there]
    return [*map(str, info.streams), *named, *info.left_behind]
