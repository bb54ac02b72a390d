"""Planar YUV 4:2:0 as a codec has it, packed so that it is tiled and carried like other frames.

Each block of 2 x 2 pixels has six samples: four of luma, row by row, then Cb and Cr. Packed video
has shape (time, 6, y / 2, x / 2). It takes half the bytes of RGB, and needs no conversion.
"""

from dataclasses import dataclass

import numpy as np

SIDE, SAMPLES = 2, 6
CHROMA = slice(4, 6)


@dataclass(frozen=True)
class YuvFormat:
    """What the samples of planar YUV 4:2:0 mean.

    Attributes
    ----------
    red, blue
        The weights of red and of blue in luma.
    siting
        Pixels from the centre of 2 x 2 pixels to their chroma sample, down and across.
    """

    red: float
    blue: float
    depth: int
    is_full_range: bool
    siting: tuple[float, float]

    @property
    def limits(self) -> np.ndarray:
        """The least and greatest legal values, in rows for Y, Cb and Cr."""
        if self.is_full_range:
            return np.array([[0, 2**self.depth - 1]] * 3)
        return np.array([[16, 235], [16, 240], [16, 240]]) << self.depth - 8

    @property
    def from_rgb(self) -> np.ndarray:
        """The matrix from RGB on the pixel scale to Y, Cb and Cr, without their offsets."""
        luma = np.array([self.red, 1 - self.red - self.blue, self.blue])
        blue = ([0, 0, 1] - luma) / (2 - 2 * self.blue)
        red = ([1, 0, 0] - luma) / (2 - 2 * self.red)
        return np.diff(self.limits) * [luma, blue, red]


def in_pixels(tile: tuple[slice, slice]) -> tuple[slice, slice]:
    y, x = (slice(SIDE * part.start, SIDE * part.stop) for part in tile)
    return y, x


def in_chroma(tile: tuple[slice, slice]) -> tuple[slice, slice] | None:
    """Return a tile in chroma samples, or None if one of its edges is odd."""
    y, x = (slice(part.start // SIDE, part.stop // SIDE) for part in tile)
    return (y, x) if in_pixels((y, x)) == tile else None


def luma_of(packed: np.ndarray) -> np.ndarray:
    """Unpack the luma of (sample, ..., y, x) into an array of shape (..., 2 y, 2 x)."""
    *others, rows, columns = packed.shape[1:]
    luma = np.empty((*others, SIDE * rows, SIDE * columns), packed.dtype)
    pairs = _pairs(luma)
    np.left_shift(packed[1:4:2], 8 * packed.itemsize, out=pairs, dtype=pairs.dtype)
    pairs |= packed[0:4:2]
    return luma


def put_luma(luma: np.ndarray, packed: np.ndarray) -> None:
    """Write `luma` into the luma samples of `packed`, which is the inverse of `luma_of`."""
    pairs = _pairs(luma)
    packed[0:4:2], packed[1:4:2] = pairs, pairs >> 8 * packed.itemsize


def _pairs(luma: np.ndarray) -> np.ndarray:
    """Return views of the even and the odd rows, with each two neighbours as one integer.

    Bit shifts on these are faster than strided copies.
    """
    pairs = luma.view(f"<u{SIDE * luma.itemsize}")
    return np.moveaxis(pairs.reshape(*pairs.shape[:-2], -1, SIDE, pairs.shape[-1]), -2, 0)
