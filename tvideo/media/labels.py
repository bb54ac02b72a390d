"""The coordinates and attributes that come with a store or a labelled array.

They are held as they are stored, encoded by the CF conventions, so that copying changes no value.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tvideo.frames.base import Shape

if TYPE_CHECKING:
    import xarray as xr  # slow to import

DIMS = ("time", "channel", "y", "x")
LARGEST_LABEL_BYTES = 64e6  # labels are held in memory
_TAKEN_NAMES = ("video", "time", "extras", "zarr.json")
_OWN_ATTRIBUTES = ("fps", "frame_rate", "coordinates", "_ARRAY_DIMENSIONS")
# These describe stored numbers, and would be false of unpacked or restored ones.
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
_OME = ("multiscales", "ome", "omero", "bioformats2raw.layout")


@dataclass(frozen=True)
class Label:
    """A coordinate, or another small variable along some of a video's dimensions."""

    dims: tuple[Any, ...]
    values: np.ndarray
    attrs: dict[str, Any]
    is_coordinate: bool = True

    @property
    def is_dates(self) -> bool:
        return " since " in str(self.attrs.get("units"))

    @property
    def is_count(self) -> bool:
        """Whether the label only numbers the positions along a dimension."""
        return not self.attrs and np.array_equal(self.values, np.arange(self.values.size))


@dataclass(frozen=True, eq=False)
class Labels:
    """All that a source says about its pixels, beyond what `VideoInfo` holds.

    Attributes
    ----------
    attrs, group_attrs
        The attributes of the pixels' array, and of the group around it.
    times, shape
        Those of the video that `variables` describe.
    lost
        The names of what could not be taken along.
    """

    variables: dict[str, Label] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    group_attrs: dict[str, Any] = field(default_factory=dict)
    times: np.ndarray = field(default_factory=lambda: np.zeros(0))
    shape: Shape = (0, 0, 0, 0)
    lost: list[str] = field(default_factory=list)

    def add(self, name: str, label: Label, dims: Mapping[Any, str | None]) -> None:
        """Add a variable. `dims` maps the source's dimensions to their names in a video."""
        kept = tuple(dims[dim] for dim in label.dims if dims[dim])
        values = label.values[*(slice(None) if dims[dim] else 0 for dim in label.dims), ...]
        if values.dtype.kind in "OSU":
            values = values.astype(np.dtypes.StringDType())
        if kept == DIMS[:1] and not label.attrs and np.array_equal(values, self.times):
            return
        if name in _TAKEN_NAMES or (name in DIMS and kept != (name,)):
            name = f"source_{name}"
        attrs = self._plain(label.attrs, f" of {name}")
        self.variables[name] = replace(label, dims=kept, values=values, attrs=attrs)

    def add_attributes(self, of_pixels: Mapping[Any, Any], of_group: Mapping[Any, Any]) -> None:
        """Take the attributes that are not tvideo's own, and stay true of a result."""
        for given, kept in ((of_pixels, self.attrs), (of_group, self.group_attrs)):
            for key, value in self._plain(given).items():
                if key in (*_RANGES, *_OME):
                    self.lost.append("OME-Zarr metadata" if key in _OME else f"attribute {key}")
                elif not (key in (*_OWN_ATTRIBUTES, *_PACKING) or key.startswith("tvideo")):
                    kept[key] = value

    def _plain(self, attrs: Mapping[Any, Any], owner: str = "") -> dict[str, Any]:
        plain = {}
        for key, value in attrs.items():
            try:
                plain[str(key)] = json.loads(json.dumps(value, default=lambda v: v.tolist()))
            except (TypeError, ValueError, AttributeError):
                self.lost.append(f"attribute {key}{owner}")
        return plain

    def fitted(self, times: np.ndarray, shape: Shape) -> Self:
        """Return the labels of a result that has some of the frames, and perhaps another size."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        changed = {dim for n, dim in enumerate(DIMS[1:], 1) if shape[n] != self.shape[n]}
        if self.variables and not np.array_equal(self.times[rows], times):
            changed.add(DIMS[0])
        variables, lost = {}, list(self.lost)
        for name, label in self.variables.items():
            if changed.intersection(label.dims):
                lost.append(f"coordinate {name}")
                continue
            index = (rows if dim == DIMS[0] else slice(None) for dim in label.dims)
            variables[name] = replace(label, values=label.values[*index, ...])
        return replace(self, variables=variables, times=times, shape=shape, lost=lost)

    def names(self) -> list[str]:
        """List what a target that holds no labels would lose."""
        told = {name: label for name, label in self.variables.items() if not label.is_count}
        parts = {
            "dates": [name.removeprefix("source_") for name in told if told[name].is_dates],
            "coordinates": [name for name in told if not told[name].is_dates],
            "attributes": [*self.attrs, *self.group_attrs],
        }
        return [*(f"{kind} ({', '.join(n)})" for kind, n in parts.items() if n), *self.lost]

    def pixel_attributes(self) -> dict[str, Any]:
        """Return the attributes for a store's pixels, which tell xarray of their coordinates."""
        named = [n for n, label in self.variables.items() if label.is_coordinate and n not in DIMS]
        return self.attrs | ({"coordinates": " ".join(named)} if named else {})

    def decoded(self) -> dict[str, "xr.Variable"]:
        """Return the variables as xarray shows them, or as they are stored where it cannot."""
        import xarray as xr

        found = {}
        for name, label in self.variables.items():
            found[name] = xr.Variable(label.dims, label.values, label.attrs)
            with suppress(ValueError, OverflowError):  # such as a calendar that needs cftime
                stored = xr.Dataset({"label": found[name]})
                found[name] = xr.decode_cf(stored).variables["label"].load()
        return found


def encoded(dims: tuple[Any, ...], values: np.ndarray, attrs: Mapping[Any, Any]) -> Label:
    """Return a coordinate whose dates or durations, if it has any, are numbers with units."""
    if values.dtype.kind in "mMO":
        import xarray as xr

        variable = xr.Variable(dims, values, attrs)
        for coder in (xr.coders.CFDatetimeCoder(), xr.coders.CFTimedeltaCoder()):
            variable = coder.encode(variable)
        values, attrs = variable.values, variable.attrs
    return Label(dims, values, dict(attrs))


def labels_of(
    array: "xr.DataArray", dims: Mapping[Any, str | None], times: np.ndarray, shape: Shape
) -> Labels:
    """Return the coordinates and attributes of a labelled array."""
    labels = Labels(times=times, shape=shape)
    labels.add_attributes(array.attrs, {})
    for name, each in array.coords.items():
        with suppress(ValueError, TypeError):
            if each.nbytes <= LARGEST_LABEL_BYTES and "/" not in str(name):
                labels.add(str(name), encoded(each.dims, each.to_numpy(), each.attrs), dims)
                continue
        labels.lost.append(f"coordinate {name}")
    return labels
