"""Writing a TIFF in the source's layout, with its resolution and calibration."""

import base64
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import tifffile

from tvideo.media.pictures.samples import times_alpha
from tvideo.media.video import VideoInfo

_XMP_TAG = 700
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def is_one_page(layout: str, channels: int, info: VideoInfo) -> bool:
    """Return whether a frame's channels are the samples of one page, rather than a page each."""
    if layout.endswith("c"):
        return True
    is_samples = info.tiff.get("axes", "").endswith("SYX")
    return layout.endswith("cyx") and channels > 1 and is_samples


def write_tiff(
    file: Any,
    pages: Iterable[np.ndarray],
    shape: tuple[int, ...],
    layout: str,
    dtype: np.dtype,
    info: VideoInfo,
) -> None:
    """Write an array of `shape` as a TIFF, given its `pages` in order."""
    kept, channels = info.tiff, shape[layout.index("c")] if "c" in layout else 1
    has_samples = is_one_page(layout, channels, info)
    names = layout.upper().replace("C", "S" if has_samples else "C").replace("-", "Q")
    if info.axes == layout and len(kept.get("axes", "")) == len(shape):
        names = kept["axes"]
    options = _sample_tags(layout, channels, info) if has_samples else _grey_tags(dtype, kept)
    if options.get("extrasamples") == ["assocalpha"]:
        axis = -1 if layout.endswith("c") else 0
        pages = (np.moveaxis(times_alpha(np.moveaxis(p, axis, 0), 1), 0, axis) for p in pages)
    if "resolution" in kept:
        options |= {"resolution": tuple(kept["resolution"]), "resolutionunit": kept["unit"]}
    if info.icc_profile:
        options["iccprofile"] = base64.b64decode(info.icc_profile)
    if info.xmp:
        options["extratags"] = [(_XMP_TAG, "B", None, base64.b64decode(info.xmp), True)]

    is_rgb8 = options["photometric"] == "rgb" and dtype == np.uint8 and layout.endswith("c")
    order = ["TZCYXS".find(name) for name in _named(names)]
    fits_imagej = order == sorted(order) and order[0] >= 0 and (is_rgb8 or not has_samples)
    ome = "ome" in kept and dtype.name not in ("int64", "uint64")
    imagej = "imagej" in kept and fits_imagej and dtype.name in _IMAGEJ_TYPES and not ome
    channel_pages = shape[names.index("C")] if "C" in names else 1
    metadata = _calibration(kept, "ome" if ome else "imagej", channel_pages)
    metadata["axes"] = _named(names) if ome or imagej else names
    if imagej and "LUTs" in kept["imagej"]:
        tables = np.frombuffer(base64.b64decode(kept["imagej"]["LUTs"]), np.uint8)
        metadata["LUTs"] = list(tables.reshape(-1, 3, 256))
    is_big = math.prod(shape) * dtype.itemsize > 2**32 - 2**27 and not imagej
    with tifffile.TiffWriter(file, bigtiff=is_big, imagej=imagej, ome=ome) as writer:
        writer.write(iter(pages), shape=shape, dtype=dtype, metadata=metadata, **options)


def _calibration(kept: dict[str, Any], kind: str, channel_pages: int) -> dict[str, Any]:
    """Return the source's OME or ImageJ metadata, without channels that no longer match."""
    stated = {key: value for key, value in kept.get(kind, {}).items() if key != "LUTs"}
    if len(stated.get("Channel", ())) != channel_pages:
        stated.pop("Channel", None)
    # ImageJ's Info has a tag of its own, which holds any text, so it needs no escapes.
    if kind == "imagej":
        stated = {key: value if key == "Info" else _escaped(value) for key, value in stated.items()}
    return stated


def _escaped(value: Any) -> Any:
    """Return text in ASCII, as a TIFF's description must be, with the escapes that ImageJ reads."""
    if not isinstance(value, str):
        return value
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in value)


def _named(names: str) -> str:
    """Return axis names with an unnamed axis called time, since OME and ImageJ need a name."""
    return names if "T" in names else names.replace("I", "T", 1).replace("Q", "T", 1)


def _sample_tags(layout: str, channels: int, info: VideoInfo) -> dict[str, Any]:
    photometric, colours = "minisblack", 1
    if info.is_cmyk and channels >= 4:
        photometric, colours = "separated", 4
    elif channels >= 3 and info.tiff.get("rgb", channels <= 4):
        photometric, colours = "rgb", 3
    extra = ["unspecified"] * (channels - colours)
    if info.has_alpha and extra:
        extra[-1] = "assocalpha" if info.tiff.get("premultiplied") else "unassalpha"
    planar = "contig" if layout.endswith("c") else "separate"
    return {"photometric": photometric, "planarconfig": planar, "extrasamples": extra}


def _grey_tags(dtype: np.dtype, kept: dict[str, Any]) -> dict[str, Any]:
    """Return a grey TIFF's tags, with a display table only beside OME or ImageJ metadata."""
    if "imagej" in kept or "ome" in kept:
        if "colormap" in kept and dtype == np.uint8:
            table = np.frombuffer(base64.b64decode(kept["colormap"]), "<u2").reshape(3, 256)
            return {"photometric": "palette", "colormap": table}
        if kept.get("inverted"):
            return {"photometric": "miniswhite"}
    return {"photometric": "minisblack"}
