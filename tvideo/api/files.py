"""Opening, saving and converting videos."""

from typing import TYPE_CHECKING, Any

from tvideo import media
from tvideo.api.job import Path, Source, job_for
from tvideo.methods.views import Converted
from tvideo.options import Options
from tvideo.runtime.memory import copy_cost

if TYPE_CHECKING:
    import xarray as xr


def open_video(
    source: Source,
    *,
    frames: slice | str | None = None,
    axes: str | None = None,
    chunks: tuple[int, int, int] | str | None = None,
    salvage: bool = False,
) -> "xr.DataArray":
    """A video file, picture, sequence, .npy file, store or URL as a lazy array.

    Its dimensions are (time, channel, y, x) and its type is the source's. The time coordinate and
    the attributes hold what `save_video` needs to write it again as it was.
    """
    options = Options.from_keywords({"frames": frames, "chunks": chunks})
    return media.to_xarray(
        media.open_source(source, frames=options.frames, axes=axes, salvage=salvage), options.chunks
    )


def save_video(video: Source, target: Path, **options: Any) -> None:
    """Write an array to a file or store, a few chunks at a time. The suffix picks the format."""
    convert(video, target, **options)


def convert(source: Source, target: Path, **options: Any) -> None:
    """Write a video again in another format, as ``tvideo convert`` does."""
    with job_for(source, Options.from_keywords(options)) as job:
        frames = job.video.frames
        with job.target(target, frames.dtype, "convert") as out:
            out.write(Converted(frames, out.sink.dtype), copy_cost(frames.shape[1]), "Writing")
