"""The brightness of a frame in any pixel format."""

import cv2
import numpy as np

from tvideo.frames.pixels import full_scale
from tvideo.frames.yuv import YuvFormat, luma_of


def luma_weights(channels: int) -> np.ndarray:
    """Return each channel's weight in luma: that of BT.601 for RGB, and otherwise equal ones."""
    return np.array([0.299, 0.587, 0.114]) if channels == 3 else np.full(channels, 1 / channels)


def brightness(frame: np.ndarray, yuv: YuvFormat | None) -> np.ndarray:
    """Return the luma of (channel, y, x) as float32, on the pixel scale."""
    if yuv:
        black, white = yuv.limits[0].tolist()
        luma, scale = luma_of(frame), 1 / (white - black)
        return cv2.addWeighted(luma, scale, luma, 0, -black * scale, dtype=cv2.CV_32F)  # one pass
    weights = (luma_weights(len(frame)) / full_scale(frame.dtype)).astype(np.float32)
    return np.einsum("c,cyx->yx", weights, frame, dtype=np.float32, casting="same_kind")


def white_level(luma: np.ndarray) -> float:
    """Return the value that stands for white in a picture of any scale, such as counts."""
    some = np.abs(luma[::4, ::4])
    return float(np.percentile(some, 99.5)) or float(some.max()) or 1.0
