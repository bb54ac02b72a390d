"""What a TIFF says beside its pixels: resolution, calibration, display tables, colour profile."""

import math
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from tvideo.media.pictures.codec import without_orientation
from tvideo.media.pictures.samples import as_text
from tvideo.media.pictures.tiff_pages import is_measured, is_premultiplied, orientation
from tvideo.media.video import VideoInfo, nearest_rate

_IMAGEJ = "unit yunit zunit tunit spacing finterval fps mode min max xorigin yorigin zorigin Info"
_OME_SIZES = ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement")
_OME_CHANNEL = (
    "Name Color Fluor EmissionWavelength EmissionWavelengthUnit "
    "ExcitationWavelength ExcitationWavelengthUnit"
)
_UNREAD_TAGS = {33922: "georeferencing", 34264: "georeferencing", 34665: "EXIF tags"}
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")  # how ImageJ writes what is not ASCII
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60, "h": 3600, "hr": 3600}


def tiff_info(tiff: Any, page: Any, names: str, dtype: np.dtype, layout: str) -> VideoInfo:
    """Return a TIFF's info. `names` are tifffile's axis letters, and `dtype` is the pixel type."""
    is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED
    is_grey = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    kept: dict[str, Any] = {"dtype": dtype.name, "axes": names, "layout": layout}
    kept["rgb"] = "S" in names and not (is_grey or is_cmyk)
    if "XResolution" in page.tags and min(page.resolution) > 0:
        resolution = page.resolution[:: -1 if orientation(page) > 4 else 1]
        kept |= {"resolution": list(resolution), "unit": int(page.resolutionunit)}
    if is_premultiplied(page):
        kept["premultiplied"] = True
    if is_measured(page) and page.photometric == PHOTOMETRIC.MINISWHITE:
        kept["inverted"] = True
    elif is_measured(page) and page.bitspersample == 8 and page.colormap is not None:
        kept["colormap"] = as_text(page.colormap.astype("<u2").tobytes())
    if imagej := tiff.imagej_metadata:
        kept["imagej"] = _imagej(imagej)
    if (ome := _ome(tiff)) is not None:
        kept["ome"] = ome
    is_partly_filled = dtype == np.uint16 and page.bitspersample in range(9, 16)
    is_partly_filled &= page.photometric != PHOTOMETRIC.PALETTE or is_measured(page)
    return VideoInfo(
        rate=nearest_rate(rate) if 0 < (rate := _rate(kept)) < math.inf else VideoInfo.rate,
        depth=8 * dtype.itemsize,
        used_bits=page.bitspersample if is_partly_filled else None,
        has_alpha=any(extra in (1, 2) for extra in page.extrasamples),
        is_cmyk=is_cmyk and page.samplesperpixel - len(page.extrasamples) == 4,
        axes=layout,
        icc_profile=as_text(page.iccprofile),
        xmp=as_text(without_orientation(page.tags.valueof("XMP"))),
        tiff=kept,
        left_behind=tuple({name: None for tag, name in _UNREAD_TAGS.items() if tag in page.tags}),
        container="tiff",
        codec="mjpeg" if page.compression == COMPRESSION.JPEG else "tiff",
    )


def _imagej(stated: dict[str, Any]) -> dict[str, Any]:
    kept = {key: stated[key] for key in _IMAGEJ.split() if key in stated}
    if "Ranges" in stated:
        kept["Ranges"] = [float(limit) for limit in stated["Ranges"]]
    if "LUTs" in stated:
        kept["LUTs"] = as_text(np.asarray(stated["LUTs"], np.uint8).tobytes())
    return kept


def _ome(tiff: Any) -> dict[str, Any] | None:
    """Return the OME or LSM calibration and channels, in the form that tifffile writes to OME."""
    if tiff.is_lsm:
        stated = tiff.lsm_metadata
        sizes = [1e6 * stated.get(f"VoxelSize{axis}", 0) for axis in "XYZ"]
        found = zip(_OME_SIZES, [*sizes, stated.get("TimeIntervall", 0)], strict=True)
        return {key: float(size) for key, size in found if size > 0}
    description = tiff.pages.first.description
    if "</OME>" not in description[-32:]:
        return None
    pixels = ElementTree.fromstring(description).find("{*}Image/{*}Pixels")
    if pixels is None:
        return None
    kept: dict[str, Any] = {}
    for key in filter(pixels.get, _OME_SIZES):
        kept[key] = float(pixels.attrib[key])
        if unit := pixels.get(f"{key}Unit"):
            kept[f"{key}Unit"] = unit
    kept["Channel"] = [
        {key: channel.get(key) for key in _OME_CHANNEL.split() if channel.get(key)}
        for channel in pixels.findall("{*}Channel")
    ]
    return kept


def _rate(kept: dict[str, Any]) -> float:
    """Return the frames per second that the metadata states, or 0."""
    imagej, ome = kept.get("imagej", {}), kept.get("ome", {})
    numbers = {key: value for key, value in imagej.items() if isinstance(value, int | float)}
    if interval := numbers.get("finterval"):
        unit = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), str(imagej.get("tunit")))
        return 1 / (interval * _SECONDS.get(unit, 1))
    if interval := ome.get("TimeIncrement"):
        return 1 / (interval * _SECONDS.get(ome.get("TimeIncrementUnit"), 1))
    return numbers.get("fps", 0)
