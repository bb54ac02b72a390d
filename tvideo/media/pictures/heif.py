"""HEIC and AVIF, the two kinds of HEIF, at their own depth and inside their crop."""

import io
import struct
import zlib
from typing import Any

import imagecodecs
import numpy as np

from tvideo.media.limits import PICTURE_COPIES, check_room
from tvideo.media.pictures.samples import as_text, stretched, times_alpha

_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"mif1")
# H.273's numbers, as ffmpeg spells them, where they mean something other than sRGB.
_PRIMARIES = {9: "bt2020", 11: "smpte431", 12: "smpte432"}
_TRANSFERS = {8: "linear", 16: "smpte2084", 18: "arib-std-b67"}


def is_heic(content: bytes) -> bool:
    return content[4:8] == b"ftyp" and content[8:12] in _HEIC_BRANDS and b"avif" not in content[:40]


def decode_heic(content: bytes) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the main picture, upright as (y, x, channel), and metadata under Pillow's names."""
    import pi_heif

    end = 0
    while end + 8 <= len(content) and (size := _box_size(content, end)):
        if (end := end + size) > len(content) and content.startswith(b"mdat", end - size + 4):
            raise ValueError("its data end early")  # libheif would leave lost tiles blank
    file = pi_heif.open_heif(io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    shape = (1, 3 + file.has_alpha, file.size[1], file.size[0])
    check_room(shape, 1 + (file.info["bit_depth"] > 8), PICTURE_COPIES)
    # The pixels are copied, since the decoder's own are freed with `file`.
    pixels, depth = np.atleast_3d(np.array(file)), file.info["bit_depth"]
    if depth > 8:
        pixels = stretched(pixels, 2**depth - 1, np.uint16)
    if file.premultiplied_alpha:
        pixels = times_alpha(pixels.transpose(2, 0, 1), -1).transpose(1, 2, 0)
    return pixels, {**file.info, "depth": depth, "pictures": len(file)}


def decode_avif(content: bytes) -> tuple[np.ndarray, int]:
    """Return the picture as (y, x, channel), not yet turned upright, and its bit depth."""
    pixels, depth = np.atleast_3d(imagecodecs.avif_decode(content)), 8
    if pixels.dtype != np.uint8:
        is_twelve = _property(content, b"av1C", 4)[2] & 0x20
        depth = 12 if is_twelve else 10
        pixels = stretched(pixels, 2**depth - 1, np.uint16)
    if aperture := _property(content, b"clap", 32):
        numbers = np.array(struct.unpack(">4IiIiI", aperture))
        # The last two are offsets from the centre.
        width, height, right, down = numbers[::2] / numbers[1::2]
        top = max(round((pixels.shape[0] - height) / 2 + down), 0)
        left = max(round((pixels.shape[1] - width) / 2 + right), 0)
        pixels = pixels[top : top + round(height), left : left + round(width)]
    return pixels, depth


def colour_tags(content: bytes) -> dict[str, Any]:
    """Return wide-gamut and HDR tags as fields of `VideoInfo`, with an equivalent PNG chunk."""
    if not (numbers := _property(content, b"colrnclx", 4)):
        return {}
    primaries, transfer = struct.unpack(">2H", numbers)
    if primaries not in _PRIMARIES and transfer not in _TRANSFERS:
        return {}
    chunk = b"cICP" + bytes([primaries % 256, transfer % 256, 0, 1])
    return {
        "primaries": _PRIMARIES.get(primaries),
        "transfer": _TRANSFERS.get(transfer),
        "png_chunks": as_text((4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)),
    }


def _box_size(content: bytes, start: int) -> int:
    """Return the size of the box at `start`, or 0 if it runs to the end of the file."""
    size = int.from_bytes(content[start : start + 4])
    return int.from_bytes(content[start + 8 : start + 16]) if size == 1 else size


def _property(content: bytes, name: bytes, length: int) -> bytes:
    """Return `length` bytes of the first item property of this name, which decoders omit."""
    start = content.find(b"ipco") - 4
    stop, place = start + _box_size(content, start), start + 8
    while start >= 0 and place < stop:
        if content.startswith(name, place + 4):
            return content[place + 4 + len(name) :][:length]
        place += max(_box_size(content, place), 8)
    return b""
