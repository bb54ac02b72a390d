"""Reading a tvideo store, a bare zarr array, an xarray dataset or OME-Zarr."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zarr

from tvideo.errors import InputError
from tvideo.frames.base import Tile, cut_on_grid, extent, within
from tvideo.media.arrays import interpret
from tvideo.media.axes import (
    are_separate,
    canonical_names,
    canonical_shape,
    layout_of,
    rearranged,
    region,
)
from tvideo.media.limits import check_shape, pixel_type
from tvideo.media.store.chunks import LocalChunks, chunk_keys, fastest_access
from tvideo.media.store.gaps import EveryChunk, check_chunks, every_chunk_of, is_copy
from tvideo.media.store.labels import dimension_names, read_labels
from tvideo.media.store.layout import (
    COMPLETE_KEY,
    EXTRAS,
    FORMAT_VERSION,
    INDEX,
    PIXELS,
    VERSION_KEY,
    is_part,
    marks,
)
from tvideo.media.store.packing import Packing
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video, VideoInfo
from tvideo.storage.failures import reading
from tvideo.storage.location import Location, digest, in_parallel
from tvideo.storage.zarr_store import zarr_store

_READ_BYTES = 16e6  # zarr is asked for about this much at a time
_REMEDY = "copy or write the store again"
_SECONDS = {"second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6, "ms": 1e-3, "us": 1e-6}


@dataclass(eq=False)
class _ZarrFrames(StoredFrames):
    array: zarr.Array
    layout: str
    pixels: zarr.Array | LocalChunks
    packing: Packing | None
    is_dense: bool  # whether every chunk must be there

    def versions(self, span: slice) -> dict[Location, str]:
        if self.location.is_web:  # A web server lists nothing, so each file is requested.
            keys = chunk_keys(self.array, region(self.layout, span, self.whole_frame))
            files = [self.location / key for key in (INDEX, *keys)]
            found = dict(zip(files, in_parallel(_version_if_any, files), strict=True))
        else:
            found = {self.location / key: v for key, v in _parts(self.location).items()}
        # While a sparse store was gone, its chunks may have been read as the fill value.
        if self.is_dense and not any(found.values()):
            raise FileNotFoundError
        return found

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        stored = self._stored(span, tile)
        return self.packing.unpacked(stored) if self.packing else stored

    def _stored(self, span: slice, tile: Tile) -> np.ndarray:
        if isinstance(self.pixels, LocalChunks):
            return self._at_once(span, tile)
        block = np.empty((extent(span), self.shape[1], *map(extent, tile)), self.array.dtype)
        length = self.array.chunks[self.layout.index("t")] if "t" in self.layout else 1
        # A few chunks are read at a time, since zarr holds copies of all that it is asked for.
        step = length * max(1, int(_READ_BYTES // (block[0].nbytes * length)))
        for part in cut_on_grid(span, step):
            block[within(part, span)] = self._at_once(part, tile)
        return block

    def _at_once(self, span: slice, tile: Tile) -> np.ndarray:
        remedy = f"a chunk in frames {span.start}:{span.stop} is damaged, so {_REMEDY}"
        with reading(self.location, remedy):
            stored = self.pixels[region(self.layout, span, tile)]
        return rearranged(stored, self.layout)


def _parts(store: Location) -> dict[str, str]:
    return {key: version for key, version in store.versions().items() if is_part(key)}


def _version_if_any(file: Location) -> str:
    try:
        return file.version()
    except FileNotFoundError:
        return ""


def open_store(location: Location, axes: str | None) -> Video:
    with reading(location, _REMEDY):
        ours = marks(location)
        store = zarr_store(location, read_only=True)
        if ours is not None:
            _check_marks(location, ours)
        root = zarr.open(store, mode="r")
        original = ours is not None and not is_copy(root)
        array, scale = (root, None) if isinstance(root, zarr.Array) else _find(root, location)
        names = _axis_names(array, scale)
        layout = layout_of(array.shape, None if ours else axes, names)
        shape = canonical_shape(array.shape, layout)
        check_shape(shape, location)
        files = _parts(location)
        # A web server lists nothing. Its chunks are checked as they are read.
        if ours is not None and files:
            check_chunks(location, array, files, ours, original=original)
        if is_dense := original or all(key in files for key in chunk_keys(array)):
            array = every_chunk_of(array)
        version = digest(sorted(files.items()) or _version_if_any(location / INDEX), layout)
        dtype, packing = pixel_type(np.dtype(array.dtype), location), Packing.of(array)
        dtype = packing.dtype if packing else dtype
        pixels = fastest_access(array, location) if original else array
        frames = _ZarrFrames(
            location, version, shape, dtype, array, layout, pixels, packing, is_dense
        )
        stamps = None
        if original:  # In tvideo's own store, the chunks of the times must not be missing either.
            root = zarr.open(EveryChunk(store), mode="r")
        group = root if scale or not names else _group_around(array, root, location)
        if "t" in layout and names:
            axis = layout.index("t")
            if scale:
                stamps = _ome_times(scale, axis, shape[0])
            else:
                stamps = _coordinate(group, names[axis], in_seconds=original)
        attrs = {**root.attrs.asdict(), **array.attrs.asdict()}
        plain = VideoInfo(container="zarr", separate_channels=are_separate(layout, names))
        if scale:  # a microscope's channels are stains
            plain = replace(plain, separate_channels=shape[1] > 1)
        info, times = interpret(attrs, stamps, frames, plain)
        dims = canonical_names(layout, names) if names and not scale else {}
        labels = read_labels(array, group, dims, times, shape)
    # The carrier's name is relative to the store's root, so that the store can be moved.
    if info.carrier:
        inside = re.fullmatch(rf"{EXTRAS}/streams\.\w+", info.carrier)
        info = replace(info, carrier=(location / info.carrier).text if inside else None)
    return Video(frames, times, replace(info, axes=None), version, labels)


def _check_marks(location: Location, ours: dict[str, Any]) -> None:
    if ours[VERSION_KEY] > FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {ours[VERSION_KEY]}, newer than the "
            f"{FORMAT_VERSION} that this tvideo reads; upgrade tvideo."
        )
    if not ours.get(COMPLETE_KEY):
        raise InputError(
            f"{location} is unfinished; run the command that was writing it again to complete it."
        )


def _find(group: zarr.Group, location: Location) -> tuple[zarr.Array, dict[str, Any] | None]:
    """Return the array that holds the video, and its OME multiscale entry if it has one."""
    attrs: dict[str, Any] = group.attrs.asdict()
    attrs = attrs.get("ome", attrs)
    if attrs.get("multiscales"):
        scale = attrs["multiscales"][0]
        levels: list[Any] = [group[level["path"]] for level in scale["datasets"]]
        best = max(range(len(levels)), key=lambda level: levels[level].size)
        return levels[best], {**scale, "level": scale["datasets"][best]}
    if isinstance(named := group.get(PIXELS), zarr.Array):
        return named, None
    arrays = {name: array for name, array in group.arrays() if array.ndim >= 2}
    most = max((array.ndim for array in arrays.values()), default=0)
    found = sorted(name for name, array in arrays.items() if array.ndim == most)
    if len(found) == 1:
        return arrays[found[0]], None
    groups = dict(group.groups())
    if not found and (len(groups) == 1 or "bioformats2raw.layout" in attrs):
        return _find(groups.get("0") or next(iter(groups.values())), location)
    if choices := found or sorted(groups):
        raise InputError(
            f"{location} holds several arrays ({', '.join(choices[:8])}); "
            f"name one, as in {location.name}/{choices[0]}."
        )
    raise InputError(f"{location} holds no array of pictures; give another source.")


def _axis_names(array: zarr.Array, scale: dict[str, Any] | None) -> list[Any] | None:
    if scale:
        axes = scale.get("axes") or "tczyx"[-array.ndim :]  # the first versions had all five
        roles = {"time": "t", "channel": "c"}
        return [a if isinstance(a, str) else roles.get(a.get("type"), a["name"]) for a in axes]
    return dimension_names(array)


def _group_around(
    array: zarr.Array, root: zarr.Array | zarr.Group, location: Location
) -> zarr.Array | zarr.Group:
    """Return the group that holds an array's coordinates, or `root` if there is none."""
    if isinstance(root, zarr.Group):
        inner = array.path.rpartition("/")[0]
        return root[inner] if inner else root
    with suppress(InputError), reading(location):  # the user named the array itself
        return zarr.open_group(zarr_store(location.parent, read_only=True), mode="r")
    return root


