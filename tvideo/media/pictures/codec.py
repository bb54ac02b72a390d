"""One still picture to and from (channel, y, x), with its metadata.

Pillow does the work, except where it would cut samples to 8 bits or lacks the format.
"""

import base64
import io
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageFile, JpegImagePlugin, PngImagePlugin

from tvideo.errors import InputError
from tvideo.media.limits import PICTURE_COPIES, check_room
from tvideo.media.pictures.floats import decode_floats
from tvideo.media.pictures.heif import colour_tags, decode_avif, decode_heic, is_heic
from tvideo.media.pictures.samples import as_text, stretched, upright
from tvideo.media.video import VideoInfo
from tvideo.storage.location import Location

_ORIENTATION = ExifTags.Base.Orientation
_PNG_HEADER = 33  # bytes: the signature and IHDR
_PNG_MEANING = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"pHYs")
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
_DEEP_JPEG = re.compile(rb"\xff\xd8.*?\xff[\xc1-\xc3\xc9-\xcb]\x00[\x0b\x11][\x09-\x10]", re.DOTALL)
_INCH, _CENTIMETRE = 2, 3  # TIFF's units of resolution
_NOTES = ("icc_profile", "exif", "xmp")
_SAVING: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 97, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
}


def open_image(location: Location, file: Any) -> ImageFile.ImageFile:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            return Image.open(file)
        except Image.DecompressionBombError:
            limit = 2 * (Image.MAX_IMAGE_PIXELS or 0)
            raise InputError(
                f"{location} is too large: the limit is {limit:,} pixels; use TIFF, .npy or zarr."
            ) from None
        except Image.UnidentifiedImageError:
            file.seek(0)
            if _DEEP_JPEG.match(file.read(2**16)):
                raise InputError(
                    f"{location} is a JPEG of over 8 bits, which is not read; save it as TIFF."
                ) from None
            raise InputError(f"{location} is not a picture that can be read; check it.") from None


def decode(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo]:
    if found := decode_floats(content, location):
        return found
    if is_heic(content):
        pixels, notes = decode_heic(content)
        exif = Image.Exif()
        exif.load(notes.get("exif") or b"")
        picture = pixels.transpose(2, 0, 1)
        info = _info(picture, notes, exif, content)
        return picture, replace(info, codec="hevc", **colour_tags(content))
    with open_image(location, io.BytesIO(content)) as image:
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise InputError(f"{location} holds several frames, where one picture is needed.")
        is_deep = image.format in ("PPM", "AVIF") or (image.format == "PNG" and content[24] == 16)
        channels = 4 if image.mode == "P" else len(image.getbands())
        check_room((1, channels, image.height, image.width), 1 + is_deep, PICTURE_COPIES)
        pixels, depth = _pixels(image, content)
        exif = image.getexif()
        picture = upright(np.atleast_3d(pixels).transpose(2, 0, 1), exif.get(_ORIENTATION, 1))
        notes = {str(name): value for name, value in image.info.items()} | {"depth": depth}
        if exif.get(_ORIENTATION, 1) in (5, 6, 7, 8) and "dpi" in notes:
            notes["dpi"] = notes["dpi"][::-1]
        info = replace(_info(picture, notes, exif, content), codec=str(image.format).lower())
        if image.format in ("JPEG", "MPO"):
            sampling = {0: "444", 1: "422"}.get(JpegImagePlugin.get_sampling(image), "420")
            form = {1: "gray", 3: f"yuvj{sampling}p"}.get(len(picture))
            info = replace(info, codec="mjpeg", pixel_format=form)
        elif image.format == "PNG":
            kept = b"".join(chunk for kind, chunk in _chunks(content) if kind in _PNG_MEANING)
            info = replace(info, png_chunks=as_text(kept))
        elif image.format == "AVIF":
            info = replace(info, **colour_tags(content))
        if image.mode == "CMYK":
            info = replace(info, is_cmyk=True, has_alpha=False)
        return picture, info


def _info(picture: np.ndarray, notes: dict[str, Any], exif: Any, content: bytes) -> VideoInfo:
    """Return the info for an upright picture. `notes` holds metadata under Pillow's names."""
    exif.pop(_ORIENTATION, None)
    dpi = [float(value) for value in notes.get("dpi", (0, 0))]
    return VideoInfo(
        depth=notes["depth"],
        has_alpha=len(picture) in (2, 4),
        icc_profile=as_text(notes.get("icc_profile")),
        exif=as_text(exif.tobytes()) if exif else None,
        xmp=as_text(without_orientation(notes.get("xmp"))),
        tiff={"resolution": dpi, "unit": _INCH} if min(dpi) > 0 else {},
        left_behind=("further pictures",) * (notes.get("pictures", 1) > 1),
        bit_rate=float(8 * len(content) * VideoInfo.rate),
    )


def without_orientation(xmp: bytes | str | None) -> bytes:
    """Return XMP with its orientation reset, for a picture that has been turned upright."""
    content = xmp.encode() if isinstance(xmp, str) else bytes(xmp or b"")
    return _XMP_ORIENTATION.sub(rb"\g<1>1", content)


