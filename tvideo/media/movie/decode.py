"""Decoding a run of frames, each checked against the index."""

import queue
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from tvideo.errors import TVideoError, TVideoWarning
from tvideo.media.location import Location
from tvideo.media.movie.index import SHOW, Shown, damaged, parse_frame, size_change
from tvideo.media.movie.process import Ffmpeg, FfmpegError
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.runtime.cells import CHROMA, SAMPLES, SIDE, put_luma

_LOG_SECONDS = 30  # a frame's line is logged before the frame is sent


@dataclass(frozen=True)
class Recipe:
    """How to turn one file into frames of `size`.

    Attributes
    ----------
    planes
        The channel that each of ffmpeg's planes belongs in. None asks for cells.
    """

    location: Location
    options: tuple[str, ...]
    track: int
    filters: tuple[str, ...]
    planes: tuple[int, ...] | None
    size: tuple[int, int]
    dtype: np.dtype

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        if self.planes is None:
            return SAMPLES, self.size[0] // SIDE, self.size[1] // SIDE
        return len(self.planes), *self.size


@dataclass(frozen=True)
class Run:
    """Frames to decode.

    Attributes
    ----------
    numbers
        In order, and not always next to each other.
    ticks
        Their timestamps, or None where frames can only be counted from the start.
    seeks
        Times to try seeking to, best first, before falling back on the start.
    """

    numbers: Sequence[int]
    ticks: np.ndarray | None
    seeks: tuple[float, ...]

    @property
    def has_gaps(self) -> bool:
        return self.numbers[-1] - self.numbers[0] >= len(self.numbers)

    @property
    def marks(self) -> Sequence[int] | np.ndarray:
        """What the frames are known by."""
        return self.numbers if self.ticks is None else self.ticks

    @property
    def filter(self) -> str:
        if self.has_gaps:
            known_by = "n" if self.ticks is None else "pts"
            return "select=" + "+".join(rf"eq({known_by}\,{mark})" for mark in self.marks)
        return f"trim=start_{'frame' if self.ticks is None else 'pts'}={self.marks[0]}"

    def passes(self, mark: int) -> bool:
        """Whether `filter` lets a frame through."""
        return mark in self.marks if self.has_gaps else bool(mark >= self.marks[0])


class Decoder:
    def __init__(self, recipe: Recipe, run: Run, threads: int) -> None:
        self.delivered = 0
        self._recipe, self._run, self._threads = recipe, run, threads
        self._seeks: list[float | None] = [*run.seeks, None]
        self._stack = ExitStack()
        self._launch()

    def _launch(self) -> None:
        recipe, run, self._seek = self._recipe, self._run, self._seeks.pop(0)
        self._shown: queue.SimpleQueue[Shown] = queue.SimpleQueue()
        self._seen, self._keyed, self._concealed = 0, self._seek is None, False
        seek = ["-seek_timestamp", 1, "-noaccurate_seek", "-ss", f"{self._seek or 0:.6f}"]
        filters = [SHOW, run.filter, *recipe.filters, "settb=1", "setpts=N"]
        name = self._stack.enter_context(ffmpeg_input(recipe.location))
        arguments = [*recipe.options, "-threads", self._threads]
        arguments += [*([] if self._seek is None else seek), "-i", name]
        arguments += ["-map", f"0:{recipe.track}", "-vf", ",".join(filters)]
        arguments += ["-frames:v", len(run.numbers), "-fps_mode", "passthrough"]
        arguments += ["-enc_time_base", "filter", "-threads", 1]
        arguments += ["-thread_queue_size", 1]  # or eight raw frames would wait for the pipe
        arguments += ["-avioflags", "direct", "-f", "rawvideo", "-"]
        self._process = self._stack.enter_context(Ffmpeg(arguments, self._listen))

    def _listen(self, level: str, text: str) -> None:
        shown, run = parse_frame(text), self._run
        if shown is None:
            begun = self._keyed and not self._shown.empty()
            self._concealed |= begun and level != "info" and "corrupt decoded frame" in text
            return
        self._keyed |= shown.is_key and (run.ticks is None or shown.tick <= run.ticks[0])
        if run.passes(self._seen if run.ticks is None else shown.tick):
            self._shown.put(shown)
        self._seen += 1

    def read_into(self, frame: np.ndarray) -> None:
        """Fill a contiguous (channel, y, x) array with the next frame."""
        while fault := self._next(frame):
            if self.delivered or not self._seeks:
                raise damaged(self._recipe.location, fault)
            self.close()
            self._launch()
        if self._concealed:
            self._concealed = False
            message = f"{self._recipe.location} has damaged frames, which the decoder patched."
            warnings.warn(message, TVideoWarning, stacklevel=2)
        self.delivered += 1

    def _next(self, frame: np.ndarray) -> str | None:
        """What went wrong, if anything."""
        recipe, run = self._recipe, self._run
        missing = f"frame {run.numbers[self.delivered]} cannot be decoded"
        if not self._receive(frame):
            try:
                self._process.wait()
            except FfmpegError as error:
                if str(error).startswith("status -"):
                    message = f"ffmpeg was killed while reading {recipe.location}; run again."
                    raise TVideoError(message) from None
                return f"{missing}: {error}"
            return missing
        shown = self._shown.get(timeout=_LOG_SECONDS)
        if shown.size != recipe.size:
            raise size_change(recipe.location, recipe.size, shown.size)
        expected = shown.tick if run.ticks is None else run.ticks[self.delivered]
        return None if self._keyed and shown.tick == expected else missing

    def _receive(self, frame: np.ndarray) -> bool:
        recipe = self._recipe
        if recipe.planes is not None:
            return all(self._process.read_into(frame[plane]) for plane in recipe.planes)
        luma = np.empty(recipe.size, recipe.dtype)
        is_whole = self._process.read_into(luma) and self._process.read_into(frame[CHROMA])
        put_luma(luma, frame)
        return is_whole

    def close(self) -> None:
        self._stack.close()
