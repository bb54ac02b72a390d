"""Choosing where to sample a video of any length and size, at a bounded cost."""

import math

import numpy as np
from scipy import ndimage

from tvideo.frames.base import Frames, Shape, Tile, extent, middle, shifted
from tvideo.frames.derived import frame_range

WINDOW = 8  # the consecutive frames that it takes to tell noise from picture
WINDOW_BYTES = 52_000_000  # eight frames of 8-bit 1080p; of larger frames, the middle is read
_MOST_WINDOWS, _FRAMES_PER_WINDOW = 6, 80
_MOST_BYTES = 160_000_000  # the limit on the whole frames in all the windows of a shot


def sample_windows(
    frames: Frames, span: slice, unsharpness: np.ndarray | None, length: int
) -> list[slice]:
    """Return where to sample a shot: evenly, and where it is sharpest if that varies."""
    length = min(length, extent(span))
    window_bytes = length * math.prod(frames.shape[1:]) * frames.dtype.itemsize
    most = min(max(_MOST_BYTES // window_bytes, 1), _MOST_WINDOWS)
    starts = spread_over(frame_range(frames, span), _FRAMES_PER_WINDOW, most, length)
    if unsharpness is not None and unsharpness.any():
        sharpest = int(ndimage.gaussian_filter1d(unsharpness, 1).argmin())
        start = min(max(sharpest - length // 2, 0), extent(span) - length)
        starts = sorted({*starts[1:], start})
    return [shifted(slice(start, start + length), span.start) for start in starts]


def spread_over(frames: Frames, spacing: int, most: int, length: int = 1) -> list[int]:
    """Return where runs of `length` frames start: each near the middle of an equal part.

    The ends of a video are often black. A run starts at a key frame of its part if there is one,
    which saves decoding the frames before it, and otherwise at the part's first frame or middle.
    """
    count = frames.shape[0] - length + 1
    parts = min(math.ceil(count / spacing), most)
    has_keys = len(frames.key_frames(slice(0, count))) > 0

    def start(part: int) -> int:
        middle = count * (2 * part + 1) // (2 * parts)
        # With fewer than three samples, skip frame 0, which is often black.
        first = max(count * part // parts, parts < 3)
        keys = frames.key_frames(slice(first, count * (part + 1) // parts))
        otherwise = first if has_keys and parts >= 3 else middle
        return int(min(keys, key=lambda key: abs(key - middle), default=otherwise))

    return [start(part) for part in range(parts)]


def centre(shape: Shape, most_pixels: float) -> Tile:
    """Return the whole frame, or its middle if it has more pixels than that."""
    scale = min(math.sqrt(most_pixels / (shape[2] * shape[3])), 1)
    rows, columns = (middle(length, max(int(length * scale), 64)) for length in shape[2:])
    return rows, columns
