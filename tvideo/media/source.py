"""Opening whatever the user names as a `Video`."""

import os
from dataclasses import replace
from typing import Any

from tvideo.errors import InputError
from tvideo.media.arrays import from_array
from tvideo.media.movie.pipe import is_pipe, spooled_input
from tvideo.media.movie.read import open_movie
from tvideo.media.npy import open_npy
from tvideo.media.pictures.read import is_pattern, open_picture, open_sequence
from tvideo.media.stored import select
from tvideo.media.video import Video
from tvideo.media.workspace import whole_copy
from tvideo.storage.failures import reading
from tvideo.storage.location import Location


def open_source(
    source: Any, *, frames: slice | None = None, axes: str | None = None, salvage: bool = False
) -> Video:
    """Open a path, glob, folder, URL or array, without reading its pixels.

    Parameters
    ----------
    frames
        The run of frames to keep. Their timestamps stay the source's.
    axes
        The layout of a bare array, .npy, TIFF or foreign zarr array, such as "tcyx".
    salvage
        Keep the readable frames of a damaged or cut-off video file, and warn of what was lost.
    """
    if is_pipe(source):
        source = spooled_input()
    if isinstance(source, str | os.PathLike):
        location = whole_copy(Location.of(source))
        with reading(location):
            video = _open(location, axes, salvage)
        video = replace(video, info=replace(video.info, source=location.text))
    elif hasattr(source, "shape") and hasattr(source, "dtype"):
        video = from_array(source, axes)
    else:
        raise InputError(
            f"A {type(source).__name__} is no video; give a path, a URL, or a NumPy array, "
            "Dask array or xarray.DataArray."
        )
    return select(video, frames)


def _open(location: Location, axes: str | None, salvage: bool) -> Video:
    if location.is_folder():
        if not any((location / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
            return open_sequence(location)
        from tvideo.media.store.read import open_store  # zarr is slow to import

        return open_store(location, axes)
    if is_pattern(location) and not location.exists():
        return open_sequence(location)
    if location.size() == 0:
        raise InputError(f"{location} is empty; copy or export it again.")
    if location.suffix == ".npy":
        return open_npy(location, axes)
    return open_picture(location, axes, salvage) or open_movie(location, salvage)
