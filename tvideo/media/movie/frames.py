"""A video file's frames: by seeking from any task, or by one decoder in order."""

import mmap
import tempfile
import threading
import weakref
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from uuid import uuid4

import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed, delayed

from tvideo.frames.base import Frames, Tile, crop, extent, within
from tvideo.frames.blocks import Reading, as_block, on_blocks
from tvideo.frames.yuv import YuvFormat
from tvideo.media.limits import checked
from tvideo.media.movie.decode import Decoder, DecodeRun, Recipe
from tvideo.media.movie.process import threads
from tvideo.media.stored import StoredFrames
from tvideo.storage.failures import writing
from tvideo.storage.location import Location

_PROCESS_BYTES = 50e6
_SHARED_BYTES = 400e6  # for the decoders of scattered runs that share a process
_MOST_SHARING = 32
# With key frames further apart, workers would mostly decode frames only to reach their own.
_LONGEST_GOP = 2000
# The frames that a decoder holds in all, and those of them that wait as RGB between threads.
_HELD_FRAMES, _QUEUED_FRAMES = 11, 4
_ONE_LARGE_DECODER = threading.Lock()


@dataclass(eq=False)
class MovieFrames(StoredFrames):
    """An indexed video file.

    Attributes
    ----------
    ticks, keys
        The timestamps of all frames (None if they cannot be trusted), and of the key frames.
    yuv
        The format of its samples, if they are planar YUV 4:2:0 of even size.
    """

    recipe: Recipe
    ticks: np.ndarray | None
    keys: np.ndarray
    time_base: Fraction
    yuv: YuvFormat | None

    @property
    def coded_as(self) -> YuvFormat | None:
        return self.yuv

    def as_yuv(self, yuv: YuvFormat) -> Frames | None:
        if yuv != self.yuv:
            return None
        recipe = replace(self.recipe, filters={0: ()}, planes=None)
        return replace(self, shape=(self.shape[0], *recipe.frame_shape), recipe=recipe)

    def runs(self, frames: slice | list[int]) -> list[DecodeRun]:
        """Split frames where their format changes, and where seeking spares decoding."""
        numbers = range(self.shape[0])[frames] if isinstance(frames, slice) else frames
        edges = {0, len(numbers), *(bisect_left(numbers, first) for first in self.recipe.filters)}
        if isinstance(numbers, list):
            keys = self._key_numbers
            key = keys[np.maximum(np.searchsorted(keys, numbers, "right") - 1, 0)]
            edges |= {n for n in range(1, len(numbers)) if key[n] > numbers[n - 1] + 1}
        return [self._run(numbers[start:stop]) for start, stop in pairwise(sorted(edges))]

    def _run(self, numbers: Sequence[int]) -> DecodeRun:
        if self.ticks is None:
            return DecodeRun(numbers, None, ())
        is_span = isinstance(numbers, range)
        ticks = self.ticks[numbers[0] : numbers[-1] + 1] if is_span else self.ticks[list(numbers)]
        unit, indexed = float(self.time_base), self.recipe.indexed
        key = int(np.searchsorted(self.keys, ticks[0], "right")) - 1
        seeks = []
        if key > 0:
            seeks.append(ticks[0] * unit + 1e-6 if indexed else self.keys[key] * unit - 0.5)
        if key > 2:
            seeks.append(self.keys[key - 2] * unit - 2)
        return DecodeRun(numbers, ticks, tuple(map(float, seeks)))

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        return _decode(self.recipe, self.runs(span), tile)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """Return the tiles' blocks from one decoder, which is sent only its part of the index."""
        y, x = (
            slice(min(part.start for part in parts), max(part.stop for part in parts))
            for parts in zip(*tiles, strict=True)
        )
        whole = self._decoded(span, (y, x))
        if len(tiles) == 1:
            return [whole]
        return [on_blocks(partial(crop, (within(a, y), within(b, x))), whole) for a, b in tiles]

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        """Return single frames from one task, whose scattered runs share ffmpeg processes."""
        if not numbers:
            return []
        block = self._decoded([int(number) for number in numbers], tile)
        return [on_blocks(partial(_still, n), block) for n in range(len(numbers))]

    def _decoded(self, frames: slice | list[int], tile: Tile) -> Delayed:
        task = delayed(partial(_decode, self.recipe, self.runs(frames)), name="decode")
        return task(tile, dask_key_name=f"decode-{tokenize(self, frames, tile)}")

    @contextmanager
    def in_order(self, spool: Path | None = None) -> Iterator[Frames]:
        with closing(_Spooled(self, spool) if spool else _InOrder(self)) as ordered:
            yield ordered

    def key_frames(self, span: slice) -> np.ndarray:
        keys = self._key_numbers
        return keys[slice(*np.searchsorted(keys, [span.start, span.stop]))]

    @cached_property
    def _key_numbers(self) -> np.ndarray:
        return np.array([0]) if self.ticks is None else np.searchsorted(self.ticks, self.keys)

    @property
    def unsplittable(self) -> str | None:
        if self.recipe.salvage:
            return "what a decoder makes of damage depends on where it began"
        if self.ticks is None:
            return "its frames can only be counted from its start"
        gap = int(np.diff([0, *self._key_numbers, self.shape[0]]).max())
        return f"{gap} frames in a row hang on one key frame" if gap > _LONGEST_GOP else None

    @property
    def decoder_bytes(self) -> int:
        frame = self.shape[1] * self.shape[2] * self.shape[3] * self.dtype.itemsize
        references = _HELD_FRAMES - _QUEUED_FRAMES + 1.5 * min(threads(), 4)
        coded = frame / 2 if self.yuv else frame
        return int(_PROCESS_BYTES + coded * references + frame * _QUEUED_FRAMES)


