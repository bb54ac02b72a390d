"""TIFF, with any number of pages and channels, in any type."""

import base64
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from tvideo.errors import InputError
from tvideo.media.axes import canonical_shape, layout_of, rearranged, region
from tvideo.media.limits import check_shape, pixel_type
from tvideo.media.location import Location, digest, reading
from tvideo.media.movie.index import size_change
from tvideo.media.npy import RawFrames
from tvideo.media.pictures.codec import decode_deep, open_image, plain_pixels, upright
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video, VideoInfo, nearest_rate, regular_times
from tvideo.runtime.frames import Tile

TIFF_SUFFIXES = (".tif", ".tiff")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_REMEDY = "it is cut off or damaged, so copy or save it again"
_CALIBRATION = ("unit", "spacing", "finterval", "fps", "mode")
_AS_STORED = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and goes on with those it found."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    errors: list[str] = []
    tifffile.logger().addFilter(refuse)
    try:
        with reading(location, _REMEDY), location.open() as file, tifffile.TiffFile(file) as tiff:
            yield tiff
            if errors:
                raise ValueError(errors[0])
    finally:
        tifffile.logger().removeFilter(refuse)


def _orientation(page: Any) -> int:
    return int(page.tags.valueof("Orientation", 1))


def _page_pixels(tiff: Any, number: int, location: Location) -> np.ndarray:
    """Upright and in the page's own axes, or with colour last where Pillow had to read it."""
    page = tiff.pages.get(number, aspage=True)
    if page.photometric in _AS_STORED and _is_decodable(page):
        pixels = page.asarray()
    elif page.bitspersample == 16 and page.samplesperpixel > 2 and not tiff.is_bigtiff:
        content = bytearray(location.read())  # ffmpeg reads the first page, so make it this one
        content[4:8] = page.offset.to_bytes(4, "little" if tiff.byteorder == "<" else "big")
        pixels = decode_deep(
            bytes(content), "tiff", (page.imagelength, page.imagewidth, page.samplesperpixel)
        )
        pixels = np.moveaxis(pixels, 2, page.axes.index("S"))
    else:
        with location.open() as file, open_image(location, file) as image:
            image.seek(number)
            pixels = plain_pixels(image)
        return np.moveaxis(pixels, 2, 0) if page.axes.startswith("S") else pixels
    plane = (page.axes.index("Y"), page.axes.index("X"))
    turned = upright(np.moveaxis(pixels, plane, (-2, -1)), _orientation(page))
    return np.moveaxis(turned, (-2, -1), plane)


def _is_decodable(page: Any) -> bool:
    """By tifffile, which leaves LZW, JPEG and some predictors to a package we do without."""
    try:
        page.decode(None, 0)
    except ValueError:
        return False
    return page.bitspersample in (1, 8, 16, 32, 64) and page.predictor in (1, 2)


@dataclass(eq=False)
class _PagedFrames(StoredFrames):
    """`pages` has the page numbers, along the axes that come before a page's own."""

    layout: str
    pages: np.ndarray

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        index: Any = region(self.layout, span, tile)
        numbers, inner = self.pages[*index[: self.pages.ndim], ...], index[self.pages.ndim :]
        with _opened(self.location) as tiff:
            parts = [_page_pixels(tiff, int(n), self.location)[inner].copy() for n in numbers.flat]
        return rearranged(np.reshape(parts, (*numbers.shape, *parts[0].shape)), self.layout)


