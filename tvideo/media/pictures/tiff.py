"""TIFF as a source: any number of pages and channels, in any type, in one file or a set."""

import math
import re
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvideo.errors import InputError
from tvideo.frames.base import Tile
from tvideo.frames.cost import BlockCost
from tvideo.media.axes import canonical_shape, layout_of, rearranged, region
from tvideo.media.limits import check_room, check_shape, decoded_whole, pixel_type
from tvideo.media.npy import RawFrames
from tvideo.media.pictures.tiff_metadata import tiff_info
from tvideo.media.pictures.tiff_pages import check_readable, is_as_stored, opened, page_pixels
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video, regular_times
from tvideo.storage.location import Location, digest

TIFF_SUFFIXES = (".tif", ".tiff")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SETS_IGNORED = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
_PAGE_COPIES = 2  # a page is decoded in parts, and then perhaps converted
_ANONYMOUS_KINDS = ("shaped", "generic", "uniform")
_AXIS_NAMES = {"T": "time", "Z": "depth (z)", "C": "channel", "S": "colour", "R": "position"}


@dataclass(eq=False)
class TiffPages(StoredFrames):
    """Frames that are decoded page by page.

    Attributes
    ----------
    files
        Every file of the set.
    pages
        Along the axes before a page's own: the number of its file, and where in that file its
        directory starts. Zero or less is minus its place in the series, for tifffile to look up.
    """

    layout: str
    files: tuple[Location, ...]
    pages: np.ndarray

    @property
    def cost(self) -> BlockCost:
        return decoded_whole(self, super().cost, _PAGE_COPIES)

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        index: Any = region(self.layout, span, tile)
        lead = self.pages.ndim - 1
        pages, inner, parts = self.pages[*index[:lead], ...], index[lead:], []
        for number, run in groupby(pages.reshape(-1, 2).tolist(), lambda page: page[0]):
            with opened(self.files[number]) as tiff:
                parts += [page_pixels(_page_at(tiff, place))[inner].copy() for _, place in run]
        return rearranged(np.reshape(parts, (*pages.shape[:-1], *parts[0].shape)), self.layout)

    def versions(self, span: slice) -> dict[Location, str]:
        index: Any = region(self.layout, span, self.whole_frame)[: self.pages.ndim - 1]
        files = (self.files[n] for n in np.unique(self.pages[*index, ..., 0]))
        return {file: file.version() for file in files}


def _page_at(tiff: Any, place: int) -> Any:
    if place <= 0:
        return tiff.series[0].pages[-place]
    tiff.filehandle.seek(place)  # Seeking avoids walking the chain of all earlier pages.
    return tifffile.TiffPage(tiff, index=1)


def open_tiff(location: Location, axes: str | None, *, alone: bool = False) -> Video:
    """Open a TIFF. With `alone`, only its own pages are read, even if it is part of a set."""
    with opened(location, **(_SETS_IGNORED if alone else {})) as tiff:
        parts = _parts(tiff, location)
        series, page = parts[0], parts[0].keyframe
        one_page = page.samplesperpixel, page.imagelength, page.imagewidth
        check_shape((1, *one_page), location)
        check_readable(page, location)
        shape, names, stored = series.shape, series.axes, series.dtype.newbyteorder(tiff.byteorder)
        is_raw = len(parts) == 1 and page.parent is tiff and not series.is_multifile
        is_raw = is_raw and is_as_stored(page) and series.dataoffset
        if is_raw:
            files: tuple[Location, ...] = (location,)
            _check_length(location, series.dataoffset + series.nbytes)
        else:
            check_room((1, *one_page), stored.itemsize, _PAGE_COPIES)
            files, pages = _page_table(tiff, parts, location)
            lead, names = _leading_axes(parts, len(pages))
            sample = _first_pixels(series, files[pages[0, 0]], pages[0, 1])
            names += page.axes if sample.ndim == page.ndim else page.axes + "S"
            shape, stored = (*lead, *sample.shape), sample.dtype
        layout, dtype = _layout(shape, names, axes, location), pixel_type(stored, location)
        info = tiff_info(tiff, page, names, dtype, layout)
    canonical = canonical_shape(shape, layout)
    check_shape(canonical, location)
    common = (location, digest([f.version() for f in files], layout), canonical, dtype, layout)
    frames = (
        RawFrames(*common, shape, stored, series.dataoffset)
        if is_raw
        else TiffPages(*common, files, pages.reshape(*lead, 2))
    )
    info = replace(info, has_alpha=info.has_alpha and canonical[1] in (2, 4 + info.is_cmyk))
    return Video(frames, regular_times(canonical[0], info.rate), info, frames.version)


