"""Decoding runs of frames, each frame checked against the index."""

import queue
import re
import secrets
import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from tvideo.errors import TVideoError, TVideoWarning
from tvideo.frames.yuv import CHROMA, SAMPLES, SIDE, put_luma
from tvideo.media.movie.damage import damaged
from tvideo.media.movie.index import size_change, sizes_after
from tvideo.media.movie.process import Ffmpeg, FfmpegError
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.storage.location import Location

_STATS_SECONDS = 30  # a frame's statistics are written before the frame is sent
_READ_AHEAD = 32  # ffmpeg's failure may come this many frames before its cause
# ffmpeg reports a concealed frame only in its log. The whole line is matched, with its prefix.
_PATCHED = re.compile(r"(\[[\w:#/-]+ @ \w+\] )*\[warning\] corrupt decoded frame")
# Failures that are the machine's, and say nothing about the file.
_EXHAUSTED = re.compile("Cannot allocate memory|temporarily unavailable|Too many open files")


@dataclass(frozen=True)
class Recipe:
    """How to turn one file into frames of `size`.

    Attributes
    ----------
    filters
        By the number of the frame from which they hold: joined recordings may differ in colour.
    planes
        The channel that each of ffmpeg's planes belongs in. None asks for packed YUV 4:2:0.
    indexed
        Whether the container seeks to key frames by itself.
    salvage
        Whether to go on past damage.
    """

    location: Location
    options: tuple[str, ...]
    track: int
    filters: dict[int, tuple[str, ...]]
    planes: tuple[int, ...] | None
    size: tuple[int, int]
    dtype: np.dtype
    indexed: bool
    salvage: bool

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        if self.planes is None:
            return SAMPLES, self.size[0] // SIDE, self.size[1] // SIDE
        return len(self.planes), *self.size


