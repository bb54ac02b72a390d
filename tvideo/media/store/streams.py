"""Checking the file in which a store keeps audio, subtitles and tags."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from tvideo.errors import InputError
from tvideo.media.movie.extras import warn_of_missing_carrier
from tvideo.media.store.layout import EXTRAS, STREAMS_KEY, marks
from tvideo.media.video import Video, VideoInfo
from tvideo.storage.failures import reading
from tvideo.storage.location import Location


def record_of(file: Location) -> dict[str, Any]:
    return {"size": file.size(), "sha256": file.checksum()}


def with_reachable_streams(video: Video) -> Video:
    """Return `video`, without its streams if it is an array that has outlived their file.

    An array's attributes name that file without credentials, so it may also be forbidden.
    """
    if video.fingerprint is not None or not video.info.carrier:
        return video
    file = Location(video.info.carrier)
    with suppress(InputError), reading(file):
        if file.exists():
            return video
    warn_of_missing_carrier()
    return replace(video, info=video.info.without_extras())


def check_kept_streams(info: VideoInfo) -> None:
    """Refuse a store's file of streams unless it is as it was written."""
    file = Location(info.carrier) if info.carrier else None
    if file is None or file.parent.name != EXTRAS:
        return
    with reading(file):
        if not file.exists():
            return  # its absence is reported where it is used
        ours = marks(file.parent.parent)
        if ours is None or STREAMS_KEY not in ours:
            return  # its container is still checked where it is used
        whole = record_of(file) == ours[STREAMS_KEY]
    if not whole:
        raise InputError(
            f"{file}, the store's audio, subtitles and tags, is cut off or damaged; copy the "
            "store again, or remove that file to go on without them."
        )
