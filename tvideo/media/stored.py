"""Frames that lie in storage, and the part of them that --frames selects."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from tvideo.errors import InputError
from tvideo.frames.base import Frames, ReadableFrames, Shape, Tile
from tvideo.frames.derived import frame_range, range_of
from tvideo.media.limits import checked
from tvideo.media.video import Video
from tvideo.spelling import flag
from tvideo.storage.failures import Visible, reading
from tvideo.storage.location import Location
from tvideo.storage.stamps import quick_stamp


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
        """Return the pixels as they are stored, in the order (time, channel, y, x)."""

    def read(self, span: slice, tile: Tile) -> np.ndarray:
        corner = (span.start, 0, tile[0].start, tile[1].start)
        return checked(self.load(span, tile), corner, self.location)

    def versions(self, span: slice) -> dict[Location, str]:
        """Return the present version of each file behind `span`, if there are several files."""
        return {}

    @property
    def decoder_bytes(self) -> int:
        return 0

    @property
    def unsplittable(self) -> str | None:
        """The reason why one process should read the frames from the start, or None."""
        return None

    def __dask_tokenize__(self) -> object:
        return type(self).__name__, str(self.location), self.version, self.shape


def select(video: Video, frames: slice | None) -> Video:
    if frames is None:
        return video
    count = video.frames.shape[0]
    start, stop, step = frames.indices(count)
    if start >= stop or step != 1:
        asked = ":".join("" if end is None else str(end) for end in (frames.start, frames.stop))
        raise InputError(
            f"{flag('frames', asked)} selects no run of frames; choose within 0:{count}."
        )
    if stop - start == count:
        return video
    info, times = video.info, video.times
    if info.timeline is None:
        info = replace(info, timeline=(float(times[0]), float(times[-1]), video.end))
    part = frame_range(video.frames, slice(start, stop))
    fingerprint = video.fingerprint and f"{video.fingerprint}-{start}-{stop}"
    return Video(part, times[start:stop], info, fingerprint, video.labels)


def _stored(frames: Frames) -> StoredFrames | None:
    whole, _ = range_of(frames)
    return whole if isinstance(whole, StoredFrames) else None


def decoder_bytes(frames: Frames) -> int:
    """Return the memory that decoding a source in order takes here, besides the blocks."""
    stored = _stored(frames)
    return stored.decoder_bytes if stored else 0


def unsplittable(frames: Frames) -> str | None:
    """Return a sentence on why workers should not each decode a part of a source, or None."""
    stored = _stored(frames)
    if stored is None or stored.unsplittable is None:
        return None
    return f"{stored.location} cannot be split among workers ({stored.unsplittable})."


def source_check(frames: Frames) -> Visible | None:
    """Return the check for workers that are to read a source, or None for an array."""
    stored = _stored(frames)
    if stored is None:
        return None
    with reading(stored.location):
        stamp = quick_stamp(stored.location) if stored.decoder_bytes else None
    return Visible(stored.location, stamp)
