"""Stages that cut out the part of a video that a method should see, and that put it back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.frames.base import Frames, Shape, Tile, extent, overlap, shifted, within
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_dtype
from tvideo.frames.stage import Stage, Staged
from tvideo.frames.yuv import YuvFormat, in_chroma
from tvideo.options import Chunks

_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16  # keeps a kernel's sum, centre and width


@dataclass
class _OnArea(Stage):
    area: Tile

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return in_chroma(self.area) is not None

    def _area_in(self, frames: Staged) -> Tile:
        return (frames.yuv and in_chroma(self.area)) or self.area


@dataclass
class Crop(_OnArea):
    """Keep the first `channels` of `area`: no alpha, no black bars."""

    channels: int
    name = "crop"
    bytes_per_value = 0

    def shape(self, source: Shape) -> Shape:
        return source[0], self.channels, extent(self.area[0]), extent(self.area[1])

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        top, left = (part.start for part in self._area_in(frames))
        blocks = frames.source.blocks(span, [(shifted(y, top), shifted(x, left)) for y, x in tiles])
        if frames.shape[1] == frames.source.shape[1]:
            return blocks
        return [on_blocks(partial(_drop_alpha, self.channels), block) for block in blocks]


@dataclass
class Paste(_OnArea):
    """Lay the second source, which was cropped from `area` of the first, over it again."""

    dtype: np.dtype
    name = "paste"

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        copies = source.dtype.itemsize + 2 * self.dtype.itemsize
        return copies * source.shape[1] * math.prod(chunks)

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        (original, picture), area, dtype = frames.sources, self._area_in(frames), frames.dtype
        overlaps = ((overlap(y, area[0]), overlap(x, area[1])) for y, x in tiles)
        shared = {n: tile for n, tile in enumerate(overlaps) if min(map(extent, tile)) > 0}
        wanted = [_within(tile, area) for tile in shared.values()]
        pictures = dict(zip(shared, picture.blocks(span, wanted), strict=True))
        return [
            on_blocks(partial(_paste, dtype, _within(shared[n], tile)), block, pictures[n])
            if n in shared
            else on_blocks(partial(to_dtype, dtype=dtype), block)
            for n, (tile, block) in enumerate(zip(tiles, original.blocks(span, tiles), strict=True))
        ]


@dataclass
class SeparateFields(Stage):
    """Turn interlaced frames into twice as many fields. `first` is the earlier field's row."""

    first: int
    name = "separate-fields"

    def shape(self, source: Shape) -> Shape:
        count, channels, height, width = source
        return 2 * count, channels, (height + 1) // 2, width

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return 2 * source.dtype.itemsize * source.shape[1] * math.prod(self.read_size(chunks))

    def read_size(self, chunks: Chunks) -> Chunks:
        return chunks[0] // 2 + 1, 2 * chunks[1] + 2, chunks[2]

    def read_span(self, span: slice, count: int) -> slice:
        return _halved(span)

    def key_frames(self, source: Frames, span: slice) -> np.ndarray:
        return 2 * source.key_frames(slice((span.start + 1) // 2, (span.stop + 1) // 2))

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        height = frames.source.shape[2]
        # A pair of rows more, for the lower field of an odd height to repeat its last row from.
        read = [(slice(max(2 * y.start - 2, 0), min(2 * y.stop, height)), x) for y, x in tiles]
        wanted = within(span, _doubled(_halved(span)))
        return [
            on_blocks(partial(_split_fields, self.first, wanted, extent(y)), block)
            for block, (y, _) in zip(frames.source.blocks(_halved(span), read), tiles, strict=True)
        ]


@dataclass
class Weave(Stage):
    """Undo `SeparateFields`, giving frames of this `height`."""

    first: int
    height: int
    name = "weave"

    def shape(self, source: Shape) -> Shape:
        return source[0] // 2, source[1], self.height, source[3]

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return 2 * source.dtype.itemsize * source.shape[1] * math.prod(chunks)

    def read_size(self, chunks: Chunks) -> Chunks:
        return 2 * chunks[0], chunks[1] // 2 + 1, chunks[2]

    def read_span(self, span: slice, count: int) -> slice:
        return _doubled(span)

    def key_frames(self, source: Frames, span: slice) -> np.ndarray:
        return source.key_frames(_doubled(span)) // 2

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        blocks = frames.source.blocks(_doubled(span), [(_halved(y), x) for y, x in tiles])
        return [
            on_blocks(partial(_weave_fields, self.first, within(y, _doubled(_halved(y)))), block)
            for block, (y, _) in zip(blocks, tiles, strict=True)
        ]


def field_blur(blur: Blur) -> Blur:
    """The blur of whole frames as a field has it: half as high, and twice as long in time."""
    radius = len(blur.kernel) // 2 + len(_HALVING) // 2
    smoothed = np.apply_along_axis(np.convolve, 0, blur.kernel, _HALVING)
    mix = None if blur.frame_mix is None else np.kron(blur.frame_mix, [1, 0])[:-1]
    return replace(blur, kernel=psf.normalised(smoothed[radius % 2 :: 2]), frame_mix=mix)


def _halved(part: slice) -> slice:
    return slice(part.start // 2, (part.stop + 1) // 2)


def _doubled(part: slice) -> slice:
    return slice(2 * part.start, 2 * part.stop)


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