@dataclass(frozen=True)
class DecodeRun:
    """Frames to decode in one pass after one seek, all with the same filters.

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
    def marks(self) -> Sequence[int] | np.ndarray:
        """The values that identify the frames: their timestamps, or else their numbers."""
        return self.numbers if self.ticks is None else self.ticks

    def without(self, count: int) -> "DecodeRun":
        ticks = None if self.ticks is None else self.ticks[count:]
        return DecodeRun(self.numbers[count:], ticks, self.seeks)

    def selection(self) -> list[str]:
        """Return the filters that pass only these frames and then end the stream."""
        marks, (end, known_by) = self.marks, ("frame", "n") if self.ticks is None else ("pts",) * 2
        gaps: list[int] = []
        if not isinstance(self.numbers, range):
            gaps = np.flatnonzero(np.diff(self.numbers) > 1).tolist()
        firsts, lasts = [0, *(gap + 1 for gap in gaps)], [*gaps, -1]
        spans = zip(firsts, lasts, strict=True)
        wanted = "+".join(f"between({known_by},{marks[a]},{marks[b]})" for a, b in spans)
        # If a seek misses the key frame, the first frame is dropped, so that the miss is noticed.
        if self.seeks:
            wanted = f"st(0,ld(0)+key);if(eq(pts,{marks[0]}),ld(0),{wanted})"
        return [f"trim=end_{end}={marks[-1] + 1}", f"select='{wanted}'"]


class _Pass:
    """One ffmpeg process, which sends the frames of `runs` and says which each one is."""

    def __init__(self, recipe: Recipe, runs: Sequence[DecodeRun], threads: int) -> None:
        self.is_patched = False
        self._recipe, self._stack = recipe, ExitStack()
        self._marks: queue.SimpleQueue[int] = queue.SimpleQueue()
        # A seek that lands between key frames causes decoder warnings that do not mean damage.
        self._has_begun = recipe.indexed or not runs[0].seeks
        # The label is random, so that no text in the file can pass for a line of statistics.
        self._label = secrets.token_hex(8)
        name = self._stack.enter_context(ffmpeg_input(recipe.location))
        arguments: list[object] = ["-copyts", "-filter_complex_threads", 1]
        for run in runs:
            if run.seeks:
                arguments += ["-seek_timestamp", 1, "-noaccurate_seek"]
                arguments += ["-ss", f"{run.seeks[0]:.6f}"]
            arguments += [*recipe.options, "-threads", threads, "-i", name]
        mark = "{ni}" if runs[0].ticks is None else "{ptsi}"
        arguments += ["-filter_complex", self._graph(runs), "-fps_mode", "passthrough"]
        arguments += ["-stats_enc_pre", "pipe:2", "-stats_enc_pre_fmt", f"{self._label} {mark}"]
        arguments += ["-enc_time_base", "filter", "-threads", 1, "-max_error_rate", 1]
        # Without this, eight raw frames would be queued for the pipe.
        arguments += ["-thread_queue_size", 1]
        arguments += ["-avioflags", "direct", "-f", "rawvideo", "-"]
        self._process = self._stack.enter_context(Ffmpeg(arguments, self._listen))

    def _graph(self, runs: Sequence[DecodeRun]) -> str:
        recipe, (height, width) = self._recipe, self._recipe.size
        # ffmpeg would rescale a frame of another size in silence; this makes it fail.
        guard = f"crop=w='if(eq(iw,{width})*eq(ih,{height}),iw,-1)':exact=1"
        # A change of format builds the filters anew, and they count from zero again.
        selects = len(recipe.filters) == 1 or runs[0].ticks is not None
        labels, chains = [f"[run{n}]" for n in range(len(runs))], []
        for n, run in enumerate(runs):
            filters = [guard, *(run.selection() if selects else [])]
            chains.append(f"[{n}:{recipe.track}]{','.join(filters)}{labels[n]}")
        section = max(first for first in recipe.filters if first <= runs[0].numbers[0])
        filters = [f"concat=n={len(runs)}"] if len(runs) > 1 else []
        filters += [*recipe.filters[section], "settb=1", "setpts=N"]
        return ";".join([*chains, "".join(labels) + ",".join(filters)])

    def _listen(self, line: str) -> None:
        if self._label in line and (mark := re.search(rf"{self._label} (-?\d+)$", line)):
            self._has_begun = True
            self._marks.put(int(mark[1]))
        elif self._has_begun and _PATCHED.fullmatch(line):
            self.is_patched = True

    def receive(self, frame: np.ndarray) -> int | None:
        """Fill `frame` with the next frame and return its mark, or None at the end."""
        recipe, read_into = self._recipe, self._process.read_into
        if recipe.planes is not None:
            is_whole = all(read_into(frame[plane]) for plane in recipe.planes)
        else:
            luma = np.empty(recipe.size, recipe.dtype)
            if is_whole := read_into(luma) and read_into(frame[CHROMA]):
                put_luma(luma, frame)
        try:
            return self._marks.get(timeout=_STATS_SECONDS) if is_whole else None
        except queue.Empty:
            return None

    def complaint(self) -> str:
        """Return why the output ended, as a message suffix, or raise if the machine failed."""
        try:
            self._process.wait()
        except FfmpegError as error:
            if str(error).startswith("status -"):
                message = f"ffmpeg was killed while reading {self._recipe.location}; run again."
                raise TVideoError(message) from None
            if _EXHAUSTED.search(str(error)):
                raise TVideoError(
                    f"ffmpeg ran short of memory, threads or open files while reading "
                    f"{self._recipe.location} ({error}); free some and run again."
                ) from None
            return f": {error}"
        return ""

    def close(self) -> None:
        self._stack.close()


class Decoder:
    """Delivers the frames of `runs` in turn. One process serves up to `together` runs."""

    def __init__(
        self, recipe: Recipe, runs: Sequence[DecodeRun], threads: int, together: int = 1
    ) -> None:
        self.delivered = 0
        self._recipe, self._runs = recipe, deque(runs)
        # Salvaging uses one thread, because several conceal damage unpredictably.
        self._threads = 1 if recipe.salvage else threads
        self._together = together if len(recipe.filters) == 1 and not recipe.salvage else 1
        self._pass: _Pass | None = None
        # The runs left in this pass, and the frames of the first that have been delivered.
        self._served = self._done = 0
        self._kept: tuple[int, np.ndarray] | None = None  # the last frame received, if salvaging

    def read_into(self, frame: np.ndarray) -> None:
        """Fill a contiguous (channel, y, x) array with the next frame."""
        while (fault := self._next(frame)) is not None:
            run = self._runs[0]
            if self._together > 1:
                self._together, self._runs[0], self._done = 1, run.without(self._done), 0
            elif run.seeks and not self._done:
                self._runs[0] = replace(run, seeks=run.seeks[1:])
            else:
                self._give_up(frame, fault)
                break
            self.close()
        self.delivered += 1
        self._done += 1
        if self._done == len(self._runs[0].numbers):
            self._runs.popleft()
            self._done, self._served = 0, self._served - 1
            if not self._served:
                self.close()

    def _next(self, frame: np.ndarray) -> str | None:
        """Decode the next frame. Return None if it is right, and else a suffix for a message."""
        recipe, run = self._recipe, self._runs[0]
        if self._pass is None:
            runs = list(self._runs)[: self._together]
            self._pass, self._served = _Pass(recipe, runs, self._threads), len(runs)
        wanted, mark = run.marks[self._done], self._kept[0] if self._kept else None
        if self._kept and mark is not None and mark >= wanted:
            frame[...] = self._kept[1]
            return None if mark == wanted else ""
        skips = recipe.salvage or run.ticks is None
        while (mark := self._pass.receive(frame)) is not None:
            if recipe.salvage:
                self._kept = mark, frame.copy()
            if mark >= wanted or not skips:
                is_sound = recipe.salvage or not self._pass.is_patched
                return None if mark == wanted and is_sound else ""
        return self._pass.complaint()

    def _give_up(self, frame: np.ndarray, fault: str) -> None:
        recipe, run = self._recipe, self._runs[0]
        number = run.numbers[self._done]
        if self._kept:
            frame[...] = self._kept[1]
            message = f"Frame {number} of {recipe.location} is lost; its neighbour stands in."
            warnings.warn(message, TVideoWarning, stacklevel=2)
            return
        if fault and run.ticks is not None:
            with ffmpeg_input(recipe.location) as name:
                for size in sizes_after(
                    name, recipe.track, int(run.ticks[self._done]), _READ_AHEAD
                ):
                    if size != recipe.size:
                        raise size_change(recipe.location, recipe.size, size)
        raise damaged(recipe.location, f"a frame near frame {number} cannot be decoded{fault}")

    def close(self) -> None:
        if self._pass:
            self._pass.close()
        self._pass = self._kept = None
