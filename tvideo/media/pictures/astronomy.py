"""FITS images and cubes, and SER recordings: a short header, then the samples as they are."""

import math
import re
import struct
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvideo.errors import InputError, TVideoWarning
from tvideo.frames.base import Tile, middle
from tvideo.frames.pixels import round_into
from tvideo.media.axes import canonical_shape, layout_of
from tvideo.media.limits import check_shape, pixel_type
from tvideo.media.npy import RawFrames
from tvideo.media.video import Video, VideoInfo, regular_times
from tvideo.spelling import flag
from tvideo.storage.location import Location, digest

FITS_SIGNATURE, SER_SIGNATURE = b"SIMPLE  =", b"LUCAM-RECORDER"
_BLOCK, _CARD = 2880, 80
_FITS_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_FITS_SCALING = (("BSCALE", "1"), ("BZERO", "0"))
_FITS_LAYOUT = re.compile(  # the keywords that only say how the samples are stored
    r"SIMPLE|XTENSION|EXTEND|BITPIX|NAXIS\d*|[PG]COUNT|BSCALE|BZERO|BLANK|ROWORDER|CHECKSUM|DATASUM"
)
_SER_HEADER, _SER_TIMESTAMP = 178, 8  # bytes
_SAMPLED_SIDE = 1024
_SER_MOSAICS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_SER_GREY, _SER_RGB, _SER_BGR = 0, 100, 101


@dataclass(eq=False)
class _FitsFrames(RawFrames):
    scale: float
    zero: float
    is_bottom_up: bool
    blank: int | None  # the stored integer that marks a pixel as undefined

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        if self.is_bottom_up:
            start, stop, _ = tile[0].indices(height := self.shape[2])
            values = super().load(span, (slice(height - stop, height - start), tile[1]))[:, :, ::-1]
        else:
            values = super().load(span, tile)
        if self.blank is not None and (is_blank := values == self.blank).any():
            place = np.unravel_index(is_blank.argmax(), is_blank.shape)
            time, _, row, column = np.add(place, (span.start, 0, tile[0].start, tile[1].start))
            raise InputError(
                f"{self.location} has an undefined (BLANK) pixel at frame {time}, row {row}, "
                f"column {column}; fill it in, or remove the BLANK keyword if {self.blank} is a "
                "real value."
            )
        if self.dtype.kind == "f":
            return (values * np.float64(self.scale) + self.zero).astype(self.dtype)
        # This addition is meant to wrap around.
        return values.astype(self.dtype) + self.dtype.type(int(self.zero))


def open_fits(location: Location, axes: str | None) -> Video:
    cards, offset = _first_image(location)
    stored = np.dtype(_FITS_TYPES[int(cards["BITPIX"])])
    sizes = _fits_shape(cards)
    if sum(size > 1 for size in sizes[:-2]) > 2:
        raise InputError(f"{location} has {len(sizes)} axes; save a cube of at most four.")
    # Three planes are a colour picture, as cameras and stacking programs write it.
    names = [*("c" if size == 3 else "?" for size in sizes[:-2]), "y", "x"]
    layout = layout_of(sizes, axes, names)
    scale, zero = (float(cards.get(k, v).replace("D", "E")) for k, v in _FITS_SCALING)
    dtype = pixel_type(stored, location)
    if dtype.kind != "f" and (scale, zero) != (1, 0):
        flipped = np.dtype(f"{'i' if dtype.kind == 'u' else 'u'}{dtype.itemsize}")
        is_flipped = scale == 1 and zero == np.iinfo(flipped).min - np.iinfo(dtype).min
        dtype = flipped if is_flipped else np.dtype("f4" if dtype.itemsize <= 2 else "f8")
    if "BAYERPAT" in cards and len(sizes) == 2:
        message = f"{location} is a Bayer mosaic and is read as grey; debayer it before restoring."
        warnings.warn(message, TVideoWarning, stacklevel=2)
    shape, version = canonical_shape(sizes, layout), digest(location.version(), layout)
    check_shape(shape, location)
    if location.size() < offset + math.prod(sizes) * stored.itemsize:
        raise InputError(f"{location} is cut off; copy or save it again.")
    raw = (location, version, shape, dtype, layout, sizes, stored, offset)
    has_blank = stored.kind != "f" and re.fullmatch(r"[+-]?\d+", cards.get("BLANK", ""))
    blank = int(cards["BLANK"]) if has_blank else None
    frames = _FitsFrames(*raw, scale, zero, cards.get("ROWORDER") != "TOP-DOWN", blank)
    info = VideoInfo(axes=layout, depth=8 * dtype.itemsize, container="fits", codec="fits")
    if not all(_FITS_LAYOUT.fullmatch(key) for key, value in cards.items() if value):
        info = replace(info, left_behind=("FITS keywords",))
    return Video(frames, regular_times(shape[0], info.rate), info, version)


def _fits_shape(cards: dict[str, str]) -> tuple[int, ...]:
    return tuple(int(cards[f"NAXIS{axis}"]) for axis in range(int(cards["NAXIS"]), 0, -1))


