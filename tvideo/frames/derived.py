"""Frames that are made from other frames, and how they share one decoder."""

from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Self

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Tile, extent, overlap, shifted, within
from tvideo.frames.blocks import on_blocks
from tvideo.frames.cost import BlockCost
from tvideo.frames.yuv import YuvFormat


@dataclass(eq=False)
class DerivedFrames(Frames):
    """A node in a graph of frames, whose leaves are files, stores and arrays.

    A leaf is opened once, however many paths lead to it.
    """

    sources: tuple[Frames, ...]

    @property
    def source(self) -> Frames:
        return self.sources[0]

    @abstractmethod
    def reads(self, span: slice) -> list[tuple[Frames, slice]]:
        """Return the sources that `span` is made from, each with the frames read from it."""

    def prefetch(self, span: slice) -> None:
        # Different paths to one leaf read overlapping spans in any order. Decoding their union
        # first saves the decoder from seeking back.
        wanted: dict[Frames, list[slice]] = {}
        for leaf, part in self._leaf_reads(span):
            wanted.setdefault(leaf, []).append(part)
        for leaf, parts in wanted.items():
            start, stop = min(part.start for part in parts), max(part.stop for part in parts)
            if stop - start <= sum(map(extent, parts)):
                leaf.prefetch(slice(start, stop))

    @contextmanager
    def in_order(self, spool: Path | None = None) -> Iterator[Frames]:
        with ExitStack() as stack:
            opened = cache(lambda leaf: stack.enter_context(leaf.in_order(spool)))
            yield self._rebuilt(opened, lambda node, sources: node._in_order(sources))

    def as_yuv(self, yuv: YuvFormat) -> Frames | None:
        converted = cache(lambda leaf: leaf.as_yuv(yuv))
        if self.needing_rgb(yuv) or not all(map(converted, leaves(self))):
            return None
        return self._rebuilt(converted, lambda node, sources: node._as_yuv(sources, yuv))

    def needing_rgb(self, yuv: YuvFormat) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for each in self.sources for n in each.needing_rgb(yuv)))

    def walk(self) -> Iterator[Frames]:
        """Yield every node and leaf below this one."""
        for source in self.sources:
            yield source
            if isinstance(source, DerivedFrames):
                yield from source.walk()

    def _in_order(self, sources: tuple[Frames, ...]) -> Self:
        return replace(self, sources=sources)

    def _as_yuv(self, sources: tuple[Frames, ...], yuv: YuvFormat) -> Self:
        return replace(self, sources=sources)

    def _rebuilt(
        self,
        leaf: Callable[[Frames], Frames],
        node: Callable[["DerivedFrames", tuple[Frames, ...]], Frames],
    ) -> Frames:
        sources = (
            each._rebuilt(leaf, node) if isinstance(each, DerivedFrames) else leaf(each)
            for each in self.sources
        )
        return node(self, tuple(sources))

    def _leaf_reads(self, span: slice) -> Iterator[tuple[Frames, slice]]:
        for source, part in self.reads(span):
            if isinstance(source, DerivedFrames):
                yield from source._leaf_reads(part)
            else:
                yield source, part


def leaves(frames: Frames) -> set[Frames]:
    """Return the files, stores and arrays that `frames` are made from."""
    nodes = frames.walk() if isinstance(frames, DerivedFrames) else [frames]
    return {node for node in nodes if not isinstance(node, DerivedFrames)}


def frame_range(frames: Frames, span: slice) -> Frames:
    """Return the frames of `span`, numbered from 0."""
    return frames if extent(span) == frames.shape[0] else FrameRange((frames,), span)


def range_of(frames: Frames) -> tuple[Frames, slice]:
    """Return the arguments of the `frame_range` that gives `frames`."""
    if isinstance(frames, FrameRange):
        return frames.source, frames.span
    return frames, slice(0, frames.shape[0])


def concatenate(parts: Sequence[Frames]) -> Frames:
    """Join videos of one frame size and pixel type along time."""
    if len({(part.shape[1:], part.dtype) for part in parts}) != 1:
        raise ValueError("Only videos of one frame size and pixel type can be concatenated.")
    return parts[0] if len(parts) == 1 else _Concatenated(tuple(parts))


@dataclass(eq=False)
class FrameRange(DerivedFrames):
    span: slice

    def __post_init__(self) -> None:
        self.shape, self.dtype = (extent(self.span), *self.source.shape[1:]), self.source.dtype

    @property
    def cost(self) -> BlockCost:
        return self.source.cost

    def reads(self, span: slice) -> list[tuple[Frames, slice]]:
        return [(self.source, shifted(span, self.span.start))]

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        return self.source.blocks(shifted(span, self.span.start), tiles)

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        return self.source.stills([self.span.start + number for number in numbers], tile)

    def key_frames(self, span: slice) -> np.ndarray:
        return self.source.key_frames(shifted(span, self.span.start)) - self.span.start


@dataclass(eq=False)
class _Concatenated(DerivedFrames):
    def __post_init__(self) -> None:
        self._edges = [0, *accumulate(source.shape[0] for source in self.sources)]
        self.shape, self.dtype = (self._edges[-1], *self.source.shape[1:]), self.source.dtype

    @property
    def cost(self) -> BlockCost:
        return BlockCost.worst([source.cost for source in self.sources])

    def reads(self, span: slice) -> list[tuple[Frames, slice]]:
        first, last = bisect_right(self._edges, span.start) - 1, bisect_left(self._edges, span.stop)
        places = (slice(*ends) for ends in pairwise(self._edges[first : last + 1]))
        return [
            (source, within(overlap(span, place), place))
            for source, place in zip(self.sources[first:last], places, strict=True)
        ]

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        self.prefetch(span)
        pieces = [source.blocks(part, tiles) for source, part in self.reads(span)]
        if len(pieces) == 1:
            return pieces[0]
        return [on_blocks(_concatenate, *blocks) for blocks in zip(*pieces, strict=True)]


def _concatenate(*blocks: np.ndarray) -> np.ndarray:
    return np.concatenate(blocks)
