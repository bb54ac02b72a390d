"""Checking the file in which a store keeps audio, subtitles and tags."""

from typing import Any

from tvideo.errors import InputError
from tvideo.media.store.layout import EXTRAS, STREAMS_KEY, marks
from tvideo.media.video import VideoInfo
from tvideo.storage.failures import Visible, reading
from tvideo.storage.location import Location


def record_of(file: Location) -> dict[str, Any]:
    return {"size": file.size(), "sha256": file.checksum()}


def check_kept_streams(info: VideoInfo) -> None:
    """Refuse a store's file of streams unless it is as it was written."""
    file = Location(info.carrier) if info.carrier else None
    if file is None or file.parent.name != EXTRAS or Visible(file)() is not None:
        return  # that it is gone is told where it is used
    with reading(file):
        ours = marks(file.parent.parent)
        if ours is None or STREAMS_KEY not in ours:
            return  # its container is still checked where it is used
        whole = record_of(file) == ours[STREAMS_KEY]
    if not whole:
        raise InputError(
            f"{file}, the store's audio, subtitles and tags, is cut off or damaged; copy the "
            "store again, or remove that file to go on without them."
        )
