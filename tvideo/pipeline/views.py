"""Stages that cut out the part of a video that a method should see, and that put it back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.frames.base import Frames, Shape, Tile, common_part, extent, shifted, within
from tvideo.frames.pixels import to_dtype
from tvideo.frames.stage import Block, Input, Stage, Staged
from tvideo.frames.yuv import SIDE, YuvFormat, in_chroma
from tvideo.options import Chunks

_FADE = 8  # a change fades in over this many pixels inside a region's edge
# This filter halves a kernel's height, keeping its sum, centre and width.
_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16


@dataclass
class _OnArea(Stage):
    area: Tile

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return in_chroma(self.area) is not None

    def _area_in(self, yuv: YuvFormat | None) -> Tile:
        return (yuv and in_chroma(self.area)) or self.area


@dataclass
class Crop(_OnArea):
    """Keep `area`, and of its channels the first `channels` if that is given."""

    channels: int | None = None
    name = "crop"
    bytes_per_value = 0

    def shape(self, source: Shape) -> Shape:
        return source[0], self.channels or source[1], extent(self.area[0]), extent(self.area[1])

    def in_source(self, tile: Tile, yuv: YuvFormat | None) -> Tile:
        top, left = (part.start for part in self._area_in(yuv))
        return shifted(tile[0], top), shifted(tile[1], left)

    def skips(self, span: slice) -> bool:
        return self.channels is None

    def apply(self, pixels: np.ndarray, block: Block) -> np.ndarray:
        return pixels if block.yuv else pixels[:, : self.channels]


@dataclass
class Paste(_OnArea):
    """Lay the second source, which was cropped from `area` of the first, over it again.

    With a `region`, only that changes, and the change fades in from its edge.
    """

    dtype: np.dtype
    region: Tile | None = None
    name = "paste"

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        copies = chunks[0] * (source.dtype.itemsize + 2 * self.dtype.itemsize)
        return (copies + 16 * bool(self.region)) * source.shape[1] * math.prod(chunks[1:])

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        (original, picture), area = frames.sources, self._area_in(frames.yuv)
        inputs = [Input(original, span, tile)]
        if shared := common_part(tile, area):
            inputs.append(Input(picture, span, _within(shared, area)))
        return inputs

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        shared = common_part(block.tile, self._area_in(block.yuv))
        opacity = self._opacity(shared, block) if shared and self.region else None
        frame = np.empty(pixels.shape[1:], block.dtype)
        for before, *pictures in zip(pixels, *block.others, strict=True):
            frame[...] = to_dtype(before, block.dtype)
            if shared:
                under = frame[: len(pictures[0]), *_within(shared, block.tile)]
                under[...] = (
                    pictures[0] if opacity is None else _blended(under, pictures[0], opacity)
                )
            yield frame

    def _opacity(self, tile: Tile, block: Block) -> np.ndarray:
        """Return the second source's weight at each sample of a tile."""
        assert self.region
        side = SIDE if block.yuv else 1
        down, across = (
            _ramp(np.arange(side * part.start, side * part.stop), inner, side * length)
            for part, inner, length in zip(tile, self.region, block.size, strict=True)
        )
        opacity = np.outer(down, across).astype(np.float32)
        if not block.yuv:
            return opacity
        lumas = [opacity[y::SIDE, x::SIDE] for y, x in np.ndindex(SIDE, SIDE)]
        # A decoder spreads a chroma sample over its neighbours, so colour fades in later.
        return np.stack([*lumas, *[(2 * np.min(lumas, axis=0) - 1).clip(0)] * 2])


def _ramp(places: np.ndarray, inner: slice, length: int) -> np.ndarray:
    """Return 0 outside `inner`, rising to 1 within it. At the frame's edge it needs no fade."""
    rising = places - inner.start + 1 if inner.start else np.inf
    falling = inner.stop - places if inner.stop < length else np.inf
    width = min(_FADE, extent(inner) // 4) + 1
    return np.broadcast_to(np.minimum(rising, falling) / width, places.shape).clip(0, 1)


def _blended(under: np.ndarray, over: np.ndarray, opacity: np.ndarray) -> np.ndarray:
    mixed = under + opacity * np.subtract(over, under, dtype=np.result_type(under, opacity))
    return mixed if under.dtype.kind == "f" else mixed.round()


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

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        y, x = tile
        # Two more rows are read, so that a field that is one row short can repeat its last.
        rows = slice(max(2 * y.start - 2, 0), min(2 * y.stop, frames.source.shape[2]))
        return [Input(frames.source, _halved(span), (rows, x))]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        for number in range(block.span.start, block.span.stop):
            frame = pixels[number // 2 - block.read_span.start]
            if frame.shape[1] % 2:
                frame = np.concatenate([frame, frame[:, -2:-1]], axis=1)
            yield frame[:, (self.first + number) % 2 :: 2][:, -extent(block.tile[0]) :]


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

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        return [Input(frames.source, _doubled(span), (_halved(tile[0]), tile[1]))]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        _, channels, height, width = pixels.shape
        frame = np.empty((channels, 2 * height, width), pixels.dtype)
        for earlier, later in zip(pixels[::2], pixels[1::2], strict=True):
            frame[:, self.first :: 2], frame[:, 1 - self.first :: 2] = earlier, later
            yield frame[:, within(block.tile[0], _doubled(block.read_tile[0]))]


@dataclass(eq=False)
class MatchFields(Stage):
    """Make each frame from the even rows of one frame and the odd rows of another.

    That undoes telecine, and does it again afterwards.

    Attributes
    ----------
    pairs
        For each frame to make, the two that its even and odd rows come from, in time order. Where
        one is -1, its rows are interpolated from the other's.
    """

    pairs: np.ndarray
    name, alignment = "match-fields", 2
    halo = (1, 1, 0)

    def shape(self, source: Shape) -> Shape:
        return len(self.pairs), *source[1:]

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return 2 * source.dtype.itemsize * source.shape[1] * math.prod(self.read_size(chunks))

    def read_size(self, chunks: Chunks) -> Chunks:
        return 3 * chunks[0] // 2 + 1, chunks[1] + 3, chunks[2]

    def read_span(self, span: slice, count: int) -> slice:
        used = self.pairs[span][self.pairs[span] >= 0]
        return slice(int(used.min()), int(used.max()) + 1)

    def key_frames(self, source: Frames, span: slice) -> np.ndarray:
        return np.empty(0, int)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        for pair in self.pairs[block.span]:
            frame = pixels[pair.max() - block.read_span.start].copy()
            for parity, number in enumerate(pair):
                if number >= 0:
                    frame[:, parity::2] = pixels[number - block.read_span.start, :, parity::2]
                else:
                    rows = np.pad(frame, [(0, 0), (1, 1), (0, 0)], "reflect")
                    frame[:, parity::2] = (rows[:, :-2] / 2 + rows[:, 2:] / 2)[:, parity::2]
            yield frame[*block.inside[1:]]


def field_blur(blur: Blur) -> Blur:
    """Convert a blur of whole frames to that of fields: half as high, twice as long in time."""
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
