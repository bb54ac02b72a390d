"""Test footage and yardsticks for the benchmarks, made with ffmpeg and SciPy, not with tvideo."""

import subprocess
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from scipy import signal
from skimage import restoration

_ROUNDING = "accurate_rnd+full_chroma_int+full_chroma_inp"


def ffmpeg(*arguments: object, given: bytes | None = None) -> bytes:
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-y", "-loglevel", "error"]
    done = subprocess.run([*command, *map(str, arguments)], input=given, stdout=-1, check=True)
    return done.stdout


def read(file: Path, *filters: str) -> np.ndarray:
    """(time, y, x, channel) bytes. PPM frames, because they say how large they are."""
    graph = ",".join([*filters, f"scale=flags=bicubic+{_ROUNDING}", "format=rgb24"])
    output = ["-map", "0:v:0", "-vf", graph, "-fps_mode", "passthrough", "-c:v", "ppm"]
    stream = ffmpeg("-i", f"file:{file}", *output, "-f", "image2pipe", "-")
    header = stream[: stream.index(b"\n255\n") + 5]
    width, height = map(int, header.split()[1:3])
    frames = np.frombuffer(stream, np.uint8).reshape(-1, len(header) + 3 * width * height)
    return frames[:, len(header) :].reshape(-1, height, width, 3)


def write(video: np.ndarray, file: Path, encoder: str) -> Path:
    """As 4:2:0. `encoder` is its name, followed by any options."""
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{video.shape[2]}x{video.shape[1]}"]
    coding = ["-sws_flags", _ROUNDING, "-pix_fmt", "yuv420p", "-c:v", *encoder.split()]
    ffmpeg(*raw, "-i", "-", *coding, f"file:{file}", given=video.tobytes())
    return file


def to_and_fro(video: np.ndarray, count: int) -> np.ndarray:
    """`count` frames, played forwards and backwards in turn so that there is no cut."""
    return video[np.pad(np.arange(len(video)), (0, count), "reflect")[:count]]


def filmed(scene: np.ndarray, kernel: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """(blurred, sharp) bytes, of even size, cut from a scene that goes on past them."""
    top, left = (n // 2 for n in kernel.shape)
    height, width = (
        (n - k + 1) // 2 * 2 for n, k in zip(scene.shape[1:3], kernel.shape, strict=True)
    )
    sharp = scene[:, top : top + height, left : left + width]
    random, blurred = np.random.default_rng(0), np.empty_like(sharp)
    for frame, out in zip(scene, blurred, strict=True):
        soft = signal.fftconvolve(np.float32(frame), np.float32(kernel[..., None]), "valid", (0, 1))
        soft = soft[:height, :width] + noise * random.standard_normal(out.shape, np.float32)
        out[...] = np.rint(soft.clip(0, 255))
    return blurred, sharp


def frame_errors(video: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """The mean squared error of each frame, clipped, on a scale of 0 to 1."""
    scale = np.float32(1 if video.dtype == np.uint8 else 255)
    squares = (
        np.mean(np.square((scale * ours).clip(0, 255) - truth), dtype=float)
        for ours, truth in zip(video, sharp, strict=True)
    )
    return np.fromiter(squares, float) / 255**2


def psnr(video: np.ndarray, sharp: np.ndarray) -> float:
    return float(-10 * np.log10(frame_errors(video, sharp).mean()))


def wiener(video: np.ndarray, kernel: np.ndarray, balance: float) -> np.ndarray:
    """scikit-image's filter on each plane, with the edge repeated for two kernel widths."""
    margin, result = 2 * max(kernel.shape), np.empty(video.shape, np.float32)
    for frame, channel in np.ndindex(len(video), video.shape[3]):
        plane = np.pad(video[frame, ..., channel] / np.float32(255), margin, "edge")
        plane = restoration.wiener(plane, np.float32(kernel), balance)
        result[frame, ..., channel] = plane[margin:-margin, margin:-margin]
    return result


def best_balance(blurred: np.ndarray, sharp: np.ndarray, kernel: np.ndarray) -> float:
    """Tuned on three frames of the original, which no user has."""
    some = np.linspace(0, len(sharp) - 1, 3).astype(int)
    balances = np.geomspace(1e-3, 10, 13).tolist()
    return max(balances, key=lambda b: psnr(wiener(blurred[some], kernel, b), sharp[some]))


def pattern(file: Path, size: str, count: int) -> Path:
    """ffmpeg's moving test pattern, under gaussian:2 and a little noise, as H.264."""
    graph = f"testsrc2=size={size},gblur=sigma=2:steps=3,noise=alls=3:allf=t"
    coding = ["-pix_fmt", "yuv420p", "-c:v", "libx264", "-preset", "veryfast", "-crf", 18]
    ffmpeg("-f", "lavfi", "-i", graph, "-frames:v", count, *coding, f"file:{file}")
    return file
