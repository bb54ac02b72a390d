"""One picture to and from (channel, y, x): by Pillow, and by ffmpeg for 16-bit colour."""

import base64
import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from tvideo.errors import InputError
from tvideo.media.location import Location
from tvideo.media.movie.process import run
from tvideo.media.video import VideoInfo

_ORIENTATION = ExifTags.Base.Orientation
_PNG_HEADER = 33  # bytes: the signature and IHDR
_PACKED = {1: "gray16le", 2: "ya16le", 3: "rgb48le", 4: "rgba64le"}
_SAVING: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 97, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
    "PNG": {"compress_level": 3},
}


def open_image(location: Location, file: Any) -> Image.Image:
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
            raise InputError(f"{location} is not a picture that can be read; check it.") from None


def upright(picture: np.ndarray, orientation: int) -> np.ndarray:
    """Turn the last two axes as an EXIF orientation asks."""
    if orientation in (5, 6, 7, 8):
        picture = picture.swapaxes(-1, -2)
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return picture[..., :: -1 if rows else 1, :: -1 if columns else 1]


def decode(content: bytes, location: Location) -> tuple[np.ndarray, VideoInfo]:
    with open_image(location, io.BytesIO(content)) as image:
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise InputError(f"{location} holds several frames, where one picture is needed.")
        if channels := _deep_channels(image, content):
            image.load()  # ffmpeg would pass over a cut
            pixels = decode_deep(
                content, str(image.format).lower(), (image.height, image.width, channels)
            )
        else:
            pixels = plain_pixels(image)
        exif = image.getexif()
        picture = upright(np.atleast_3d(pixels).transpose(2, 0, 1), exif.pop(_ORIENTATION, 1))
        profile = image.info.get("icc_profile") if image.mode != "CMYK" else None
        is_jpeg = image.format in ("JPEG", "MPO")
        sampling = {0: "444", 1: "422"}.get(JpegImagePlugin.get_sampling(image), "420")
        return picture, VideoInfo(
            depth=8 * picture.itemsize,
            has_alpha=len(picture) in (2, 4),
            icc_profile=base64.b64encode(profile).decode() if profile else None,
            exif=base64.b64encode(exif.tobytes()).decode() if exif else None,
            png_chunks=_png_chunks(content) if image.format == "PNG" else None,
            codec="mjpeg" if is_jpeg else str(image.format).lower(),
            pixel_format=(f"yuvj{sampling}p" if len(picture) > 1 else "gray") if is_jpeg else None,
            bit_rate=float(8 * len(content) * VideoInfo.rate),
        )


def _png_chunks(content: bytes) -> str | None:
    """The chunks that say what the values mean, most of which Pillow would not write again."""
    kept, start = b"", _PNG_HEADER
    while (kind := content[start + 4 : start + 8]) not in (b"IDAT", b""):
        stop = start + 12 + int.from_bytes(content[start : start + 4])
        if kind in (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"pHYs"):
            kept += content[start:stop]
        start = stop
    return base64.b64encode(kept).decode() or None


def _deep_channels(image: Image.Image, content: bytes) -> int:
    """How many channels a 16-bit colour picture has, which Pillow cuts to 8 bits; else 0."""
    if image.format == "PNG" and content[24] == 16:
        return {2: 3, 4: 2, 6: 4}.get(content[25], 0)
    if image.format == "PPM" and content.startswith(b"P6"):
        numbers = re.sub(rb"#.*", b"", content[:1024]).split()
        return 3 if int(numbers[3]) > 255 else 0
    return 0


def decode_deep(content: bytes, codec: str, shape: tuple[int, ...]) -> np.ndarray:
    arguments = ["-noautorotate", "-f", "image2pipe", "-c:v", codec, "-frame_size", len(content)]
    arguments += ["-i", "-", "-pix_fmt", _PACKED[shape[2]], "-f", "rawvideo", "-"]
    return np.frombuffer(run(arguments, given=content), "<u2").reshape(shape)


def plain_pixels(image: Image.Image) -> np.ndarray:
    """Grey or RGB, with alpha if it has any, as (y, x) or (y, x, channel)."""
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format != "TIFF"):
        return np.asarray(image).astype(np.uint16)
    if image.mode in ("I", "F"):
        return np.asarray(image)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(mode + "A" * image.has_transparency_data))


def picture_format(suffix: str) -> str:
    return Image.registered_extensions()[suffix]


def encode(picture: np.ndarray, suffix: str, info: VideoInfo) -> bytes:
    pixels, kind = picture.transpose(1, 2, 0), picture_format(suffix)
    if kind != "PNG" or not info.png_chunks:
        return _encode(pixels, kind, info)
    content = _encode(pixels, kind, replace(info, icc_profile=None))
    rest = content.index(b"pHYs") + 17 if content[37:41] == b"pHYs" else _PNG_HEADER  # ffmpeg's
    return content[:_PNG_HEADER] + base64.b64decode(info.png_chunks) + content[rest:]


def _encode(pixels: np.ndarray, kind: str, info: VideoInfo) -> bytes:
    height, width, channels = pixels.shape
    if pixels.dtype == np.uint16 and channels > 1:
        arguments = ["-f", "rawvideo", "-pix_fmt", _PACKED[channels], "-s", f"{width}x{height}"]
        arguments += ["-i", "-", "-c:v", kind.lower(), "-f", "image2pipe", "-"]
        return run(arguments, given=np.ascontiguousarray(pixels))
    notes = {name: getattr(info, name) for name in ("icc_profile", "exif")}
    notes = {name: base64.b64decode(value) for name, value in notes.items() if value}
    image, file = Image.fromarray(pixels[..., 0] if channels == 1 else pixels), io.BytesIO()
    image.save(file, kind, **_SAVING.get(kind, {}), **notes)
    return file.getvalue()
