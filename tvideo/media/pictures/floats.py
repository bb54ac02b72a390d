"""Pictures of linear light, whose values may pass 1: OpenEXR, Radiance and PFM."""

import io
import re
from fractions import Fraction

import imagecodecs
import numpy as np

from tvideo.errors import InputError
from tvideo.media.limits import PICTURE_COPIES, check_room
from tvideo.media.video import VideoInfo
from tvideo.storage.location import Location

_PFM = re.compile(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s")
_XYZ_TO_RGB = np.array(  # linear sRGB, as IEC 61966-2-1 gives it
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]], np.float32
)
_SRGB_CHROMATICITIES = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_EXR_WINDOWS = ("dataWindow", "displayWindow")
_RADIANCE_SIZE = re.compile(rb"([+-])([XY]) (\d+) ([+-])[XY] (\d+)")


def decode_floats(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo] | None:
    """Return a picture of (channel, y, x) and its info, or None for a file of another format."""
    if content.startswith(b"v/1\x01"):
        return _exr(content, location)
    if content.startswith((b"#?RADIANCE", b"#?RGBE")):
        return _radiance(content)
    if header := _PFM.match(content):
        shape = int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1
        order = "<f4" if float(header[4]) < 0 else ">f4"
        values = np.frombuffer(content, order, int(np.prod(shape)), header.end())
        picture = values.reshape(shape)[::-1].transpose(2, 0, 1).astype(np.float32)
        return picture, VideoInfo(depth=32, codec="pfm")
    return None


def _radiance(content: bytes) -> tuple[np.ndarray, VideoInfo]:
    """Return the picture upright and in RGB. The decoder knows one order of rows, and no XYZ."""
    header, _, rest = content.partition(b"\n\n")
    line, _, coded = rest.partition(b"\n")
    if not (size := _RADIANCE_SIZE.match(line)):
        raise ValueError("its header states no size")
    check_room((1, 3, int(size[3]), int(size[5])), 4, PICTURE_COPIES)
    plain = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %b +X %b\n" % (size[3], size[5])
    picture = imagecodecs.rgbe_decode(plain + coded).transpose(2, 0, 1)
    vertical, horizontal = size[1], size[4]
    if size[2] == b"X":
        picture, vertical, horizontal = picture.swapaxes(1, 2), horizontal, vertical
    picture = picture[:, :: -1 if vertical == b"+" else 1, :: -1 if horizontal == b"-" else 1]
    if re.search(rb"^FORMAT=\s*32-bit_rle_xyze", header, re.MULTILINE):
        picture = np.tensordot(_XYZ_TO_RGB, picture, 1)
    # Radiance states a pixel's height over its width.
    heights = re.findall(rb"^PIXASPECT=\s*(\d*\.?\d+)", header, re.MULTILINE)
    return picture, VideoInfo(
        depth=32,
        codec="hdr",
        aspect=1 / _aspect(float(np.prod([float(height) for height in heights]))),
        left_behind=("colour primaries",) * (b"\nPRIMARIES=" in header),
    )


def _aspect(ratio: float) -> Fraction:
    return Fraction(ratio).limit_denominator(1000) if 1e-3 < ratio < 1e3 else Fraction(1)


def _exr(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo]:
    """Return the display window of an OpenEXR file, black where it has no data, and its info."""
    import OpenEXR

    stated = OpenEXR.File(io.BytesIO(content), header_only=True).header()
    sides = np.max([np.ptp(stated[window], axis=0) for window in _EXR_WINDOWS], axis=0) + 1
    check_room((1, len(stated["channels"]), int(sides[1]), int(sides[0])), 4, PICTURE_COPIES)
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
    (first, last), (start, end) = (header[window] for window in _EXR_WINDOWS)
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
    primaries = header.get("chromaticities", _SRGB_CHROMATICITIES)
    unread += ["chromaticities"] * (not np.allclose(primaries, _SRGB_CHROMATICITIES, atol=1e-3))
    return picture, VideoInfo(
        depth=32,
        has_alpha=len(names) in (2, 4),
        aspect=_aspect(header.get("pixelAspectRatio", 1)),
        codec="exr",
        left_behind=tuple(unread),
    )