def _decode(recipe: Recipe, runs: Sequence[DecodeRun], tile: Tile) -> np.ndarray:
    y, x = tile
    spare = np.empty(recipe.frame_shape, recipe.dtype)
    count = sum(len(run.numbers) for run in runs)
    block = np.empty((count, len(spare), extent(y), extent(x)), recipe.dtype)
    is_whole = block.shape[1:] == spare.shape
    coded = 1.5 * recipe.size[0] * recipe.size[1] * recipe.dtype.itemsize
    together = min(int(_SHARED_BYTES / (coded * _HELD_FRAMES)), _MOST_SHARING)
    # The whole job waits for its sample, whose run may start far after a key frame, so it is
    # decoded with several threads.
    is_awaited = len(runs) == 1 and isinstance(runs[0].numbers, list)
    decoding = min(threads(), together, 4) if is_awaited and together else 1
    with (
        nullcontext() if together else _ONE_LARGE_DECODER,
        closing(Decoder(recipe, runs, decoding, together=together or 1)) as decoder,
    ):
        for frame in block:
            decoder.read_into(frame if is_whole else spare)
            if not is_whole:
                frame[...] = spare[:, y, x]
    return checked(block, (runs[0].numbers[0], 0, y.start, x.start), recipe.location)


def _still(index: int, block: np.ndarray) -> np.ndarray:
    return block[index : index + 1]


class _InOrder(Frames):
    def __init__(self, movie: MovieFrames) -> None:
        self.shape, self.dtype = movie.shape, movie.dtype
        self._movie, self._lock = movie, threading.Lock()
        self._decoder: Decoder | None = None
        self._first = 0  # the frame at which the decoder began
        # The last block read, which ends at the decoder's position.
        self._last = np.empty((0, *self.shape[1:]), self.dtype)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        with self._lock:
            block = self.read(span)
        return [as_block(block[:, :, y, x]) for y, x in tiles]

    def prefetch(self, span: slice) -> None:
        with self._lock:
            self.read(span)

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        with self._lock:
            return [as_block(crop(tile, self.read(slice(n, n + 1)))) for n in numbers]

    def read(self, span: slice) -> np.ndarray:
        decoder = self._decoder
        ahead = self._first + decoder.delivered - span.start if decoder else 0
        skipped = slice(span.start + ahead, span.start + 1)
        if ahead < 0 and not len(self._movie.key_frames(skipped)):  # seeking would gain nothing
            for number in range(skipped.start, span.start):
                self.read(slice(number, number + 1))
            ahead = 0
        if decoder is None or not 0 <= ahead <= len(self._last):
            self.close()
            runs, self._first, ahead = self._movie.runs(slice(span.start, None)), span.start, 0
            decoder = self._decoder = Decoder(self._movie.recipe, runs, min(threads(), 4))
        overlap = self._last[len(self._last) - ahead :]
        if extent(span) <= ahead:
            return overlap[: extent(span)]
        block, kept = np.empty((extent(span), *self.shape[1:]), self.dtype), len(overlap)
        block[:kept] = overlap
        del overlap
        self._last = block[:0].copy()  # frees the previous block before this one is filled
        for frame in block[kept:]:
            decoder.read_into(frame)
        self._last = checked(block, (span.start, 0, 0, 0), self._movie.location)
        return self._last

    def close(self) -> None:
        if self._decoder:
            self._decoder.close()
        self._decoder = None


class _Spooled(Frames):
    """Frames decoded in order into files, from which each task reads only its tile."""

    def __init__(self, movie: MovieFrames, folder: Path) -> None:
        self.shape, self.dtype = movie.shape, movie.dtype
        self._ordered, self._folder = _InOrder(movie), folder
        self._files: dict[int, _FrameFile] = {}

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        files = self._spooled(span)
        return [Reading(f"read-{uuid4().hex}", partial(self._read, files, tile)) for tile in tiles]

    def prefetch(self, span: slice) -> None:
        self._spooled(span)

    def _spooled(self, span: slice) -> list["_FrameFile"]:
        numbers = range(span.start, span.stop)
        if not all(number in self._files for number in numbers):
            self._files = {n: file for n, file in self._files.items() if n >= span.start}
            for number in (number for number in numbers if number not in self._files):
                frame = self._ordered.read(slice(number, number + 1))
                self._files[number] = _FrameFile(frame, self._folder)
        return [self._files[number] for number in numbers]

    def _read(self, files: Sequence["_FrameFile"], tile: Tile) -> np.ndarray:
        block = np.empty((len(files), self.shape[1], *map(extent, tile)), self.dtype)
        for frame, file in zip(block, files, strict=True):
            frame[...] = np.ndarray(self.shape[1:], self.dtype, file.mapped())[:, *tile]
        return block

    def close(self) -> None:
        self._ordered.close()
        self._files.clear()


class _FrameFile:
    """An unnamed temporary file of one frame, which lasts as long as a task may read it."""

    def __init__(self, frame: np.ndarray, folder: Path) -> None:
        with writing(Location.of(folder)):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(frame.data)
            self._file.flush()

    def mapped(self) -> mmap.mmap:
        """Return a new map, so that the pages read leave this process's memory with it."""
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
