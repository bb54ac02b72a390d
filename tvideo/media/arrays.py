"""Videos to and from NumPy, Dask and xarray."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed, delayed

from tvideo.errors import InputError
from tvideo.frames.base import Frames, ReadableFrames, Tile
from tvideo.frames.blocks import as_block
from tvideo.frames.derived import range_of
from tvideo.media.axes import are_separate, canonical_names, layout_of, rearranged
from tvideo.media.labels import DIMS, labels_of
from tvideo.media.limits import check_shape, checked, depth_of, pixel_type
from tvideo.media.video import Video, VideoInfo, nearest_rate, regular_times
from tvideo.options import Chunks

if TYPE_CHECKING:
    import xarray as xr  # slow to import, and workers have no use for it

_NAME = "The array"
_CHUNK_BYTES = 100e6


@dataclass(eq=False)
class _GivenFrames(Frames):
    array: Any

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.array.shape, pixel_type(self.array.dtype, _NAME)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        return [self._block(span, y, x) for y, x in tiles]

    def _block(self, span: slice, y: slice, x: slice) -> Delayed:
        part, corner = self.array[span, :, y, x], (span.start, 0, y.start, x.start)
        if isinstance(part, np.ndarray):
            return as_block(checked(part, corner, _NAME))
        return delayed(checked, name="check", pure=True)(as_block(part), corner, _NAME)


def as_labelled(source: object) -> "xr.DataArray | None":
    """Return `source` if it is a DataArray, and otherwise None, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return source if xarray and isinstance(source, xarray.DataArray) else None


def from_array(array: Any, axes: str | None) -> Video:
    labelled = as_labelled(array)
    pixels = array if labelled is None else labelled.data
    if not isinstance(pixels, da.Array):
        pixels = np.asarray(pixels)
    elif any(math.isnan(size) for size in pixels.shape):
        raise InputError("The Dask array's shape is unknown; call compute_chunk_sizes() first.")
    layout = layout_of(pixels.shape, axes, None if labelled is None else labelled.dims)
    if 0 in pixels.shape:
        raise InputError(f"{_NAME} is empty; give a source with at least one pixel.")
    frames = _GivenFrames(rearranged(pixels, layout))
    check_shape(frames.shape, _NAME)
    if labelled is None:
        info, times = interpret({}, None, frames, VideoInfo(axes=layout))
        return Video(frames, times, info, None)
    name = labelled.dims[layout.index("t")] if "t" in layout else "time"
    stamps = np.atleast_1d(labelled[name].values) if name in labelled.coords else None
    plain = VideoInfo(axes=layout, separate_channels=are_separate(layout, labelled.dims))
    info, times = interpret(labelled.attrs, stamps, frames, plain)
    labels = labels_of(labelled, canonical_names(layout, labelled.dims), times, frames.shape)
    return Video(frames, times, info, None, labels)


def interpret(
    attrs: Mapping[Any, Any], stamps: np.ndarray | None, frames: Frames, plain: VideoInfo
) -> tuple[VideoInfo, np.ndarray]:
    """Return the info and times in an array's labels, which the user may have sliced."""
    count, channels = frames.shape[:2]
    ours = isinstance(attrs.get("tvideo"), Mapping)
    if ours:
        info = VideoInfo.from_json(attrs["tvideo"])
        info = replace(info, has_alpha=info.has_alpha and channels in (2, 4))
    else:
        info = replace(plain, depth=depth_of(frames.dtype))
        rate = attrs.get("fps", attrs.get("frame_rate"))
        if isinstance(rate, int | float | np.number) and 0 < rate < math.inf:
            info = replace(info, rate=nearest_rate(float(rate)))
    times = _seconds(stamps)
    if times is None or len(times) != count:
        return replace(info, timeline=None), regular_times(count, info.rate)
    if count > 1 and (not ours or np.diff(times).min() * info.rate > 1.5):
        info = replace(info, rate=nearest_rate((count - 1) / float(times[-1] - times[0])))
    return (info if ours else replace(info, origin=float(times[0]))), times


def _seconds(stamps: np.ndarray | None) -> np.ndarray | None:
    """Return time labels as seconds, or None if they are frame numbers or do not rise."""
    if stamps is None or stamps.dtype.kind not in "fmM":
        return None
    if stamps.dtype.kind != "f":
        stamps = (stamps - stamps[0]) / np.timedelta64(1, "s")
    rising = np.isfinite(stamps).all() and (np.diff(stamps) > 0).all()
    return stamps.astype(np.float64) if rising else None


def attributes(info: VideoInfo) -> dict[str, Any]:
    return {"fps": float(info.rate), "tvideo": info.to_json()}


def to_xarray(video: Video, chunks: Chunks | None = None) -> "xr.DataArray":
    """Return the video as a lazy array of (time, channel, y, x), with its info in `attrs`."""
    import xarray as xr

    frames = video.frames
    count, channels, height, width = frames.shape
    if chunks is None:
        frame_bytes = channels * height * width * frames.dtype.itemsize
        chunks = (int(np.clip(_CHUNK_BYTES // frame_bytes, 1, 256)), height, width)
    whole, span = range_of(frames)
    if isinstance(whole, ReadableFrames):
        # This graph is one layer whose tasks are listed only when it is computed.
        pixels = da.from_array(
            _Indexable(whole, span.start, frames.shape, frames.dtype),
            (chunks[0], channels, *chunks[1:]),
            name=f"read-{tokenize(whole, span.start, count, chunks)}",
            meta=np.empty((0,) * 4, frames.dtype),
            asarray=False,
            fancy=False,
        )
    else:
        pixels = frames.to_dask(chunks)
    labels = video.labels.fitted(video.times, frames.shape)
    coordinates = {"time": video.times, **labels.decoded()}
    return xr.DataArray(pixels, coordinates, DIMS, "video", labels.attrs | attributes(video.info))


@dataclass(frozen=True)
class _Indexable:
    """Readable frames that Dask can index with slices and integers."""

    frames: ReadableFrames
    first: int
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim = 4

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (4 - len(key)))
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        if any(pick.size == 0 for pick in picks):
            return np.empty([pick.size for pick in picks if pick.ndim], self.dtype)
        t, _, y, x = (slice(int(pick.min()), int(pick.max()) + 1) for pick in picks)
        block = self.frames.read(slice(self.first + t.start, self.first + t.stop), (y, x))
        t_in, _, y_in, x_in = (
            slice(None, None, k.step) if isinstance(k, slice) else 0 for k in key
        )
        return block[t_in, key[1], y_in, x_in]
