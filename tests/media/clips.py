"""Small files made by ffmpeg, and read back by PyAV as an independent witness."""

import shlex
import subprocess

import av
import imageio_ffmpeg
import numpy as np

CLICK = """-f lavfi -i "aevalsrc='between(t,1,1.01)*sin(6000*t)':s=48000:d=2" """


def ffmpeg(arguments, path):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *shlex.split(arguments)]
    subprocess.run([*command, f"file:{path}"], check=True, cwd=path.parent)
    return path


def clip(path, options="-pix_fmt yuv420p", *, frames=20, size="64x48", rate="25", inputs=""):
    scene = f"-f lavfi -i testsrc=s={size}:r={rate},trim=end_frame={frames}"
    return ffmpeg(f"{scene} {inputs} {options}", path)


def frames_of(path):
    with av.open(f"file:{path}") as file:
        return list(file.decode(video=0))


def times_of(path):
    return np.array([frame.time for frame in frames_of(path)])


def kinds_of(path):
    with av.open(str(path)) as file:
        return [stream.type for stream in file.streams]


def click_after_first_frame(path):
    with av.open(str(path)) as file:
        for frame in file.decode(audio=0):
            samples = frame.to_ndarray()[0]
            scale = np.iinfo(samples.dtype).max if samples.dtype.kind == "i" else 1
            if (loud := np.abs(samples / scale) > 0.3).any():
                return frame.time + loud.argmax() / frame.sample_rate - times_of(path)[0]
    raise AssertionError("no click")
