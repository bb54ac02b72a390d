"""Where to look in a video of any length and size, for a bounded price."""

import math

from dask.delayed import Delayed

from tvideo.frames.base import Frames, Shape, Tile


def spread_over(frames: Frames, spacing: int, most: int, length: int = 1) -> list[int]:
    """Where runs of `length` frames start: each near the middle of an equal part of the video.

    Ends are often black. A key frame in the part spares decoding all frames since the last one;
    failing that, the part's first frame spares some.
    """
    count = frames.shape[0] - length + 1
    parts = min(math.ceil(count / spacing), most)
    has_keys = len(frames.key_frames(slice(0, count))) > 0

    def start(part: int) -> int:
        middle = count * (2 * part + 1) // (2 * parts)
        first = max(count * part // parts, parts < 3)  # few samples can spare none for a leader
        keys = frames.key_frames(slice(first, count * (part + 1) // parts))
        otherwise = first if has_keys and parts >= 3 else middle
        return int(min(keys, key=lambda key: abs(key - middle), default=otherwise))

    return [start(part) for part in range(parts)]


def centre(shape: Shape, most_pixels: float) -> Tile:
    """The whole frame, or its middle if it has more pixels than that."""
    scale = min(math.sqrt(most_pixels / (shape[2] * shape[3])), 1)

    def middle(length: int) -> slice:
        size = max(int(length * scale), min(length, 64))
        start = (length - size) // 2
        return slice(start, start + size)

    return middle(shape[2]), middle(shape[3])


def sample_frames(frames: Frames, most: int, most_pixels: int) -> list[Delayed]:
    """Blocks of one frame each."""
    return frames.stills(spread_over(frames, 5, most), centre(frames.shape, most_pixels))