def _chunks(png: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and the whole content of each chunk between the header and the pixels."""
    start = _PNG_HEADER
    while (kind := png[start + 4 : start + 8]) not in (b"IDAT", b""):
        stop = start + 12 + int.from_bytes(png[start : start + 4])
        yield kind, png[start:stop]
        start = stop


def _pixels(image: ImageFile.ImageFile, content: bytes) -> tuple[np.ndarray, int]:
    """Return the grey, RGB or CMYK pixels with any alpha, channels last, and their bit depth."""
    if image.format == "AVIF":
        return decode_avif(content)
    if image.format == "PNG" and content[24] == 16:
        # This reports a truncated file, and finds the metadata that follows the pixels.
        image.load()
        return imagecodecs.png_decode(content), 16
    if image.format == "PPM" and content.startswith(b"P6"):
        white = int(re.sub(rb"#.*", b"", content[: image.tile[0].offset]).split()[3])
        if white > 255:
            shape = (image.height, image.width, 3)
            samples = np.frombuffer(content, ">u2", int(np.prod(shape)), image.tile[0].offset)
            return stretched(samples.reshape(shape), white, np.uint16), 16
    if image.mode.startswith("I"):
        return np.asarray(image).astype(np.uint16), 16
    if image.mode in ("F", "CMYK"):
        return np.asarray(image), 32 if image.mode == "F" else 8
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(mode + "A" * image.has_transparency_data)), 8


def picture_format(suffix: str) -> str:
    return Image.registered_extensions()[suffix]


def dots_per_inch(info: VideoInfo) -> tuple[float, ...] | None:
    scale = {_INCH: 1, _CENTIMETRE: 2.54}.get(info.tiff.get("unit", 0))
    return tuple(scale * value for value in info.tiff["resolution"]) if scale else None


def encode(picture: np.ndarray, suffix: str, info: VideoInfo) -> bytes:
    pixels, kind = picture.transpose(1, 2, 0), picture_format(suffix)
    notes: dict[str, Any] = {name: getattr(info, name) for name in _NOTES}
    notes = {name: base64.b64decode(value) for name, value in notes.items() if value}
    if (dpi := dots_per_inch(info)) and max(dpi) < (2**16 if kind == "JPEG" else 2**25):
        notes["dpi"] = dpi
    height, width, channels = pixels.shape
    if info.is_cmyk and channels == 4:
        image = Image.frombytes("CMYK", (width, height), pixels.tobytes())
        if kind != "JPEG":
            image = _as_rgb(image, notes.pop("icc_profile", None))
    elif pixels.dtype == np.uint16 and kind == "PPM" and channels == 3:
        return b"P6\n%d %d\n65535\n" % (width, height) + pixels.astype(">u2").tobytes()
    elif kind == "PNG":
        return _png(pixels, notes, base64.b64decode(info.png_chunks or ""))
    else:
        image = Image.fromarray(pixels[..., 0] if channels == 1 else pixels)
    if kind == "PNG":
        return _png(np.asarray(image), notes, b"")
    image.save(file := io.BytesIO(), kind, **_SAVING.get(kind, {}), **notes)
    return file.getvalue()


def refused_notes(suffix: str, info: VideoInfo) -> list[str]:
    """Return the fields of `info` that are too long or too malformed for this format."""
    refused = []
    for name in (name for name in _NOTES if getattr(info, name)):
        try:
            encode(np.zeros((3, 1, 1), np.uint8), suffix, VideoInfo(**{name: getattr(info, name)}))
        except (ValueError, OSError, SyntaxError, struct.error):
            refused.append(name)
    return refused


def _as_rgb(inks: Image.Image, profile: bytes | None) -> Image.Image:
    """Convert a CMYK image to sRGB, by its own profile if it has one."""
    if not profile:
        return inks.convert("RGB")
    profiles = io.BytesIO(profile), ImageCms.createProfile("sRGB")
    return ImageCms.profileToProfile(inks, *profiles, outputMode="RGB") or inks


def _png(pixels: np.ndarray, notes: dict[str, Any], kept: bytes) -> bytes:
    """Encode a PNG of any depth with libpng, adding the metadata chunks that Pillow writes.

    `kept` holds the source's own chunks, which replace Pillow's of the same kind.
    """
    text = PngImagePlugin.PngInfo()
    if "xmp" in notes:
        text.add_itxt("XML:com.adobe.xmp", notes["xmp"].decode(errors="replace"))
    Image.new("L", (1, 1)).save(file := io.BytesIO(), "PNG", pnginfo=text, **notes)
    chunks = dict(_chunks(file.getvalue())) | dict(_chunks(bytes(_PNG_HEADER) + kept))
    samples = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    content = bytes(imagecodecs.png_encode(samples.copy(), level=3))  # it needs plain strides
    return content[:_PNG_HEADER] + b"".join(chunks.values()) + content[_PNG_HEADER:]
