"""Decoding a run of frames, each checked against the index."""

import queue
import warnings
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from tvideo.errors import TVideoError, TVideoWarning
from tvideo.media.location import Location
from tvideo.media.movie.index import SHOW, Shown, damaged, parse_frame, size_change
from tvideo.media.movie.process import Ffmpeg, FfmpegError
from tvideo.media.movie.serve import ffmpeg_input

_LOG_SECONDS = 30  # a frame's line is logged before the frame is sent


@dataclass(frozen=True)
class Recipe:
    """How to turn one file into planes. `planes` gives the channel that each belongs in."""

    location: Location
    options: tuple[str, ...]
    track: int
    filters: tuple[str, ...]
    planes: tuple[int, ...]
    size: tuple[int, int]
    dtype: np.dtype


@dataclass(frozen=True)
class Run:
    """Frames to decode.

    Attributes
    ----------
    ticks
        Their timestamps, or None where frames can only be counted from the start.
    seeks
        Times to try seeking to, best first, before falling back on the start.
    """

    start: int
    count: int
    ticks: np.ndarray | None
    seeks: tuple[float, ...]


class Decoder:
    def __init__(self, recipe: Recipe, run: Run, threads: int) -> None:
        self.position = run.start
        self._recipe, self._run, self._threads = recipe, run, threads
        self._seeks: list[float | None] = [*run.seeks, None]
        self._stack = ExitStack()
        self._launch()

    def _launch(self) -> None:
        recipe, run, self._seek = self._recipe, self._run, self._seeks.pop(0)
        self._shown: queue.SimpleQueue[Shown] = queue.SimpleQueue()
        self._seen, self._keyed, self._concealed = 0, self._seek is None, False
        seek = ["-seek_timestamp", 1, "-noaccurate_seek", "-ss", f"{self._seek or 0:.6f}"]
        trim = f"start_frame={run.start}" if run.ticks is None else f"start_pts={run.ticks[0]}"
        filters = [SHOW, f"trim={trim}", *recipe.filters, "settb=1", "setpts=N"]
        name = self._stack.enter_context(ffmpeg_input(recipe.location))
        arguments = [*recipe.options, "-threads", self._threads]
        arguments += [*([] if self._seek is None else seek), "-i", name]
        arguments += ["-map", f"0:{recipe.track}", "-vf", ",".join(filters), "-frames:v", run.count]
        arguments += ["-fps_mode", "passthrough", "-enc_time_base", "filter", "-threads", 1]
        arguments += ["-thread_queue_size", 1]  # or eight raw frames would wait for the pipe
        arguments += ["-avioflags", "direct", "-f", "rawvideo", "-"]
        self._process = self._stack.enter_context(Ffmpeg(arguments, self._listen))

    def _listen(self, level: str, text: str) -> None:
        shown, run = parse_frame(text), self._run
        if shown is None:
            begun = self._keyed and not self._shown.empty()
            self._concealed |= begun and level != "info" and "corrupt decoded frame" in text
            return
        self._seen += 1
        self._keyed |= shown.is_key and (run.ticks is None or shown.tick <= run.ticks[0])
        if self._seen > run.start if run.ticks is None else shown.tick >= run.ticks[0]:
            self._shown.put(shown)

    def read_into(self, frame: np.ndarray) -> None:
        """Fill a contiguous (channel, y, x) array with the next frame."""
        while fault := self._next(frame):
            if self.position > self._run.start or not self._seeks:
                raise damaged(self._recipe.location, fault)
            self.close()
            self._launch()
        if self._concealed:
            self._concealed = False
            message = f"{self._recipe.location} has damaged frames, which the decoder patched."
            warnings.warn(message, TVideoWarning, stacklevel=2)
        self.position += 1

    def _next(self, frame: np.ndarray) -> str | None:
        """What went wrong, if anything."""
        recipe, run = self._recipe, self._run
        missing = f"frame {self.position} cannot be decoded"
        if not all(self._process.read_into(frame[plane]) for plane in recipe.planes):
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
        expected = shown.tick if run.ticks is None else run.ticks[self.position - run.start]
        return None if self._keyed and shown.tick == expected else missing

    def close(self) -> None:
        self._stack.close()
