"""The names in a tvideo store, and its marks."""

import json
import re
from typing import Any

from tvideo.storage.location import Location

FORMAT_VERSION = 1
VERSION_KEY, COMPLETE_KEY, JOB_KEY = "tvideo_format_version", "tvideo_complete", "tvideo_job"
PIXELS, TIMES, EXTRAS = "video", "time", "extras"
STREAMS_KEY, BLACK_KEY = "tvideo_streams", "tvideo_black_chunks"
LABELS_KEY, REPORT_KEY = "tvideo_labels", "tvideo_report"
INDEX = "zarr.json"
_PART = re.compile(rf"(.*/)?(zarr\.json|\.z[a-z]+|c|(c\.)?\d+(\.\d+)*)|{EXTRAS}/streams\.\w+")


def is_part(key: str) -> bool:
    """Return whether a file in a store is metadata, a chunk or streams, and not a stray."""
    return bool(_PART.fullmatch(key))


def marks(location: Location) -> dict[str, Any] | None:
    """Return the root attributes of a tvideo store, or None for anything else."""
    try:
        attributes = json.loads((location / INDEX).read())["attributes"]
        return dict(attributes) if VERSION_KEY in attributes else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
