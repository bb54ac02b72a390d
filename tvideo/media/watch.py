"""Noticing that a source is no longer what was opened."""

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from tvideo.errors import TVideoError, TVideoWarning
from tvideo.frames.derived import range_of
from tvideo.media.pictures.read import is_pattern, members
from tvideo.media.source import open_source
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video
from tvideo.storage.failures import reading
from tvideo.storage.location import Location, digest

_WORK_PER_CHECK = 20  # a look at a large store takes seconds


class SourceChangedError(TVideoError):
    """What has been read so far may come from two versions of the source."""


class Watch:
    """Compares a source's stamp with the one it had at first."""

    def __init__(self, source: Location, stamp: Callable[[], str]) -> None:
        self._source, self._stamp = source, stamp
        self.first = self._look()

    def check(self) -> None:
        if self._look() != self.first:
            raise SourceChangedError(
                f"{self._source} changed while it was being read; run the job again once nothing "
                "else writes to it."
            )

    @property
    def is_due(self) -> bool:
        """Whether checks have so far taken only a small share of the time."""
        return time.monotonic() >= self._due

    def _look(self) -> str:
        start = time.monotonic()
        with reading(self._source):
            stamp = digest(self._source.address, self._stamp())
        self._due = time.monotonic() + _WORK_PER_CHECK * (time.monotonic() - start)
        return stamp


def open_watched(source: Any, **how: Any) -> tuple[Video, Watch | None]:
    """`open_source`, with a watch unless it is an array. The fingerprint covers its place too."""
    if not isinstance(source, str | os.PathLike):
        return open_source(source, **how), None
    location, watch = Location.of(source), None
    with reading(location):
        if not (is_pattern(location) or location.is_folder()) and location.exists():
            watch = Watch(location, location.version)  # first, since indexing takes a while
            if not location.has_ranges:
                message = (
                    f"The server of {location} sends no ranges, so the file is fetched several "
                    "times over; download a large one first."
                )
                warnings.warn(message, TVideoWarning, stacklevel=2)
    video = open_source(source, **how)
    if watch is None:
        with reading(location):
            watch = _watch_on_files(video)
    return replace(video, fingerprint=digest(video.fingerprint, watch.first)), watch


def _watch_on_files(video: Video) -> Watch:
    assert video.info.source is not None
    source, frames = Location(video.info.source), video.frames
    whole, span = range_of(frames)
    if video.info.container == "pictures":  # those that are added later do no harm
        return Watch(source, partial(_stamp_of_all, members(source)[span]))
    assert isinstance(whole, StoredFrames)
    return Watch(source, partial(whole.stamp, span))


def _stamp_of_all(files: list[Location]) -> str:
    listed = {} if files[0].is_local else files[0].parent.versions()
    names = (file.text.removeprefix(f"{files[0].parent.text}/") for file in files)
    return digest([listed.get(n) or file.version() for n, file in zip(names, files, strict=True)])
