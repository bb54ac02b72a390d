"""The part of a video that a method should see, and the way back to the whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.frames.base import DerivedFrames, Frames, Tile, extent, within
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_dtype
from tvideo.frames.yuv import SAMPLES, Coding, in_cells

_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16  # keeps a kernel's sum, centre and width


@dataclass(eq=False)
class Converted(DerivedFrames):
    wanted: np.dtype

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.source.shape, self.wanted

    def as_cells(self, coding: Coding) -> Frames | None:
        return self.source.as_cells(coding)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        blocks = self.source.blocks(span, tiles)
        if self.dtype == self.source.dtype:
            return blocks
        return [on_blocks(partial(to_dtype, dtype=self.dtype), block) for block in blocks]


@dataclass(eq=False)
class Cropped(DerivedFrames):
    """The first `channels` of `area`: no alpha, no black bars."""

    channels: int
    area: Tile

    def __post_init__(self) -> None:
        self.shape = (self.source.shape[0], self.channels, *map(extent, self.area))  # type: ignore[assignment]
        self.dtype = self.source.dtype

    def as_cells(self, coding: Coding) -> Frames | None:
        area = in_cells(self.area)
        return area and self._over_cells(coding, channels=SAMPLES, area=area)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        top, left = (part.start for part in self.area)
        moved = [
            (slice(top + y.start, top + y.stop), slice(left + x.start, left + x.stop))
            for y, x in tiles
        ]
        blocks = self.source.blocks(span, moved)
        if self.channels == self.source.shape[1]:
            return blocks
        return [on_blocks(partial(_drop_alpha, self.channels), block) for block in blocks]


@dataclass(eq=False)
class Pasted(DerivedFrames):
    """`source`, which was cropped from `area` of `original`, in its place again."""

    original: Frames
    area: Tile

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.original.shape, self.source.dtype

    def as_cells(self, coding: Coding) -> Frames | None:
        area, original = in_cells(self.area), self.original.as_cells(coding)
        return area and original and self._over_cells(coding, original=original, area=area)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        shared = {
            number: (y, x)
            for number, (y, x) in enumerate(map(_overlap, tiles, [self.area] * len(tiles)))
            if min(extent(y), extent(x)) > 0
        }
        wanted = [_within(tile, self.area) for tile in shared.values()]
        pictures = dict(zip(shared, self.source.blocks(span, wanted), strict=True))
        return [
            on_blocks(partial(_paste, self.dtype, _within(shared[n], tile)), block, pictures[n])
            if n in shared
            else on_blocks(partial(to_dtype, dtype=self.dtype), block)
            for n, (tile, block) in enumerate(
                zip(tiles, self.original.blocks(span, tiles), strict=True)
            )
        ]

    @contextmanager
    def in_order(self) -> Iterator[Frames]:
        with self.source.in_order() as source, self.original.in_order() as original:
            yield replace(self, source=source, original=original)


@dataclass(eq=False)
class Fields(DerivedFrames):
    """Interlaced frames as twice as many of half the height. `first` is the earlier field's row."""

    first: int

    def __post_init__(self) -> None:
        count, channels, height, width = self.source.shape
        self.shape, self.dtype = (2 * count, channels, (height + 1) // 2, width), self.source.dtype

    def key_frames(self, span: slice) -> np.ndarray:
        return 2 * self.source.key_frames(slice((span.start + 1) // 2, (span.stop + 1) // 2))

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        frames, height = _halved(span), self.source.shape[2]
        # A pair of rows more, for the lower field of an odd height to repeat its last row from.
        rows = [slice(max(2 * y.start - 2, 0), min(2 * y.stop, height)) for y, _ in tiles]
        blocks = self.source.blocks(frames, [(y, x) for y, (_, x) in zip(rows, tiles, strict=True)])
        wanted = within(span, _doubled(frames))
        return [
            on_blocks(partial(_split_fields, self.first, wanted, extent(y)), block)
            for block, (y, _) in zip(blocks, tiles, strict=True)
        ]


@dataclass(eq=False)
class Woven(DerivedFrames):
    """The inverse of `Fields`."""

    first: int
    height: int

    def __post_init__(self) -> None:
        count, channels, _, width = self.source.shape
        self.shape, self.dtype = (count // 2, channels, self.height, width), self.source.dtype

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        blocks = self.source.blocks(_doubled(span), [(_halved(y), x) for y, x in tiles])
        return [
            on_blocks(partial(_weave_fields, self.first, within(y, _doubled(_halved(y)))), block)
            for block, (y, _) in zip(blocks, tiles, strict=True)
        ]


def field_blur(blur: Blur) -> Blur:
    """The blur of whole frames as a field has it: half as high, and twice as long in time."""
    reach = len(blur.kernel) // 2 + len(_HALVING) // 2
    smoothed = np.apply_along_axis(np.convolve, 0, blur.kernel, _HALVING)
    mix = None if blur.frame_mix is None else np.kron(blur.frame_mix, [1, 0])[:-1]
    return replace(blur, kernel=psf.normalised(smoothed[reach % 2 :: 2]), frame_mix=mix)


def _halved(part: slice) -> slice:
    return slice(part.start // 2, (part.stop + 1) // 2)


def _doubled(part: slice) -> slice:
    return slice(2 * part.start, 2 * part.stop)


def _overlap(one: Tile, other: Tile) -> Tile:
    y, x = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )
    return y, x


def _within(tile: Tile, outer: Tile) -> Tile:
    return within(tile[0], outer[0]), within(tile[1], outer[1])


def _drop_alpha(channels: int, block: np.ndarray) -> np.ndarray:
    return block[:, :channels]


def _paste(dtype: np.dtype, where: Tile, original: np.ndarray, picture: np.ndarray) -> np.ndarray:
    block = np.empty(original.shape, dtype)
    for frame, before, after in zip(block, original, picture, strict=True):
        frame[...] = to_dtype(before, dtype)
        frame[: len(after), *where] = after
    return block


def _split_fields(first: int, wanted: slice, rows: int, block: np.ndarray) -> np.ndarray:
    if block.shape[2] % 2:
        block = np.concatenate([block, block[:, :, -2:-1]], axis=2)
    fields = np.stack([block[:, :, first::2], block[:, :, 1 - first :: 2]], axis=1)
    return fields.reshape(-1, *fields.shape[2:])[wanted, :, -rows:]


def _weave_fields(first: int, rows: slice, fields: np.ndarray) -> np.ndarray:
    count, channels, height, width = fields.shape
    block = np.empty((count // 2, channels, 2 * height, width), fields.dtype)
    block[:, :, first::2], block[:, :, 1 - first :: 2] = fields[::2], fields[1::2]
    return block[:, :, rows]
