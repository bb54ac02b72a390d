"""Where to look in a video of any length and size, for a bounded price."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import dask
import numpy as np
from dask.delayed import Delayed
from scipy import ndimage

from tvideo.frames.base import Frames, Shape, Tile, extent, middle
from tvideo.frames.blocks import on_blocks
from tvideo.frames.derived import frame_range

WINDOW = 8  # frames in a row, which is what telling noise from picture takes
_MOST_WINDOWS, _FRAMES_PER_WINDOW = 6, 80
_MOST_BYTES = 160_000_000


class Sample(Frames):
    """A video of which the frames `numbers` are fetched together and kept, if they fit in `room`.

    Other frames are read from `source` as usual.
    """

    def __init__(self, source: Frames, numbers: Sequence[int], room: float) -> None:
        self.shape, self.dtype, self.numbers, self._source = (
            source.shape,
            source.dtype,
            numbers,
            source,
        )
        self._kept: dict[int, Delayed] = {}
        if len(numbers) <= _frames_that_fit(source, room):
            stills = dask.persist(*source.stills(numbers, source.whole_frame))
            self._kept = dict(zip(numbers, stills, strict=True))

    def spread(self, most: int) -> list[int]:
        """Return a few of `numbers`, evenly spread."""
        return list(self.numbers[:: math.ceil(len(self.numbers) / most)])

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        numbers = range(span.start, span.stop)
        if not all(number in self._kept for number in numbers):
            return self._source.blocks(span, tiles)
        return [on_blocks(partial(_stacked, tile), *map(self._kept.get, numbers)) for tile in tiles]

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        return super().stills(numbers, tile) if self._kept else self._source.stills(numbers, tile)


def _stacked(tile: Tile, *stills: np.ndarray) -> np.ndarray:
    return np.concatenate([still[:, :, *tile] for still in stills])


def _frames_that_fit(frames: Frames, room: float) -> int:
    return int(min(_MOST_BYTES, room / 4) / (math.prod(frames.shape[1:]) * frames.dtype.itemsize))


def window_starts(
    frames: Frames, span: slice, unsharpness: np.ndarray | None, room: float
) -> list[int]:
    """Return where to sample a shot: evenly, and where it is sharpest if that varies."""
    length = min(WINDOW, extent(span))
    most = min(max(_frames_that_fit(frames, room) // length, 1), _MOST_WINDOWS)
    starts = spread_over(frame_range(frames, span), _FRAMES_PER_WINDOW, most, length)
    if unsharpness is not None and unsharpness[span].any():
        sharpest = int(ndimage.gaussian_filter1d(unsharpness[span], 1).argmin())
        start = min(max(sharpest - length // 2, 0), extent(span) - length)
        starts = sorted({*starts[1:], start})
    return [span.start + start for start in starts]


def in_batches(
    frames: Frames, spans: Sequence[slice], starts: Mapping[int, list[int]], room: float
) -> Iterator[tuple[Sequence[slice], Sample]]:
    """Yield some shots at a time, from all over the video, with the sample of their windows.

    `starts` gives the windows of each shot, by its first frame.
    """
    batch: list[slice] = []
    numbers: set[int] = set()
    stride = math.ceil(
        sum(map(len, starts.values())) * WINDOW / max(_frames_that_fit(frames, room), 1)
    )
    for span in (span for first in range(stride) for span in spans[first::stride]):
        own = {
            n for start in starts[span.start] for n in range(start, min(start + WINDOW, span.stop))
        }
        if batch and len(numbers | own) > _frames_that_fit(frames, room):
            yield batch, Sample(frames, sorted(numbers), room)
            batch, numbers = [], set()
        batch.append(span)
        numbers |= own
    yield batch, Sample(frames, sorted(numbers), room)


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
    rows, columns = (middle(length, max(int(length * scale), 64)) for length in shape[2:])
    return rows, columns