def _parts(tiff: Any, location: Location) -> list[Any]:
    """Return the series that make up the video: one, or appended runs of similar pages."""
    parts = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series[:1]
    first = parts[0]
    if tiff.is_ome and "BinaryOnly" in tiff.ome_metadata and len(tiff.pages) > 1:
        raise InputError(
            f"{location} leaves its axes to another file of its OME set; open the set's first "
            "file, or export the set as one OME-TIFF."
        )
    if len(parts) > 1 and first.kind not in _ANONYMOUS_KINDS:
        raise InputError(
            f"{location} holds {len(parts)} series, such as stage positions, which are no one "
            "video; save each series as a file of its own."
        )
    for page in (other.keyframe for other in parts[1:]):
        if (page.shape, page.dtype) != (first.keyframe.shape, first.dtype):
            old, new = (
                f"{p.imagewidth}x{p.imagelength} ({p.samplesperpixel} of {p.dtype})"
                for p in (first.keyframe, page)
            )
            raise InputError(
                f"The size or type changes from {old} to {new} in {location}; "
                "save pages of one kind in a file."
            )
    return parts


def _page_table(
    tiff: Any, parts: list[Any], location: Location
) -> tuple[tuple[Location, ...], np.ndarray]:
    """Return the files of the set, and a row of `TiffPages.pages` for each page."""
    found = [page for series in parts for page in series.pages]
    if any(page is None for page in found):
        raise _incomplete(tiff, location, sum(page is None for page in found))
    # A generic series groups pages by how they are coded, so the file's order is restored.
    if parts[0].kind == "generic":
        found.sort(key=lambda page: page.index)
    numbers, ends, rows = {location: 0}, {location: 0}, []
    for place, page in enumerate(found):
        file = location if page.parent is tiff else Location(page.parent.filehandle.path)
        ends[file] = max(ends.get(file, 0), *np.add(page.dataoffsets, page.databytecounts))
        # tifffile corrects LSM's directories, and some microscopes write none.
        is_looked_up = tiff.is_lsm or page.is_virtual
        number = numbers.setdefault(file, len(numbers))
        rows.append((0, -place) if is_looked_up else (number, page.offset))
    for file, end in ends.items():
        _check_length(file, end)
    return tuple(numbers), np.array(rows)


def _first_pixels(series: Any, file: Location, place: int) -> np.ndarray:
    if not series.keyframe.parent.filehandle.closed:
        return page_pixels(series.keyframe)
    with opened(file) as other:
        return page_pixels(_page_at(other, place))


def _incomplete(tiff: Any, location: Location, count: int) -> InputError:
    named = set(re.findall(r'FileName="([^"]+)"', tiff.ome_metadata or "")) - {location.name}
    if named and not location.is_local:
        return InputError(f"{location} is one of an OME set of files; copy the set to a disk.")
    folder = Path(location.path).resolve().parent
    if missing := sorted(name for name in named if not (folder / name).exists()):
        return InputError(
            f"{location} is one of an OME set of files, which lacks {', '.join(missing[:3])}; "
            "put all its files in one folder, under their first names."
        )
    return InputError(
        f"{location} lacks {count} of the planes that its metadata lists, as when a recording "
        "is stopped early; save the planes that it has as a new stack."
    )


def _check_length(file: Location, end: int) -> None:
    if end > file.size():
        raise InputError(f"{file} is cut off; copy or save it again.")


def _leading_axes(parts: list[Any], count: int) -> tuple[tuple[int, ...], str]:
    """Return the sizes and names of the axes along which `count` pages lie."""
    series, page = parts[0], parts[0].keyframe
    lead, names = series.shape[: -page.ndim], series.axes[: -page.ndim]
    if series.shape[len(lead) :] == page.shape:
        if math.prod(lead) == count:
            return lead, names
        if (len(lead) > 1 or names == "C") and all(p.shape == series.shape for p in parts):
            return (len(parts), *lead), "T" + names
    return (count,), "T"


def _layout(shape: tuple[int, ...], names: str, axes: str | None, location: Location) -> str:
    long = [(name, size) for name, size in zip(names, shape, strict=True) if size > 1]
    if len(others := [axis for axis in long if axis[0] not in "YX"]) > 2:
        listed = ", ".join(f"{_AXIS_NAMES.get(n, 'unnamed')} of {size}" for n, size in others)
        raise InputError(
            f"{location} has the axes {listed}, and a video has two beside y and x; "
            "save each slice of one axis as a stack of its own."
        )
    # If each channel is a colour picture, the channels are taken as frames.
    known = "TSYX" if "S" in dict(long) else "TCSYX"
    return layout_of(shape, axes, [name if name in known else "?" for name in names])
