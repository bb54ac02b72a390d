"""The two stages that keep sharp overlays out of a deconvolution.

The first blurs them away, so that they neither ring nor pass for noise or for fine detail. The
second puts the original pixels back.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from tvideo.estimation.flow import halved
from tvideo.estimation.overlays import CELL, OverlayTest
from tvideo.estimation.spectra import spread
from tvideo.frames.base import Frames, Tile, extent, widened
from tvideo.frames.cost import with_halo
from tvideo.frames.luma import brightness
from tvideo.frames.pixels import to_dtype, to_float
from tvideo.frames.stage import Block, Input, Stage, Staged
from tvideo.frames.yuv import CHROMA, SIDE, YuvFormat, in_pixels, luma_of, put_luma
from tvideo.options import Chunks

_SMOOTHING = 2  # pixels; the Gaussian's standard deviation
_REMEMBERED = 2048  # frames or tiles; more than are under way at a time


class Overlays:
    """Finds the overlays in the frames of one video.

    Both stages, and the halos of neighbouring blocks, test the same frames. So the last ones that
    had no overlay are remembered.
    """

    def __init__(self, test: OverlayTest) -> None:
        self.test = test
        self._without: deque[tuple[object, ...]] = deque(maxlen=_REMEMBERED)

    def __reduce__(self) -> tuple[type, tuple[OverlayTest]]:
        return Overlays, (self.test,)

    def masks(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray | None]:
        """Yield `OverlayTest.mask` for each frame that a stage was given."""
        for number, frame in enumerate(pixels, block.read_span.start):
            key, mask = (number, block.read_tile, block.yuv), None
            if key not in self._without.copy():  # another thread may be adding to it
                mask = self.test.mask(brightness(frame, block.yuv))
                if mask is None:
                    self._without.append(key)
            yield mask

    def are_absent(self, pixels: np.ndarray, block: Block) -> bool:
        """Return whether none of the frames has an overlay, so that a stage need not copy them."""
        return all(mask is None for mask in self.masks(pixels, block))


class BlurOverlays(Stage):
    """Blur the overlays with `kernel` and a Gaussian, and pass on all else."""

    name, alignment, bytes_per_value = "blur-overlays", CELL, 6

    def __init__(self, overlays: Overlays, kernel: np.ndarray) -> None:
        padded = np.pad(kernel[::-1, ::-1], 3 * _SMOOTHING).astype(np.float32)
        kernel = cv2.GaussianBlur(padded, (6 * _SMOOTHING + 1,) * 2, _SMOOTHING)
        self._overlays, self._kernel = overlays, kernel
        radius = max(overlays.test.radius, max(kernel.shape) // 2 + CELL)
        self.halo = 0, radius, radius

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def apply(self, pixels: np.ndarray, block: Block) -> Iterable[np.ndarray]:
        if self._overlays.are_absent(pixels, block):
            return pixels[block.inside]
        return self._frames(pixels, block)

    def _frames(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        for frame, mask in zip(pixels, self._overlays.masks(pixels, block), strict=True):
            if mask is not None:
                box = _box_around(mask, self.halo[1], block.yuv)
                blurred = self._blurred(frame[:, *box], block.yuv)
                frame = _mixed(frame, blurred, mask, box, block.yuv)
            yield frame[block.inside[1:]]

    def _blurred(self, frame: np.ndarray, yuv: YuvFormat | None) -> np.ndarray:
        if not yuv:
            planes = to_float(frame).astype(np.float32, copy=False)
            return np.stack([cv2.filter2D(plane, -1, self._kernel) for plane in planes])
        blurred, sigma = np.empty_like(frame), spread(self._kernel) / SIDE
        put_luma(cv2.filter2D(luma_of(frame), -1, self._kernel), blurred)
        blurred[CHROMA] = [cv2.GaussianBlur(plane, (0, 0), sigma) for plane in frame[CHROMA]]
        return blurred


class FadeBack(Stage):
    """Mix the original frames into their restoration.

    All of the original is taken where it has an overlay, and 1 - `trust` of it elsewhere.
    """

    name, alignment, bytes_per_value = "fade-back", CELL, 10

    def __init__(self, overlays: Overlays | None, trust: float, dtype: np.dtype) -> None:
        radius = overlays.test.radius if overlays else 0
        self._overlays, self._trust = overlays, trust
        self.dtype, self.halo = dtype, (0, radius, radius)

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def read_size(self, chunks: Chunks) -> Chunks:
        return chunks  # the restored frames, which are the expensive ones, are read without a halo

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return self.bytes_per_value * source.shape[1] * math.prod(with_halo(chunks, self.halo))

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        original, restored = super().inputs(frames, span, tile)
        return [original, restored._replace(tile=tile)]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterable[np.ndarray]:
        if self._trust == 1 and self._overlays and self._overlays.are_absent(pixels, block):
            return block.others[0]
        return self._frames(pixels, block)

    def _frames(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        inside = block.inside[2:]
        part = in_pixels(inside) if block.yuv else inside
        masks = self._overlays.masks(pixels, block) if self._overlays else [None] * len(pixels)
        for original, restored, found in zip(pixels, block.others[0], masks, strict=True):
            mask = None if found is None else found[part]
            if self._trust < 1:
                whole = np.ones(tuple(map(extent, part)), np.float32)
                mask = 1 - self._trust * (whole if mask is None else 1 - mask)
            if mask is not None and mask.any():
                box = _box_around(mask, 0, block.yuv)
                restored = _mixed(restored, original[:, *inside][:, *box], mask, box, block.yuv)
            yield restored


def _box_around(mask: np.ndarray, margin: int, yuv: YuvFormat | None) -> Tile:
    """Return the tile that holds the pixels where `mask` is not 0, and `margin` more each way."""
    side = SIDE if yuv else 1
    used = (np.flatnonzero(mask.max(axis=axis)) // side for axis in (1, 0))
    y, x = (
        widened(slice(each[0], each[-1] + 1), math.ceil(margin / side), length // side)
        for each, length in zip(used, mask.shape, strict=True)
    )
    return y, x


def _mixed(
    frame: np.ndarray, other: np.ndarray, mask: np.ndarray, box: Tile, yuv: YuvFormat | None
) -> np.ndarray:
    """Return `frame` with the share `mask` of each pixel taken from `other`, which covers `box`."""
    result, own = frame.copy(), frame[:, *box]
    if yuv:
        mask = mask[in_pixels(box)]
        corners = (mask[row::SIDE, column::SIDE] for row, column in np.ndindex(SIDE, SIDE))
        shares = np.stack([*corners, *[halved(mask)] * 2])
        result[:, *box] = np.rint(own + shares * (other.astype(np.float32) - own))
    else:
        values = to_float(own)
        result[:, *box] = to_dtype(values + mask[box] * (to_float(other) - values), frame.dtype)
    return result