def _ome_times(scale: dict[str, Any], axis: int, count: int) -> np.ndarray | None:
    described = scale.get("axes", [None] * 5)[axis]
    unit = _SECONDS.get(described.get("unit", "")) if isinstance(described, dict) else None
    if unit is None:
        return None
    steps = [*scale.get("coordinateTransformations", ())]
    steps += scale["level"].get("coordinateTransformations", ())
    return np.arange(count) * unit * math.prod(s["scale"][axis] for s in steps if "scale" in s)


def _coordinate(root: zarr.Array | zarr.Group, name: Any, in_seconds: bool) -> np.ndarray | None:
    stamps = root.get(str(name)) if isinstance(root, zarr.Group) else None
    if not isinstance(stamps, zarr.Array) or stamps.ndim != 1:
        return None
    units = "" if in_seconds else str(stamps.attrs.get("units", ""))
    values = np.asarray(stamps[:])
    if packing := Packing.of(stamps):
        values = replace(packing, dtype=np.dtype(float)).unpacked(values)
    if "since" not in units and not units.endswith(("seconds", "minutes", "hours", "days")):
        return values * _SECONDS.get(units, 1) if units else values
    import xarray as xr

    labels = xr.Dataset({"stamps": ("n", values, {"units": units})})
    return xr.decode_cf(labels, decode_timedelta=True)["stamps"].to_numpy()
