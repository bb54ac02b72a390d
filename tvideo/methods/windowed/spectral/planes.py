"""Conversion between a stored frame and each layer's channel slices on that layer's grid."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from tvideo.frames.base import extent
from tvideo.frames.pixels import full_scale, round_into
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.methods.windowed.spectral.layout import channel_analysis, channel_synthesis, mixed
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.solver import Layer
from tvideo.methods.windowed.spectral.transform import row_strips


class LayerPlanes(ABC):
    """Converts the frames of one block, one at a time, in buffers that it reuses.

    Attributes
    ----------
    grids
        The grid of each layer.
    """

    grids: list[Grid]

    @abstractmethod
    def load(self, frame: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each layer's part of `frame`, of shape (channel slice, y, x)."""

    @abstractmethod
    def store(self, layers: Sequence[np.ndarray]) -> np.ndarray:
        """Return the tile of the frame that `layers` make up, in a buffer that is reused.

        `layers` are overwritten, and may have padding to their right.
        """


class ChannelPlanes(LayerPlanes):
    """Converts frames whose channels all have full size, mixing them on a coarse grid if it can."""

    def __init__(
        self, design: Design, layers: Sequence[Layer], padded: PaddedTile, dtype: np.dtype
    ) -> None:
        common = self._common = Grid(padded.size, self.common_scale(layers), design.dtype)
        self.grids = [Grid(common.size, each.scale, common.dtype, common.scale) for each in layers]
        self._parts, self._inside = [layer.channels for layer in layers], padded.inside
        channels = design.shape[1]
        synthesis = channel_synthesis(channels, design.blur) * full_scale(dtype)
        self._synthesis = synthesis.astype(design.dtype)
        self._slices = np.empty((channels, *self._common.size), design.dtype)
        self._plane = np.empty((1, *padded.size), design.dtype)
        self._result = np.empty((channels, *map(extent, padded.inside)), dtype)

    @staticmethod
    def common_scale(layers: Sequence[Layer]) -> float:
        """Return the scale to which all channels are reduced before they are mixed.

        It is that of the finest layer if that is coarse enough to save time, and otherwise 1.
        """
        finest = max(layer.scale for layer in layers)
        return finest if finest <= 0.5 else 1

    def load(self, frame: np.ndarray) -> Iterator[np.ndarray]:
        mix = channel_analysis(frame, self._slices.dtype)
        if self._common.scale < 1:
            for channel, out in zip(frame, self._slices, strict=True):
                self._plane[0] = channel
                out[...] = self._common.reduced(self._plane)
            frame = self._slices
        for strip in row_strips(frame):
            self._slices[:, strip] = mixed(mix, frame[:, strip])
        for part, grid in zip(self._parts, self.grids, strict=True):
            yield grid.reduced(self._slices[part])

    def store(self, layers: Sequence[np.ndarray]) -> np.ndarray:
        for part, grid, planes in zip(self._parts, self.grids, layers, strict=True):
            self._slices[part] = grid.enlarged(planes, self._slices[part])
        (rows, columns), result = self._inside, self._result
        if self._common.scale == 1:
            wanted = self._slices[:, rows]
            for strip in row_strips(wanted):
                round_into(mixed(self._synthesis, wanted[:, strip])[..., columns], result[:, strip])
            return result
        channels = mixed(self._synthesis, self._slices)
        for channel, out in zip(channels[:, None], result[:, None], strict=True):
            wanted = self._common.enlarged(channel, self._plane)[:, rows, columns]
            for strip in row_strips(out):
                round_into(wanted[:, strip], out[:, strip])
        return result
