"""What a camera does to exposed frames: noise, rounding and H.264."""

import av
import cv2
import numpy as np


def recorded(frames: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Grey frames in [0, 1], with noise and, four times in five, a real codec's error."""
    noise = random.standard_normal(frames.shape, np.float32)
    if random.random() < 0.5:  # demosaicking leaves noise coarser than a pixel
        noise = 1.8 * np.stack([cv2.GaussianBlur(frame, (0, 0), 0.6) for frame in noise])
    noisy = frames + noise * float(np.exp(random.uniform(np.log(0.15), np.log(3.5))) / 255)
    levels = (16 + 219 * noisy).round().clip(0, 255).astype(np.uint8)
    if random.random() < 0.8:
        levels = through_h264(levels, random.triangular(10, 19, 32))
    return (levels - np.float32(16)) / 219


def through_h264(luma: np.ndarray, crf: float) -> np.ndarray:
    """8-bit frames of even size, encoded by x264 and decoded again."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = luma.shape[1:]
    encoder.pix_fmt, encoder.framerate, encoder.thread_count = "yuv420p", 30, 1
    encoder.options = {"crf": f"{crf:.1f}", "preset": "fast"}
    chroma = np.full((encoder.height // 2, encoder.width), 128, np.uint8)
    packets = []
    for number, plane in enumerate(luma):
        frame = av.VideoFrame.from_ndarray(np.vstack([plane, chroma]), "yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    decoded = [
        frame for packet in [*packets, *encoder.encode(), None] for frame in decoder.decode(packet)
    ]
    return np.stack([frame.to_ndarray()[: encoder.height] for frame in decoded])
