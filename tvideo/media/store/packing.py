"""Values packed by the CF conventions, as xarray writes them: stored * scale + offset."""

import base64
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zarr


@dataclass(frozen=True)
class Packing:
    """How stored numbers become values.

    Attributes
    ----------
    missing
        The stored numbers that stand for no value, and become NaN.
    unsigned
        Whether signed integers hold the bits of unsigned ones.
    """

    scale: float
    offset: float
    missing: tuple[float, ...]
    unsigned: bool
    dtype: np.dtype

    @classmethod
    def of(cls, array: zarr.Array) -> Self | None:
        """Return an array's packing, or None if the stored numbers are the values."""
        attrs: dict[str, Any] = array.attrs.asdict()
        stored, missing = np.dtype(array.dtype), missing_values(array)
        if not {"scale_factor", "add_offset"} & attrs.keys():
            # In plain pixels a fill value of 0 is black, and any integer may be a level.
            missing = tuple(value for value in missing if value != 0)
            if stored.kind != "f" or not missing:
                return None
        scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
        unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        fits_single = np.can_cast(stored, np.float32)
        dtype = np.dtype(np.float32 if fits_single else np.float64)
        return cls(_number(scale), _number(offset), missing, unsigned, dtype)

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        values = np.empty(stored.shape, self.dtype)
        step = max(1, 2**20 * len(stored) // stored.size)  # bounds the temporaries in float64
        for start in range(0, len(stored), step):
            part = slice(start, start + step)
            values[part] = numbers[part].astype(np.float64) * self.scale + self.offset
        for value in self.missing:
            values[stored == value] = np.nan
        return values


def _number(given: Any) -> float:
    return float(np.asarray(given).item())


def missing_values(array: zarr.Array) -> tuple[float, ...]:
    attrs: dict[str, Any] = array.attrs.asdict()
    fill = attrs.get("_FillValue")
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attrs:
        fill = array.fill_value  # xarray keeps it here in zarr format 2
    elif isinstance(fill, str):  # xarray spells a float as a string in format 3
        fill = np.frombuffer(base64.b64decode(fill), "<f8") if fill.endswith("=") else float(fill)
    given = (value for value in (fill, attrs.get("missing_value")) if value is not None)
    return tuple(float(n) for value in given for n in np.ravel(value) if np.isfinite(float(n)))
