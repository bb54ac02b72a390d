"""Footage with a known sharp original, made with SciPy and ffmpeg and not with tvideo."""

import subprocess
from functools import cache

import av
import imageio_ffmpeg
import numpy as np
from scipy import ndimage, signal


def leaves(height, width, seed=0):
    """Overlapping disks of all sizes, whose edges and spectrum are those of a photograph."""
    return _leaves(height, width, seed).copy()


@cache
def _leaves(height, width, seed):
    random = np.random.default_rng(seed)
    picture = np.full((height, width, 3), 0.5)
    for _ in range(height * width // 25):
        radius = min(2.5 / np.sqrt(random.random()), 40)
        y, x = random.random(2) * (height, width)
        rows = np.arange(max(int(y - radius), 0), min(int(y + radius) + 1, height))
        columns = np.arange(max(int(x - radius), 0), min(int(x + radius) + 1, width))
        inside = (rows[:, None] - y) ** 2 + (columns - x) ** 2 < radius**2
        box = picture[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        box[inside] = random.uniform(0.2, 0.8) + random.uniform(-0.08, 0.08, 3)
    return ndimage.gaussian_filter(picture, (0.6, 0.6, 0)).astype(np.float32)


def pan(count, height, width, speed=1, seed=0):
    """(time, y, x, channel)"""
    picture = leaves(height, width + speed * count, seed)
    return np.stack([picture[:, speed * t : speed * t + width] for t in range(count)])


def through_lens(scene, kernel, noise=1 / 255, seed=0):
    """(blurred, sharp), both smaller than the scene, which goes on past them."""
    rows, columns = (n // 2 for n in kernel.shape)
    blurred = signal.fftconvolve(scene, kernel[None, :, :, None], "valid", axes=(1, 2))
    blurred += np.random.default_rng(seed).normal(0, noise, blurred.shape)
    sharp = scene[:, rows : scene.shape[1] - rows, columns : scene.shape[2] - columns]
    return blurred.astype(np.float32), sharp


def as_bytes(video):
    if video.dtype == np.uint8:
        return video
    return np.rint(np.clip(video, 0, 1) * 255).astype(np.uint8)


def psnr(result, sharp, axis=None):
    result = result / 255 if result.dtype == np.uint8 else result
    return -10 * np.log10(np.mean((np.clip(result, 0, 1) - sharp) ** 2, axis=axis))


def frame_gains(result, blurred, sharp):
    return psnr(result, sharp, (1, 2, 3)) - psnr(blurred, sharp, (1, 2, 3))


def encode(video, path, options="-c:v libx264 -crf 20"):
    size = f"{video.shape[2]}x{video.shape[1]}"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-f", "rawvideo"]
    command += ["-pix_fmt", "rgb24", "-s", size, "-i", "-", "-pix_fmt", "yuv420p"]
    command += ["-sws_flags", "accurate_rnd+full_chroma_int", *options.split(), str(path)]
    subprocess.run(command, input=as_bytes(video).tobytes(), check=True)
    return path


def decode(path):
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])
