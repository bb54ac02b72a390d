"""The names in a tvideo store, and how one is reached."""

import json
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from tvideo.media.location import Location

FORMAT_VERSION = 1
VERSION_KEY, COMPLETE_KEY, JOB_KEY = "tvideo_format_version", "tvideo_complete", "tvideo_job"
PIXELS, TIMES, EXTRAS = "video", "time", "extras"


def zarr_store(location: Location, *, read_only: bool) -> Store:
    if location.is_local:
        return LocalStore(location.path, read_only=read_only)
    return FsspecStore.from_mapper(location.fs.get_mapper(location.path), read_only=read_only)


def marks(location: Location) -> dict[str, Any] | None:
    """The root attributes of a tvideo store; None for anything else."""
    try:
        attributes = json.loads((location / "zarr.json").read())["attributes"]
        return dict(attributes) if VERSION_KEY in attributes else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
