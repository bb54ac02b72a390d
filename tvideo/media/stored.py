"""Frames that lie in storage, and the part of them that --frames selects."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from tvideo.errors import InputError
from tvideo.frames.base import Frames, ReadableFrames, Shape, Tile
from tvideo.frames.yuv import Coding
from tvideo.media.limits import checked
from tvideo.media.video import Video
from tvideo.storage.failures import Visible
from tvideo.storage.location import Location


@dataclass(eq=False)
class StoredFrames(ReadableFrames):
    """Frames behind a path or URL.

    Attributes
    ----------
    version
        Changes with the content, so that Dask never answers with an older file's pixels.
    """

    location: Location
    version: str
    shape: Shape
    dtype: np.dtype

    @abstractmethod
    def load(self, span: slice, tile: Tile) -> np.ndarray:
        """(time, channel, y, x), as stored."""

    def read(self, span: slice, tile: Tile) -> np.ndarray:
        corner = (span.start, 0, tile[0].start, tile[1].start)
        return checked(self.load(span, tile), corner, self.location)

    def stamp(self, span: slice) -> str:
        """Look at the storage again, for a text that changes when these frames do."""
        return self.location.version()

    @property
    def decoder_bytes(self) -> int:
        return 0

    def __dask_tokenize__(self) -> object:
        return type(self).__name__, str(self.location), self.version, self.shape


@dataclass(eq=False)
class Part(Frames):
    """The frames `span` of `whole`."""

    whole: Frames
    span: slice

    def __post_init__(self) -> None:
        self.shape = (self.span.stop - self.span.start, *self.whole.shape[1:])
        self.dtype = self.whole.dtype

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        first = self.span.start
        return self.whole.blocks(slice(first + span.start, first + span.stop), tiles)

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        return self.whole.stills([self.span.start + number for number in numbers], tile)

    def key_frames(self, span: slice) -> np.ndarray:
        first = self.span.start
        return self.whole.key_frames(slice(first + span.start, first + span.stop)) - first

    def as_cells(self, coding: Coding) -> Frames | None:
        cells = self.whole.as_cells(coding)
        return cells and Part(cells, self.span)

    @contextmanager
    def in_order(self) -> Iterator[Frames]:
        with self.whole.in_order() as ordered:
            yield Part(ordered, self.span)


def select(video: Video, frames: slice | None) -> Video:
    if frames is None:
        return video
    count = video.frames.shape[0]
    start, stop, step = frames.indices(count)
    if start >= stop or step != 1:
        asked = ":".join("" if end is None else str(end) for end in (frames.start, frames.stop))
        raise InputError(f"--frames {asked} selects no run of frames; choose within 0:{count}.")
    if stop - start == count:
        return video
    info, times = video.info, video.times
    if info.timeline is None:
        info = replace(info, timeline=(float(times[0]), float(times[-1]), video.end))
    part = Part(video.frames, slice(start, stop))
    fingerprint = video.fingerprint and f"{video.fingerprint}-{start}-{stop}"
    return Video(part, times[start:stop], info, fingerprint)


def _stored(frames: Frames) -> StoredFrames | None:
    whole = frames.whole if isinstance(frames, Part) else frames
    return whole if isinstance(whole, StoredFrames) else None


def decoder_bytes(frames: Frames) -> int:
    """The memory that reading a source's frames in order takes here, beside the blocks."""
    stored = _stored(frames)
    return stored.decoder_bytes if stored else 0


def source_check(frames: Frames) -> Visible | None:
    """What to run on workers that are to read a source's frames; None for an array."""
    stored = _stored(frames)
    return Visible(stored.location) if stored else None
