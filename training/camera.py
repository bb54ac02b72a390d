"""What a camera does to exposed frames: noise, rounding and H.264."""

import av
import cv2
import numpy as np
from av.video.reformatter import Interpolation

from training.draws import between

_EXACT = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


def recorded(frames: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Grey frames in [0, 1], with noise and, four times in five, a real codec's error."""
    noise = random.standard_normal(frames.shape, np.float32)
    if random.random() < 0.5:  # demosaicking leaves noise coarser than a pixel
        noise = 1.8 * np.stack([cv2.GaussianBlur(frame, (0, 0), 0.6) for frame in noise])
    noisy = frames + noise * (between(random, 0.15, 3.5) / 255)
    levels = (16 + 219 * noisy).round().clip(0, 255).astype(np.uint8)
    if random.random() < 0.8:
        levels = through_h264(levels, random.triangular(10, 19, 32))
    return (levels - np.float32(16)) / 219


def recorded_in_colour(frames: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """From RGB (time, y, x, 3) in [0, 1] to 8 bits, with noise and often a codec's error."""
    is_compressed = random.random() < 0.55
    noise = random.standard_normal(frames.shape, np.float32)
    if random.random() < 0.2:
        noise = 1.8 * np.stack([cv2.GaussianBlur(frame, (0, 0), 0.6) for frame in noise])
    most = 4 if is_compressed else 12
    noise *= float(np.exp(random.triangular(np.log(0.2), np.log(most / 4), np.log(most))))
    levels = (255 * frames + noise).round().clip(0, 255).astype(np.uint8)
    if not is_compressed:
        return levels
    if len(levels) == 1 or random.random() < 0.08:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(65, 98))]
        files = [cv2.imencode(".jpg", frame[..., ::-1], quality)[1] for frame in levels]
        return np.stack([cv2.imdecode(file, cv2.IMREAD_COLOR_RGB) for file in files])
    coded = [
        av.VideoFrame.from_ndarray(f, "rgb24").reformat(format="yuv420p", interpolation=_EXACT)
        for f in levels
    ]
    decoded = _transcoded(coded, random.triangular(12, 21, 31))
    return np.stack([frame.to_ndarray(format="rgb24", interpolation=_EXACT) for frame in decoded])


def through_h264(luma: np.ndarray, crf: float) -> np.ndarray:
    """8-bit frames of even size, encoded by x264 and decoded again."""
    height, width = luma.shape[1:]
    chroma = np.full((height // 2, width), 128, np.uint8)
    frames = [av.VideoFrame.from_ndarray(np.vstack([plane, chroma]), "yuv420p") for plane in luma]
    return np.stack([frame.to_ndarray()[:height] for frame in _transcoded(frames, crf)])


def _transcoded(frames: list[av.VideoFrame], crf: float) -> list[av.VideoFrame]:
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = frames[0].height, frames[0].width
    encoder.pix_fmt, encoder.framerate, encoder.thread_count = "yuv420p", 30, 1
    encoder.options = {"crf": f"{crf:.1f}", "preset": "fast"}
    packets = []
    for number, frame in enumerate(frames):
        frame.pts = number
        packets += encoder.encode(frame)
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    return [
        frame for packet in [*packets, *encoder.encode(), None] for frame in decoder.decode(packet)
    ]