def open_tiff(location: Location, axes: str | None) -> Video:
    with _opened(location) as tiff:
        series, page = tiff.series[0], tiff.series[0].keyframe
        check_shape((1, page.samplesperpixel, page.imagelength, page.imagewidth), location)
        others = [other for other in tiff.series[1:] if not other.keyframe.is_reduced]
        for other in others:
            if other.keyframe.shape != page.shape or other.dtype != series.dtype:
                size = other.keyframe.imagelength, other.keyframe.imagewidth
                raise size_change(location, (page.imagelength, page.imagewidth), size)
        shape, names, stored = series.shape, series.axes, series.dtype.newbyteorder(tiff.byteorder)
        is_raw = series.dataoffset and not others and _orientation(page) == 1
        is_raw = is_raw and page.photometric in _AS_STORED
        if is_raw:
            end = series.dataoffset + series.nbytes
        else:
            found = [each for part in (series, *others) for each in part.pages]
            end = max(max(np.add(p.dataoffsets, p.databytecounts)) for p in found)
        if end > location.size():
            raise InputError(f"{location} is cut off; copy or save it again.")
        if not is_raw:
            sample = _page_pixels(tiff, page.index, location)
            pages, lead = np.array([each.index for each in found]), shape[: -page.ndim]
            if math.prod(lead) == len(pages) and shape[len(lead) :] == page.shape:
                pages, names = pages.reshape(lead), names[: len(lead)]
            else:
                names = "T"
            names += page.axes + "S" * (sample.ndim - page.ndim)
            shape, stored = (*pages.shape, *sample.shape), sample.dtype
        layout = layout_of(shape, axes, [name if name in "TCSYX" else "?" for name in names])
        info = _info(tiff, page, names, stored, layout)
    canonical, dtype = canonical_shape(shape, layout), pixel_type(stored, location)
    check_shape(canonical, location)
    common = (location, digest(location.version(), layout), canonical, dtype, layout)
    frames = (
        RawFrames(*common, shape, stored, series.dataoffset)
        if is_raw
        else _PagedFrames(*common, pages)
    )
    info = replace(info, has_alpha=info.has_alpha and canonical[1] in (2, 4))
    return Video(frames, regular_times(canonical[0], info.rate), info, frames.version)


def _info(tiff: Any, page: Any, names: str, stored: np.dtype, layout: str) -> VideoInfo:
    kept: dict[str, Any] = {"dtype": pixel_type(stored, "").name, "axes": names}
    kept["rgb"] = page.photometric != PHOTOMETRIC.MINISBLACK and "S" in names
    if "XResolution" in page.tags and min(page.resolution) > 0:
        kept |= {"resolution": list(page.resolution), "unit": int(page.resolutionunit)}
    imagej = tiff.imagej_metadata or {}
    if imagej:
        kept["imagej"] = {key: imagej[key] for key in _CALIBRATION if key in imagej}
    rate = 1 / imagej["finterval"] if imagej.get("finterval") else imagej.get("fps")
    profile = page.iccprofile if page.photometric in _AS_STORED else None
    return VideoInfo(
        rate=nearest_rate(rate) if rate else VideoInfo.rate,
        depth=8 * stored.itemsize,
        has_alpha=any(extra in (1, 2) for extra in page.extrasamples),
        axes=layout,
        icc_profile=base64.b64encode(profile).decode() if profile else None,
        tiff=kept,
        container="tiff",
        codec="mjpeg" if page.compression == tifffile.COMPRESSION.JPEG else "tiff",
    )


def write_tiff(
    file: Any,
    pieces: Iterable[np.ndarray],
    shape: tuple[int, ...],
    layout: str,
    dtype: np.dtype,
    info: VideoInfo,
) -> None:
    """`pieces` are the values of an array of `shape`, in order."""
    kept, channels = info.tiff, shape[layout.index("c")] if "c" in layout else 1
    is_last = layout.endswith("c")
    is_rgb = channels in (3, 4) and kept.get("rgb", is_last) and (is_last or layout.endswith("cyx"))
    names = layout.upper().replace("C", "S" if is_rgb or is_last else "C").replace("-", "Q")
    if info.axes == layout and len(kept.get("axes", "")) == len(shape):
        names = kept["axes"]
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if is_rgb or is_last:
        options["planarconfig"] = "contig" if is_last else "separate"
        extra = channels - (3 if is_rgb else 1)
        options["extrasamples"] = ["unassalpha" if info.has_alpha else "unspecified"] * extra
    if "resolution" in kept:
        options |= {"resolution": tuple(kept["resolution"]), "resolutionunit": kept["unit"]}
    if info.icc_profile:
        options["iccprofile"] = base64.b64decode(info.icc_profile)
    imagej = "imagej" in kept and names == kept["axes"] and set(names) <= set("TZCYXS")
    is_big = math.prod(shape) * dtype.itemsize > 2**32 - 2**27
    with tifffile.TiffWriter(file, bigtiff=is_big and not imagej, imagej=imagej) as writer:
        metadata = {"axes": names, **(kept["imagej"] if imagej else {})}
        writer.write(iter(pieces), shape=shape, dtype=dtype, metadata=metadata, **options)
