"""Opening, saving and converting videos."""

from typing import TYPE_CHECKING, Unpack

from tvideo import media
from tvideo.api.keywords import ConvertOptions, public
from tvideo.frames.stage import Convert
from tvideo.media.stored import select
from tvideo.options import Options
from tvideo.pipeline.job import Path, Source, job_for, skips
from tvideo.pipeline.selection import span_of

if TYPE_CHECKING:
    import xarray as xr


@public
def open_video(
    source: Source,
    *,
    frames: slice | str | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
    axes: str | None = None,
    chunks: tuple[int, int, int] | str | None = None,
    salvage: bool = False,
) -> "xr.DataArray":
    """Open a video as a lazy array.

    Parameters
    ----------
    source : path, URL or array
        A video file, picture, sequence of pictures, .npy file or store, or an array.

    Returns
    -------
    xarray.DataArray
        Of dimensions (time, channel, y, x), in the source's type. The time coordinate and the
        attributes hold what `save_video` needs to write it again as it was.

    Raises
    ------
    InputError
        If an argument is wrong or the video cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> np.save("clip.npy", np.zeros((10, 48, 64, 3), np.uint8))
    >>> dict(tvideo.open_video("clip.npy", frames="2:6").sizes)
    {'time': 4, 'channel': 3, 'y': 48, 'x': 64}
    """
    selection = {"frames": frames, "start": start, "end": end}
    options = Options.from_keywords({**selection, "chunks": chunks, "salvage": salvage})
    video = media.open_source(source, axes=axes, salvage=options.salvage)
    return media.to_xarray(select(video, span_of(video, options)), options.chunks)


@public
def save_video(video: Source, target: Path, **options: Unpack[ConvertOptions]) -> None:
    """Write an array to a file or store, a few chunks at a time.

    Parameters
    ----------
    video : array
        A NumPy or Dask array, or an `xarray.DataArray`.
    target : path or URL
        The file, folder or store to write. Its suffix picks the format.

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or the target exists without
        `overwrite`.
    TVideoError
        If the work fails on the way.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> video = np.random.default_rng(0).random((4, 32, 48, 3))
    >>> tvideo.save_video(video, "clip.zarr")
    >>> tvideo.info("clip.zarr")["frames"]
    4
    """
    _write(video, target, Options.from_keywords(options))


@public
def convert(source: Source, target: Path, **options: Unpack[ConvertOptions]) -> None:
    """Write a video again in another format, as ``tvideo convert`` does.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    target : path or URL
        The file, folder or store to write. Its suffix picks the format.

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or the target exists without
        `overwrite`.
    TVideoError
        If the work fails on the way.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> np.save("clip.npy", np.zeros((10, 48, 64, 3), np.uint8))
    >>> tvideo.convert("clip.npy", "start.mkv", frames=":5", codec="ffv1")
    >>> tvideo.info("start.mkv")["frames"]
    5
    """
    _write(source, target, Options.from_keywords(options))


def _write(source: Source, target: Path, options: Options) -> None:
    if skips(source, target, options):
        return
    with job_for(source, options) as job:
        frames = job.video.frames
        with job.target(target, frames.dtype, "convert") as out:
            out.write(Convert(out.sink.dtype)(frames), "Writing")