def _first_image(location: Location) -> tuple[dict[str, str], int]:
    """Return the header of the first unit that holds an image, and where its data start."""
    images, is_packed = [], False
    with location.open() as file:
        while cards := _header(file, location):
            sizes, start = _fits_shape(cards), file.tell()
            is_packed |= cards.get("ZIMAGE") == "T"
            if len(sizes) >= 2 and cards.get("XTENSION", "IMAGE") == "IMAGE":
                images.append((cards, start))
            count = math.prod(sizes or [0]) + int(cards.get("PCOUNT", 0))
            file.seek(start + -(-count * abs(int(cards["BITPIX"])) // 8 // _BLOCK) * _BLOCK)
    if not images:
        cause = "is tile-compressed; unpack it with funpack"
        raise InputError(f"{location} {cause if is_packed else 'holds no image; check it'}.")
    if len(images) > 1:
        message = f"{location} holds {len(images)} images, of which only the first is read."
        warnings.warn(message, TVideoWarning, stacklevel=2)
    return images[0]


def _header(file: Any, location: Location) -> dict[str, str]:
    """Read the values of the header that starts here, or none if no header does."""
    cards: dict[str, str] = {}
    block = file.read(_BLOCK)
    if not block.startswith((FITS_SIGNATURE, b"XTENSION=")):
        return cards
    while len(block) == _BLOCK:
        for start in range(0, _BLOCK, _CARD):
            key, _, value = block[start : start + _CARD].decode("latin-1").partition("=")
            if key.strip() == "END":
                return cards
            cards[key.strip()] = value.partition("/")[0].strip(" '")
        block = file.read(_BLOCK)
    raise InputError(f"{location} is cut off in a header; copy or save it again.")


@dataclass(eq=False)
class _SerFrames(RawFrames):
    colour: int

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        if self.colour not in _SER_MOSAICS:
            return super().load(span, tile)[:, :: -1 if self.colour == _SER_BGR else 1]
        pattern = _SER_MOSAICS[self.colour]
        numbers = range(span.start, span.stop)
        mosaics = (RawFrames.load(self, slice(n, n + 1), self.whole_frame)[0, 0] for n in numbers)
        return np.stack([_demosaiced(mosaic, pattern, tile) for mosaic in mosaics])


def _demosaiced(mosaic: np.ndarray, pattern: str, tile: Tile) -> np.ndarray:
    """Return a tile of a Bayer mosaic as RGB, by bilinear interpolation."""
    from scipy.ndimage import convolve

    colours = np.zeros((3, *mosaic.shape), np.float32)
    for (y, x), letter in zip(np.ndindex(2, 2), pattern, strict=True):
        colours["RGB".index(letter), y::2, x::2] = mosaic[y::2, x::2]
    square, cross = np.outer([1, 2, 1], [1, 2, 1]), np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])
    for plane, weights in zip(colours, (square, cross, square), strict=True):
        plane[...] = convolve(plane, weights / 4, mode="mirror")
    result = np.empty_like(colours[:, *tile], mosaic.dtype.newbyteorder("="))
    round_into(colours[:, *tile], result)
    return result


def _used_bits(frames: _SerFrames, stated: int) -> int | None:
    """Return how many low bits of the 16 are in use, or None if all are.

    The samples are checked, since some programs state the sensor's depth but shift up to fill 16
    bits.
    """
    if not 8 < stated < 16:
        return None
    centre = middle(frames.shape[2], _SAMPLED_SIDE), middle(frames.shape[3], _SAMPLED_SIDE)
    samples = RawFrames.load(frames, slice(0, 1), centre)
    return None if samples.max() >= 2**stated else stated


def open_ser(location: Location, salvage: bool) -> Video:
    with location.open() as file:
        header = file.read(_SER_HEADER)
    colour, is_big_endian, width, height, bits, count = struct.unpack_from("<6i", header, 18)
    if colour not in (_SER_GREY, _SER_RGB, _SER_BGR, *_SER_MOSAICS):
        raise InputError(f"{location} has a colour mosaic other than Bayer's; export it as RGB.")
    # Recording programs, and ffmpeg, use the byte order flag in the sense opposite to the format's.
    stored = np.dtype("u1" if bits <= 8 else ">u2" if is_big_endian else "<u2")
    sizes = (height, width, 3) if colour >= _SER_RGB else (height, width)
    check_shape((1, 3, height, width), location)
    present = (location.size() - _SER_HEADER) // (math.prod(sizes) * stored.itemsize)
    if present < count:
        loss = f"{location} is cut off, with {max(present, 0)} of its {count} frames"
        if not salvage:
            raise InputError(
                f"{loss}; copy it again, or add {flag('salvage', True)} to keep those."
            )
        warnings.warn(f"{loss}; the rest are lost.", TVideoWarning, stacklevel=2)
    count = min(count, present) if count > 0 else present  # 0 if the recorder never finished
    shape = (max(count, 0), 1 if colour == _SER_GREY else 3, height, width)
    check_shape(shape, location)
    dtype, version = pixel_type(stored, location), digest(location.version())
    raw = ("tyxc"[: 1 + len(sizes)], (count, *sizes), stored, _SER_HEADER)
    frames = _SerFrames(location, version, shape, dtype, *raw, colour)
    spare = location.size() - _SER_HEADER - count * math.prod(sizes) * stored.itemsize
    info = VideoInfo(
        depth=8 * dtype.itemsize,
        used_bits=_used_bits(frames, bits),
        container="ser",
        codec="rawvideo",
        left_behind=("timestamps",) * (spare == count * _SER_TIMESTAMP),
    )
    return Video(frames, regular_times(count, info.rate), info, version)
