"""A still, or a folder or glob of numbered pictures."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from tvideo.errors import InputError
from tvideo.frames.base import Tile
from tvideo.frames.cost import BlockCost
from tvideo.frames.pixels import to_dtype
from tvideo.media.limits import check_shape, decoded_whole
from tvideo.media.movie.read import open_movie
from tvideo.media.pictures.astronomy import FITS_SIGNATURE, SER_SIGNATURE, open_fits, open_ser
from tvideo.media.pictures.codec import decode, open_image
from tvideo.media.pictures.heif import is_heic
from tvideo.media.pictures.tiff import TIFF_SIGNATURES, TIFF_SUFFIXES, open_tiff
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video, VideoInfo, regular_times
from tvideo.storage.failures import reading
from tvideo.storage.location import Location, digest

_NETPBM = (".ppm", ".pgm", ".pbm", ".pnm")
STILL_SUFFIXES = (".png", ".jpg", ".jpeg", ".jfif", ".webp", ".avif", ".bmp", ".tga", *_NETPBM)
_READ_ONLY_SUFFIXES = (".heic", ".heif", ".hif", ".exr", ".hdr", ".pfm")
_FITS_SUFFIXES = (".fits", ".fit", ".fts")
_FFMPEG_SUFFIXES = (".dpx", ".jxl")
_CAMERA_RAW_SUFFIXES = (".arw", ".cr2", ".cr3", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2")
PICTURE_SUFFIXES = (
    *STILL_SUFFIXES,
    *TIFF_SUFFIXES,
    *_READ_ONLY_SUFFIXES,
    *_FITS_SUFFIXES,
    *_FFMPEG_SUFFIXES,
)
NUMBER = re.compile(r"%(0\d+)?d")
_SIZES_CHECKED = 200


def open_picture(location: Location, axes: str | None, salvage: bool) -> Video | None:
    """Open a still or a stack in one file, or return None for a file that is left to ffmpeg."""
    start = _start(location)
    if start.startswith(SER_SIGNATURE):
        return open_ser(location, salvage)
    if start.startswith(FITS_SIGNATURE):
        return open_fits(location, axes)
    if start.startswith(TIFF_SIGNATURES) and location.suffix != ".dng":
        return open_tiff(location, axes)
    return _open_still(location) if _is_still(location, start) else None


def _start(location: Location) -> bytes:
    """Return the first bytes of a file, refusing camera raw files and gzipped FITS."""
    # Most raw files would be read as a TIFF of their thumbnail.
    if location.suffix in _CAMERA_RAW_SUFFIXES:
        raise InputError(f"{location} is a camera's raw file; develop it into a TIFF first.")
    if (
        location.name.lower().removesuffix(".gz").endswith(_FITS_SUFFIXES)
        and location.suffix == ".gz"
    ):
        raise InputError(f"{location} is compressed; unpack it with gunzip first.")
    with reading(location), location.open() as file:
        return bytes(file.read(64))


def _is_still(location: Location, start: bytes) -> bool:
    if is_heic(start) or location.suffix in (".exr", ".hdr", ".pfm"):
        return True
    if location.suffix not in STILL_SUFFIXES:
        return False
    with location.open() as file, open_image(location, file) as image:
        return image.format == "MPO" or not getattr(image, "is_animated", False)


def is_pattern(location: Location) -> bool:
    return bool(re.search(r"[*?[]", str(location)) or NUMBER.search(location.name))


def load_picture(location: Location) -> tuple[np.ndarray, VideoInfo]:
    """Return the single picture in a file, upright as (channel, y, x), and its info."""
    start = _start(location)
    if start.startswith(TIFF_SIGNATURES):
        video = open_tiff(location, None, alone=True)
    elif start.startswith(FITS_SIGNATURE):
        video = open_fits(location, None)
    elif location.suffix in _FFMPEG_SUFFIXES:
        video = open_movie(location)
    else:
        with reading(location, "it is cut off or damaged, so copy or save it again"):
            return decode(location.read(), location)
    frames: Any = video.frames
    if frames.shape[0] > 1:
        raise InputError(f"{location} holds several frames, where one picture is needed.")
    return frames.read(slice(0, 1), frames.whole_frame)[0], video.info.without_extras()


@dataclass(eq=False)
class _PictureFrames(StoredFrames):
    files: dict[int, str]

    @property
    def cost(self) -> BlockCost:
        return decoded_whole(self, super().cost)

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        return np.stack(
            [
                self._picture(Location(file))[:, *tile].copy()
                for file in map(self.files.__getitem__, range(span.start, span.stop))
            ]
        )

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        """Return lazy blocks whose tasks are sent only the file names that they need."""
        files = {number: self.files[number] for number in range(span.start, span.stop)}
        return StoredFrames.blocks(replace(self, files=files), span, tiles)

    def versions(self, span: slice) -> dict[Location, str]:
        files = (Location(self.files[number]) for number in range(span.start, span.stop))
        return {file: file.version() for file in files}

    def _picture(self, file: Location) -> np.ndarray:
        picture, (_, channels, height, width) = load_picture(file)[0], self.shape
        if picture.shape[1:] != (height, width):
            raise InputError(
                f"The size changes from {width}x{height} to {picture.shape[2]}x{picture.shape[1]} "
                f"at {file}; give pictures of one size."
            )
        # Optimisers save a picture that happens to be grey or opaque with fewer channels.
        if len(picture) == 1 and channels >= 3:
            picture = picture.repeat(3, axis=0)
        if len(picture) == channels - 1 and channels in (2, 4):
            picture = np.concatenate(
                [picture, to_dtype(np.ones((1, height, width)), picture.dtype)]
            )
        # Only 8-bit pictures among 16-bit ones are converted, since other types may hold counts.
        is_like = picture.dtype == self.dtype or (picture.dtype, self.dtype) == ("u1", "u2")
        if len(picture) != channels or not is_like:
            raise InputError(
                f"{file} has other channels, more bits or another type than the first picture; "
                "save them all in one way."
            )
        return to_dtype(picture, self.dtype)


def _open_still(location: Location) -> Video:
    video = _open(location, [location])
    axes = "yx" if video.frames.shape[1] == 1 else "yxc"
    return replace(video, info=replace(video.info, axes=axes, container="picture"))


def open_sequence(location: Location) -> Video:
    files = members(location)
    if not files:
        if location.is_folder():
            raise InputError(f"{location} holds no pictures and is no zarr store; name a video.")
        raise InputError(f"{location} does not exist, and matches no pictures; check the name.")
    return _open(location, files)


def _open(location: Location, files: list[Location]) -> Video:
    first, info = load_picture(files[0])
    channels, height, width = first.shape
    shape = (len(files), channels, height, width)
    check_shape(shape, location)
    listed = {} if files[0].is_local or len(files) == 1 else files[0].parent.versions()
    version = digest([(file.name, listed.get(file.name) or file.version()) for file in files])
    # The first file is the location that workers check, since they could not check a glob.
    frames = _PictureFrames(
        files[0], version, shape, first.dtype, dict(enumerate(f.text for f in files))
    )
    if files[0].is_local:
        _check_sizes(frames, files)
    info = replace(info, axes=None, container="pictures", timeline=None)
    return Video(frames, regular_times(len(files), info.rate), info, version)


def _check_sizes(frames: _PictureFrames, files: list[Location]) -> None:
    """Check the sizes in the headers of a sample of the files. Reading checks the rest."""
    for number in np.unique(np.linspace(0, len(files) - 1, _SIZES_CHECKED).astype(int))[1:]:
        if files[number].suffix in STILL_SUFFIXES and not is_heic(_start(files[number])):
            with files[number].open() as file, open_image(files[number], file) as image:
                # Loading it raises the error, unless the picture is only stored sideways.
                if image.size[::-1] != frames.shape[2:]:
                    frames.load(slice(number, number + 1), frames.whole_frame)


def members(location: Location) -> list[Location]:
    """Return the pictures in a folder, or matching a glob or %d pattern, in natural order."""
    if location.is_folder():
        files = [location / name for name in location.names()]
    elif location.parent.is_folder():
        names, pattern = location.parent.names(), location.name
        if NUMBER.search(pattern):
            names = [name for name in names if is_numbered(name, pattern)]
        else:
            names = [name for name in names if fnmatch.fnmatchcase(name.lower(), pattern.lower())]
        files = [location.parent / name for name in names]
    else:
        prefix = location.text.removesuffix(location.path)
        files = [Location(prefix + path) for path in location.request(_glob)]
    files = [f for f in files if f.suffix in PICTURE_SUFFIXES and not f.name.startswith(".")]
    return sorted(files, key=_natural)


def _glob(fs: Any, pattern: str) -> list[str]:
    return list(fs.glob(pattern))


def is_numbered(name: str, pattern: str) -> bool:
    before, _, after = NUMBER.split(pattern, maxsplit=1)
    return bool(re.fullmatch(rf"{re.escape(before)}\d+{re.escape(after)}", name))


def _natural(file: Location) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", file.text.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.text
