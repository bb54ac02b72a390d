"""The sums from which SNR, PSNR and SSIM follow, for one block."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from tvideo.frames.base import Frames, Tile
from tvideo.frames.pixels import to_float
from tvideo.frames.stage import Block, Stage
from tvideo.options import Chunks

_RADIUS = 3  # SSIM's window is 7 x 7 and uniform, as scikit-image's is by default


def sums(own: Tile, frame: tuple[int, int], result: np.ndarray, original: np.ndarray) -> np.ndarray:
    """Return sums over the part `own` of two blocks, which hold a halo where the `frame` has one.

    They are the count, sum and sum of squares of the original, the sum of squared errors, and the
    sum and count of the SSIM of the windows that lie whole within the frame.
    """
    radii = [min(_RADIUS, (length - 1) // 2) for length in frame]
    whole = tuple(
        slice(max(part.start, radius), max(min(part.stop, length - radius), 0))
        for part, radius, length in zip(own, radii, original.shape[2:], strict=True)
    )
    totals = np.zeros(6)
    for plane in np.ndindex(original.shape[:2]):
        ours, sharp = (to_float(block[plane]).astype(np.float64) for block in (result, original))
        similarity = _similarity(ours, sharp, [2 * radius + 1 for radius in radii])[whole]
        ours, sharp = ours[own], sharp[own]
        squares = np.sum(sharp**2), np.sum((ours - sharp) ** 2)
        totals += (sharp.size, sharp.sum(), *squares, similarity.sum(), similarity.size)
    return totals


def _similarity(a: np.ndarray, b: np.ndarray, window: list[int]) -> np.ndarray:
    """Return the SSIM map of Wang, Bovik, Sheikh and Simoncelli, for a data range of 1."""
    mean = partial(ndimage.uniform_filter, size=window)
    count = window[0] * window[1]
    unbiased = count / max(count - 1, 1)
    mean_a, mean_b = mean(a), mean(b)
    squares, product = mean_a**2 + mean_b**2, mean_a * mean_b
    variances = unbiased * (mean(a * a + b * b) - squares)
    covariance = unbiased * (mean(a * b) - product)
    return (2 * product + 1e-4) * (2 * covariance + 9e-4) / ((squares + 1e-4) * (variances + 9e-4))


class Measure(Stage):
    """Compares an original with a result, the second source, giving each frame's `sums`."""

    name, dtype, halo = "measure", np.dtype(np.float64), (0, _RADIUS, _RADIUS)

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        return (16 * source.shape[1] * chunks[0] + 96) * chunks[1] * chunks[2]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        for original, result in zip(pixels, block.others[0], strict=True):
            yield sums(block.inside[2:], block.size, result[None], original[None])
