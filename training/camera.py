"""What a camera does to exposed frames: noise, rounding and H.264."""

import av
import cv2
import numpy as np
from av.video.reformatter import Interpolation

from tvideo.estimation.flow import halved
from tvideo.methods.learned.grid_planes import FROM_RGB
from tvideo.methods.learned.yuv_image import YuvImage

_EXACT = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_LUMA_LEVELS, _CHROMA_LEVELS = 219, 112  # for a value of 1 in a `YuvImage`


def with_sensor_noise(frame: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    """Add noise that grows with the light, and is coarser in colour, as after demosaicking."""
    if not level:
        return frame
    rows, columns = frame.shape[:2]
    fine = random.standard_normal((rows, columns), np.float32)
    colour = random.standard_normal((rows // 2, columns // 2, 3), np.float32)
    # Each level of noise has one character, so that all the frames of a clip share it.
    character = np.random.default_rng(int(level * 1e9)).random(3).tolist()
    if character[0] < 0.5:
        fine = 1.8 * cv2.GaussianBlur(fine, (5, 5), 0.6)
    noise = cv2.merge([fine] * 3) + character[1] * cv2.resize(colour, (columns, rows))
    return frame + noise * (level * np.sqrt(1 + character[2] * (2.5 * frame - 0.9)))


def as_pictures(frames: np.ndarray, is_grey: bool) -> list[YuvImage]:
    """Return RGB frames (time, y, x, 3) as luma and chroma."""
    planes = [cv2.transform(frame, FROM_RGB) for frame in frames]
    return [
        YuvImage(p[..., 0].copy(), halved(p)[..., 1:] * np.float32(not is_grey)) for p in planes
    ]


def recorded(pictures: list[YuvImage], random: np.random.Generator) -> list[YuvImage]:
    """Return the pictures rounded to 8 bits and, six times in seven, after H.264."""
    rows, columns = pictures[0].luma.shape
    frames = []
    for each in pictures:
        chroma = 128 + _CHROMA_LEVELS * each.chroma.transpose(2, 0, 1).reshape(-1, columns)
        levels = np.vstack([16 + _LUMA_LEVELS * each.luma, chroma])
        frames.append(levels.round().clip(0, 255).astype(np.uint8))
    if random.random() < 6 / 7:
        coded = [av.VideoFrame.from_ndarray(frame, "yuv420p") for frame in frames]
        frames = [each.to_ndarray() for each in _transcoded(coded, random.triangular(10, 18, 32))]
    return [
        YuvImage(
            (frame[:rows] - np.float32(16)) / _LUMA_LEVELS,
            (cv2.merge(list(frame[rows:].reshape(2, rows // 2, -1))) - np.float32(128))
            / _CHROMA_LEVELS,
        )
        for frame in frames
    ]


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
    """Return grey 8-bit frames of even size, encoded by x264 and decoded again."""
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
