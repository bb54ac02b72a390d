"""Counting what a file that ffmpeg has just written really holds.

ffmpeg ends with status 0 when one of its inputs is cut off or disappears.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import av

from tvideo.media.movie.header import open_container
from tvideo.media.movie.packets import demux

FRAMES = "frames"
_KINDS = ("audio", "subtitle")


def contents(file: Path) -> Counter[str]:
    """Return the number of whole frames, and of the other streams of each kind that hold data."""
    packets, kinds = Counter[int](), {}
    with suppress(av.FFmpegError), open_container(f"file:{file}") as container:
        kinds = {stream.index: stream.type for stream in container.streams}
        for packet in demux(container):
            packets[packet.stream_index] += not packet.is_corrupt
    found = Counter({FRAMES: packets.pop(0, 0)})
    found.update(f"{kinds[index]} streams" for index in packets if kinds.get(index) in _KINDS)
    return found


def shortfall(found: Mapping[str, int], promised: Mapping[str, int]) -> str | None:
    """Say what a file's `contents` lack, if anything."""
    short = (name for name, count in promised.items() if found.get(name, 0) < count)
    return next((f"it has {found.get(n, 0)} of {promised[n]} {n}" for n in short), None)
