"""Conversion between stored frames and the grid on which the networks of `learned` work."""

import cv2
import numpy as np

from tvideo.estimation.flow import halved, resized
from tvideo.frames.luma import brightness
from tvideo.frames.pixels import round_into, to_float
from tvideo.frames.yuv import CHROMA, SIDE, YuvFormat
from tvideo.methods.learned.finishing import packed
from tvideo.methods.learned.yuv_image import YuvImage, doubled
from tvideo.methods.windowed.spectral.grid import Grid

# Chroma is doubled, so that an error counts in each packed sample as it does in RGB.
FROM_RGB = np.diag([1, 2, 2]) @ YuvFormat(0.299, 0.114, 8, True, (0, 0)).from_rgb / 255


class GridPlanes:
    """Converts a stored frame to luma and chroma on the network's grid, and corrections back."""

    def __init__(self, shape: tuple[int, ...], yuv: YuvFormat | None, scale: float) -> None:
        self._yuv, self._scale = yuv, scale
        self._size = rows, columns = [n * SIDE if yuv else n for n in shape]
        step = 16 if scale < 1 else 4  # so that the grid's sides can be halved twice
        self._padding = 0, -rows % step, 0, -columns % step
        self.shape = rows, columns = rows + self._padding[1], columns + self._padding[3]
        work = np.dtype(np.float32)
        self._luma = Grid((rows, columns), scale, work)
        self._chroma = Grid((rows // SIDE, columns // SIDE), scale, work)
        self._buffers = (
            np.empty((1, rows, columns), work),
            np.empty((2, rows // SIDE, columns // SIDE), work),
        )

    def thumbnail(self, frame: np.ndarray, shrink: int) -> np.ndarray:
        """Return a frame's brightness at 1 / `shrink` of the grid's size."""
        luma = brightness(frame, self._yuv)
        luma = cv2.copyMakeBorder(luma, *self._padding, cv2.BORDER_REPLICATE)
        return resized(luma, tuple(round(side * self._scale) // shrink for side in self.shape))

    def load(self, frame: np.ndarray) -> YuvImage:
        if self._yuv:
            luma, (low, high) = brightness(frame, self._yuv), self._yuv.limits[1].tolist()
            chroma = np.subtract(frame[CHROMA], (low + high + 1) // 2, dtype=np.float32)
            chroma *= 2 / (high - low)
            luma = cv2.copyMakeBorder(luma, *self._padding, cv2.BORDER_REPLICATE)
            chroma = np.pad(chroma, [(0, 0), *np.reshape(self._padding, (2, 2)) // SIDE], "edge")
        else:
            pixels = to_float(frame).astype(np.float32, copy=False)
            pixels = np.pad(pixels, [(0, 0), *np.reshape(self._padding, (2, 2))], "edge")
            mix = FROM_RGB if len(frame) == 3 else np.array([[1], [0], [0]])
            mix = mix.astype(np.float32)
            luma = np.tensordot(mix[0], pixels, 1)
            chroma = np.tensordot(mix[1:], np.stack(list(map(halved, pixels))), 1)
        return YuvImage(
            self._luma.reduced(luma[None])[0], cv2.merge(list(self._chroma.reduced(chroma)))
        )

    def corrected(self, frame: np.ndarray, correction: YuvImage | None) -> np.ndarray:
        """Return `frame` plus a picture on the grid: as floats, or in its own type if it is YUV."""
        if correction is None:
            return frame if self._yuv else to_float(frame)
        rows, columns = self._size
        luma = self._luma.enlarged(correction.luma[None], self._buffers[0])[0, :rows, :columns]
        chroma = self._chroma.enlarged(np.stack(cv2.split(correction.chroma)), self._buffers[1])
        if self._yuv:
            limits, result = self._yuv.limits.tolist(), np.empty_like(frame)
            chroma = chroma[:, : rows // SIDE, : columns // SIDE]
            change = packed(YuvImage(luma, cv2.merge(list(chroma))))
            for part, (low, high), factor in zip(
                (slice(CHROMA.start), CHROMA), limits, (1, 0.5), strict=False
            ):
                change[part] *= factor * (high - low)
                change[part] += frame[part]
                round_into(change[part], result[part], (0, 2**self._yuv.depth - 1))
                # A value leaves the legal range no further than it already had.
                np.minimum(result[part], np.maximum(frame[part], high), out=result[part])
                np.maximum(result[part], np.minimum(frame[part], low), out=result[part])
            return result
        if len(frame) == 1:
            return to_float(frame) + luma
        change = np.stack([luma, *(doubled(c, cv2.INTER_CUBIC)[:rows, :columns] for c in chroma)])
        return to_float(frame) + np.tensordot(np.linalg.inv(FROM_RGB).astype(np.float32), change, 1)
