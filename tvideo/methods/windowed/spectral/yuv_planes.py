"""Conversion between the luma and chroma of 4:2:0 video and channel slices, without RGB."""

from collections.abc import Iterator, Sequence

import numpy as np

from tvideo.frames.base import extent
from tvideo.frames.pixels import round_into
from tvideo.frames.yuv import CHROMA, SAMPLES, SIDE, YuvFormat, in_pixels, luma_of, put_luma
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.methods.windowed.spectral.layout import mixed, yuv_slices
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.planes import LayerPlanes
from tvideo.methods.windowed.spectral.solver import Layer
from tvideo.methods.windowed.spectral.transform import row_strips


class YuvPlanes(LayerPlanes):
    """Converts packed YUV frames, with luma in the first layer and chroma in the last.

    The two may be the same layer. The offsets of black and of neutral chroma are not subtracted,
    because restoring leaves a constant unchanged.
    """

    def __init__(
        self,
        design: Design,
        layers: Sequence[Layer],
        padded: PaddedTile,
        dtype: np.dtype,
        yuv: YuvFormat,
    ) -> None:
        work, (rows, columns) = design.dtype, padded.size
        self._luma = np.empty((1, SIDE * rows, SIDE * columns), work)
        self._chroma = np.empty((2, rows, columns), work)
        self._luma_grid = Grid((SIDE * rows, SIDE * columns), layers[0].scale, work)
        # Chroma siting matters only if chroma is restored together with luma.
        self._together = len(layers) == 1
        siting = [offset / SIDE if self._together else 0 for offset in yuv.siting]
        self._chroma_grid = Grid(padded.size, layers[-1].scale, work, 1 / SIDE, siting)
        self.grids = [self._luma_grid, self._chroma_grid][: len(layers)]

        self._analysis = yuv_slices(yuv).astype(work)
        self._synthesis = np.linalg.inv(self._analysis)
        self._limits, self._inside = yuv.limits.tolist(), padded.inside
        self._result = np.empty((SAMPLES, *map(extent, padded.inside)), dtype)

    def load(self, frame: np.ndarray) -> Iterator[np.ndarray]:
        self._luma[0] = luma_of(frame)
        brightness = self._luma_grid.reduced(self._luma)
        brightness *= self._analysis[0, 0]
        if not self._together:
            yield brightness
        self._chroma[...] = frame[CHROMA]
        colour = mixed(self._analysis[1:, 1:], self._chroma_grid.reduced(self._chroma))
        yield np.concatenate([brightness, colour]) if self._together else colour

    def store(self, layers: Sequence[np.ndarray]) -> np.ndarray:
        brightness, colour, result = layers[0][:1], layers[-1][-2:], self._result
        brightness *= self._synthesis[0, 0]
        luma = self._luma_grid.enlarged(brightness, self._luma)[0][in_pixels(self._inside)]
        for strip in row_strips(result):
            exact = luma[SIDE * strip.start : SIDE * strip.stop]
            rounded = np.empty(exact.shape, result.dtype)
            round_into(exact, rounded, self._limits[0])
            put_luma(rounded, result[:, strip])
        chroma = self._chroma_grid.enlarged(mixed(self._synthesis[1:, 1:], colour), self._chroma)
        for strip in row_strips(chroma[:, *self._inside]):
            round_into(chroma[:, *self._inside][:, strip], result[CHROMA, strip], self._limits[1])
        return result
