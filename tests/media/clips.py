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


def flashing(path, flashes=(5,), options="", *, frames=25, sound=None):
    """At 25 frames a second, with a beep that starts with each white frame."""
    white = "+".join(f"eq(n,{n})" for n in flashes)
    beeps = "+".join(f"between(t,{n / 25},{n / 25 + 0.03})" for n in flashes)
    inputs = f"""-f lavfi -i "aevalsrc='({beeps})*sin(6000*t)':s=48000:d={sound or frames / 25}" """
    paint = f"""-vf "format=yuv420p,drawbox=c=white:t=fill:enable='{white}'" -preset veryfast"""
    return clip(path, f"{paint} {options}", frames=frames, inputs=inputs)


def restamped(source, path, stamp):
    """A copy in which frame n has the timestamp that frame `stamp(n)` had."""
    with av.open(str(source)) as old, av.open(str(path), "w") as new:
        streams = [new.add_stream_from_template(stream, opaque=True) for stream in old.streams]
        for count, packet in enumerate(packet for packet in old.demux() if packet.size):
            if packet.stream.type == "video":
                step = round(1 / (25 * packet.time_base))
                packet.pts = round(stamp(round(packet.pts / step)) * step)
                packet.dts = count - 1000  # Matroska stores none, but its muxer checks them
            packet.stream = streams[packet.stream_index]
            new.mux(packet)
    return path


def flashes_and_beeps(path):
    flashes = [frame.time for frame in frames_of(path) if frame.to_ndarray()[:48].mean() > 225]
    loud = np.array([-1.0, *_loud_times(path)])
    return np.array(flashes), loud[1:][np.abs(np.diff(loud)) > 0.1]


def _loud_times(path):
    with av.open(str(path)) as file:
        for frame in file.decode(audio=0):
            samples = frame.to_ndarray()[0]
            scale = np.iinfo(samples.dtype).max if samples.dtype.kind == "i" else 1
            yield from frame.time + np.flatnonzero(abs(samples / scale) > 0.3) / frame.rate


def frames_of(path):
    with av.open(f"file:{path}") as file:
        return list(file.decode(video=0))


def times_of(path):
    return np.array([frame.time for frame in frames_of(path)])


def kinds_of(path):
    with av.open(str(path)) as file:
        return [stream.type for stream in file.streams]


def click_after_first_frame(path):
    return min(_loud_times(path)) - times_of(path)[0]
