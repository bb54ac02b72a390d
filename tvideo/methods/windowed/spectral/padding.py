"""A tile with its halo, padded past the frame's edge as the boundary condition says."""

from collections.abc import Sequence

import numpy as np

from tvideo.blur.halo import Window, located
from tvideo.blur.model import Blur
from tvideo.blur.stencil import Stencil
from tvideo.frames.base import Tile, within
from tvideo.frames.pixels import to_float
from tvideo.methods.windowed.spectral.grid import PERIOD


class PaddedTile:
    """The pixels that one tile is restored from.

    Attributes
    ----------
    rows, columns
        The positions of the tile with its halo. They go past the frame where the boundary
        condition tells what the blurred picture is there.
    boxes
        The parts of the frame to read.
    inside
        Where the tile lies within `rows` and `columns`.
    """

    def __init__(self, tile: Tile, frame: tuple[int, int], halo: int, blur: Blur) -> None:
        kernel = blur.kernel
        # Mirroring the scene mirrors the blurred picture only if the kernel is symmetric.
        known = [
            blur.boundary == "periodic"
            or (blur.boundary == "reflect" and np.allclose(kernel, np.flip(kernel, axis)))
            for axis in (0, 1)
        ]
        self.rows, self.columns = extents = tuple(map(_padded, tile, frame, (halo, halo), known))
        indices = [
            located(part.start, part.stop, length, blur.boundary)
            for part, length in zip(extents, frame, strict=True)
        ]
        self._window = Window([np.arange(1), *indices])
        self.boxes = [(y, x) for _, y, x in self._window.boxes]
        self.size = (len(indices[0]), len(indices[1]))
        self.inside = within(tile[0], self.rows), within(tile[1], self.columns)
        self._kernel = kernel
        self._dark_edges = [
            [radius * (part.start == 0), radius * (part.stop == length)]
            for part, length, radius in zip(extents, frame, blur.halo[1:], strict=True)
            if blur.boundary == "zero"
        ]

    def frame(self, pieces: Sequence[np.ndarray], number: int) -> np.ndarray:
        """Assemble one frame, of shape (channel, y, x), from the pieces read from `boxes`."""
        frame = self._window.assemble([piece[number : number + 1] for piece in pieces])[0]
        return self._without_dark_edges(to_float(frame)) if self._dark_edges else frame

    def _without_dark_edges(self, frame: np.ndarray) -> np.ndarray:
        """Return the picture as it would be if the scene continued past the frame instead of black.

        The scene inside the frame is unchanged, and the regulariser no longer sees a jump to black.
        """
        radius = [(n // 2, n // 2) for n in self._kernel.shape]
        dark = [
            np.minimum(edges, (n - 1) // 2)
            for edges, n in zip(self._dark_edges, self.size, strict=True)
        ]
        rows, columns = (slice(a, n - b) for (a, b), n in zip(dark, self.size, strict=True))
        outside = np.pad(frame[:, rows, columns], [(0, 0), *np.add(dark, self._dark_edges)], "edge")
        (top, _), (left, _) = self._dark_edges
        outside[:, top : top + self.size[0], left : left + self.size[1]] = 0
        outside = np.pad(outside, [(0, 0), *np.subtract(radius, self._dark_edges)], "edge")
        return frame + Stencil(self._kernel)(outside[None])[0]


def _padded(part: slice, length: int, halo: int, known: bool) -> slice:
    """Return `part` extended by the halo, and clipped to the frame unless the outside is `known`.

    The start is a multiple of `PERIOD`, so that the coarse grids of all tiles line up.
    """
    start, stop = (part.start - halo) // PERIOD * PERIOD, part.stop + halo
    return slice(start, stop) if known else slice(max(start, 0), min(stop, length))
