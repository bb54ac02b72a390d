"""Pictures of linear light, whose values may pass 1: OpenEXR, Radiance and PFM."""

import io
import re

import imagecodecs
import numpy as np

from tvideo.errors import InputError
from tvideo.media.video import VideoInfo
from tvideo.storage.location import Location

_PFM = re.compile(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s")


def decode_floats(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo] | None:
    """(channel, y, x) and its metadata; None for a file of another format."""
    if content.startswith(b"v/1\x01"):
        return _exr(content, location)
    if content.startswith((b"#?RADIANCE", b"#?RGBE")):
        return imagecodecs.rgbe_decode(content).transpose(2, 0, 1), VideoInfo(depth=32, codec="hdr")
    if header := _PFM.match(content):
        shape = int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1
        order = "<f4" if float(header[4]) < 0 else ">f4"
        values = np.frombuffer(content, order, int(np.prod(shape)), header.end())
        picture = values.reshape(shape)[::-1].transpose(2, 0, 1).astype(np.float32)
        return picture, VideoInfo(depth=32, codec="pfm")
    return None


def _exr(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo]:
    """The display window, which is black where the file has no data."""
    import OpenEXR

    file = OpenEXR.File(io.BytesIO(content), separate_channels=True)
    if not file.parts:  # how the library reports pixels that it could not read
        raise ValueError("its pixels are incomplete")
    channels, header = file.channels(), file.header()
    names = [name for name in "RGBYA" if name in channels]
    if len(channels) == 1:
        names = list(channels)
    is_plain = len(channels) == 1 or "".join(names) in ("RGB", "RGBA", "YA")
    if not is_plain or channels[names[0]].pixels.dtype == object:
        raise InputError(
            f"{location} has the channels {', '.join(channels)}; "
            "save one flat layer as R, G and B, or as Y."
        )
    data = np.array([channels[name].pixels for name in names])
    data = data.astype(np.float32) if data.dtype == np.float16 else data
    (first, last), (start, end) = header["dataWindow"], header["displayWindow"]
    picture = np.zeros((len(names), *(end - start + 1)[::-1]), data.dtype)
    low, high = np.maximum(first, start), np.minimum(last, end) + 1
    if (low < high).all():
        inner, outer = (
            tuple(map(slice, (low - corner)[::-1], (high - corner)[::-1]))
            for corner in (first, start)
        )
        picture[:, *outer] = data[:, *inner]
    unread = [f"layer {name}" for name in channels if name not in names]
    unread += ["further parts"] * (len(file.parts) > 1)
    has_alpha = len(names) in (2, 4)
    return picture, VideoInfo(depth=32, has_alpha=has_alpha, codec="exr", left_behind=tuple(unread))
