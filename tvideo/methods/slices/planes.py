"""From a frame as it is stored to its channel slices on a grid, and back."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.pixels import full_scale
from tvideo.methods.slices.grid import Grid
from tvideo.methods.slices.transform import row_strips


class Planes:
    """Work space for one frame. On a coarse grid, mixing the channels costs next to nothing.

    Attributes
    ----------
    slices
        (channel slice, y, x), on the grid.
    """

    def __init__(self, channels: int, size: tuple[int, int], grid: Grid) -> None:
        self._grid = grid
        self.slices = np.empty((channels, *grid.size), grid.dtype)
        self._plane = np.empty((1, *size), grid.dtype)

    def load(self, frame: np.ndarray, mix: np.ndarray) -> None:
        """Make `mix` times the channels of `frame` the slices."""
        if self._grid.share < 1:
            for channel, out in zip(frame, self.slices, strict=True):
                self._plane[0] = channel
                out[...] = self._grid.reduced(self._plane)
            frame = self.slices
        for strip in row_strips(frame):
            self.slices[:, strip] = _mixed(mix, frame[:, strip])

    def store(self, mix: np.ndarray, inside: Sequence[slice], out: np.ndarray) -> None:
        """Write `mix` times the slices to `out`, rounded and clipped if that holds integers."""
        rows, columns = inside
        scaled = (mix * full_scale(out.dtype)).astype(self.slices.dtype)
        if self._grid.share == 1:
            wanted = self.slices[:, rows]
            for strip in row_strips(wanted):
                _write(_mixed(scaled, wanted[:, strip]), columns, out[:, strip])
            return
        for channel, plane in zip(_mixed(scaled, self.slices)[:, None], out[:, None], strict=True):
            self._grid.enlarge(channel, self._plane)
            wanted = self._plane[:, rows]
            for strip in row_strips(wanted):
                _write(wanted[:, strip], columns, plane[:, strip])


def _mixed(mix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    rows = planes.astype(mix.dtype, copy=False).reshape(len(planes), -1)
    return (mix @ rows).reshape(planes.shape)


def _write(pixels: np.ndarray, columns: slice, out: np.ndarray) -> None:
    """Spoils `pixels`."""
    if out.dtype.kind in "iu":
        limits = np.iinfo(out.dtype)
        pixels = pixels.astype(float) if out.itemsize >= 4 else pixels
        np.rint(pixels.clip(limits.min, limits.max, out=pixels), out=pixels)
    out[...] = pixels[..., columns]
