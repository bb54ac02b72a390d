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
from tvideo.media.stored import StoredFrames, select
from tvideo.media.video import Video
from tvideo.storage.failures import reading
from tvideo.storage.location import Location, digest
from tvideo.storage.stamps import content_stamp

_WORK_PER_CHECK = 20  # the time between checks, as a multiple of a check's, which can be seconds


class SourceChangedError(TVideoError):
    """What has been read so far may come from two versions of the source."""


class Watch:
    """Compares a source's content with what it was at first.

    Parameters
    ----------
    versions
        Returns the `Location.version` of each of the source's files. Their content is looked at
        again only when one of those has changed.
    """

    def __init__(self, source: Location, versions: Callable[[], dict[Location, str]]) -> None:
        self._source, self._versions = source, versions
        self._seen = self._stamp = ""
        with reading(source):
            self.first = self._look()

    def check(self) -> None:
        with reading(self._source):
            try:
                stamp = self._look()
            except FileNotFoundError:  # it may come back, as a drive or a mount does
                raise TVideoError(
                    f"{self._source}, or a part of it, has disappeared; put it back, and run the "
                    "same job again to resume."
                ) from None
        if stamp != self.first:
            raise SourceChangedError(
                f"{self._source} changed while it was being read; run the job again once nothing "
                "else writes to it."
            )

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed that another check would cost comparatively little."""
        return time.monotonic() >= self._due

    def _look(self) -> str:
        start = time.monotonic()
        versions = self._versions()
        self._due = time.monotonic() + _WORK_PER_CHECK * (time.monotonic() - start)
        if (seen := digest(sorted((f.text, v) for f, v in versions.items()))) != self._seen:
            self._stamp, self._seen = content_stamp(versions), seen
        return self._stamp


def open_watched(
    source: Any, read: Callable[[Video], slice] | None = None, **how: Any
) -> tuple[Video, Watch | None]:
    """Open a source with a watch, unless it is an array, and fingerprint it by its content.

    `read` says which of its frames will be read, if not all. Only those count.
    """
    if not isinstance(source, str | os.PathLike):
        return open_source(source, **how), None
    location, watch = Location.of(source), None
    with reading(location):
        if not (is_pattern(location) or location.is_folder()) and location.exists():
            # The watch comes first, since indexing takes a while.
            watch = Watch(location, lambda: {location: location.version()})
            if not location.has_ranges:
                message = (
                    f"The server of {location} sends no ranges, so the file is fetched several "
                    "times over; download a large one first."
                )
                warnings.warn(message, TVideoWarning, stacklevel=2)
    video = open_source(source, **how)
    used = select(video, read(video)) if read else video
    with reading(location):
        watch = _watch_on_files(used, alone=watch)
    part, layout = range_of(used.frames)[1], (used.frames.shape, how.get("axes"))
    return replace(video, fingerprint=digest(watch.first, part, layout)), watch


def _watch_on_files(video: Video, alone: Watch | None) -> Watch:
    """Return a watch on all of a source's files, or `alone` if it has only that one."""
    assert video.info.source is not None
    source = Location(video.info.source)
    whole, span = range_of(video.frames)
    # Only the present pictures are watched, since those added later do no harm.
    if video.info.container == "pictures":
        return Watch(source, partial(_versions_of, members(source)[span]))
    assert isinstance(whole, StoredFrames)
    if alone and not whole.versions(span).keys() - {source}:
        return alone
    return Watch(source, partial(whole.versions, span))


def _versions_of(files: list[Location]) -> dict[Location, str]:
    listed = {} if files[0].is_local else files[0].parent.versions()
    names = (file.text.removeprefix(f"{files[0].parent.text}/") for file in files)
    return {file: listed.get(n) or file.version() for n, file in zip(names, files, strict=True)}
