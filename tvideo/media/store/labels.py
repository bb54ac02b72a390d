"""Reading and writing the arrays and attributes that stand beside a store's pixels."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from tvideo.frames.base import Shape
from tvideo.media.labels import DIMS, LARGEST_LABEL_BYTES, Label, Labels, encoded
from tvideo.media.store.layout import PIXELS, TIMES, VERSION_KEY
from tvideo.media.store.packing import missing_values

_CHUNK_VALUES = 2**20
_SAME_SECONDS = 1e-6
_UNREADABLE = (ValueError, TypeError, LookupError, RuntimeError, PermissionError)


def dimension_names(array: zarr.Array) -> list[Any] | None:
    """Return the names of an array's dimensions, from either version of zarr."""
    names: Any = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS")
    return list(names) if names else None


def read_labels(
    pixels: zarr.Array,
    group: zarr.Array | zarr.Group,
    dims: Mapping[Any, str | None],
    times: np.ndarray,
    shape: Shape,
) -> Labels:
    """Return the labels of `pixels`. `dims` says what its dimensions are called in a video."""
    labels, is_group = Labels(times=times, shape=shape), isinstance(group, zarr.Group)
    labels.add_attributes(pixels.attrs, group.attrs if is_group else {})
    if not isinstance(group, zarr.Group) or not dims:
        return labels
    sizes = dict(zip(dims, pixels.shape, strict=False))
    listed = f"{pixels.attrs.get('coordinates', '')} {group.attrs.get('coordinates', '')}"
    coordinates = {*map(str, dims), *listed.split()}
    own = {PIXELS, TIMES} if VERSION_KEY in group.attrs else {pixels.basename}
    for name in sorted((coordinates | _array_names(group)) - own):
        with suppress(*_UNREADABLE):
            if not isinstance(array := group.get(name), zarr.Array):
                continue
            along = tuple(dimension_names(array) or ())
            fits = tuple(map(sizes.get, along)) == array.shape and len(along) < max(len(dims), 3)
            if fits and array.nbytes <= LARGEST_LABEL_BYTES:
                label = replace(_read(array, along), is_coordinate=name in coordinates)
                labels.add(name, label, dims)
                continue
        # Otherwise the user chose this array from among the others, and expects to lose them.
        if pixels.path or name in coordinates:
            labels.lost.append(f"variable {name}")
    return labels


def _array_names(group: zarr.Group) -> set[str]:
    with warnings.catch_warnings(), suppress(*_UNREADABLE):
        warnings.filterwarnings("ignore", "Object at ")  # a stray file
        return set(group.array_keys())
    return set()


def _read(array: zarr.Array, dims: tuple[Any, ...]) -> Label:
    values, attrs = np.asarray(array[...]), array.attrs.asdict()
    attrs = {k: v for k, v in attrs.items() if k not in ("_ARRAY_DIMENSIONS", "_FillValue")}
    # Each version of zarr spells a fill value in its own way; this spelling is the same in both.
    if values.dtype.kind in "iuf" and (missing := missing_values(array)):
        attrs["missing_value"] = np.array(missing).astype(values.dtype).squeeze().tolist()
    return encoded(dims, values, attrs)


def write_labels(group: zarr.Group, labels: Labels) -> None:
    """Write the time of each frame, and the variables of `labels`."""
    seconds = Label(DIMS[:1], labels.times, _epoch(labels))
    for name, label in {TIMES: seconds, **labels.variables}.items():
        values = label.values
        group.create_array(
            name,
            shape=values.shape,
            dtype=values.dtype,
            chunks=tuple(min(size, _CHUNK_VALUES) for size in values.shape),
            compressors=[Crc32cCodec()],
            fill_value=math.nan if values.dtype.kind == "f" else None,
            dimension_names=label.dims,
            attributes=label.attrs,
            config={"write_empty_chunks": True},
            overwrite=True,
        )[...] = values


def _epoch(labels: Labels) -> dict[str, Any]:
    """Return the attributes that make xarray show the seconds as dates, if the source had them."""
    dated = {n: v for n, v in labels.variables.items() if v.is_dates and v.dims == DIMS[:1]}
    for variable in replace(labels, variables=dated).decoded().values() if dated else ():
        if (dates := variable.values).dtype.kind == "M":
            starts = dates - np.rint(labels.times * 1e9).astype("m8[ns]")
            if (np.abs(starts - starts[0]) / np.timedelta64(1, "s") < _SAME_SECONDS).all():
                return {"units": f"seconds since {starts[0]}", "calendar": "proleptic_gregorian"}
    return {}
