"""A look at a restoration before the whole of it is run."""

from typing import Unpack

from tvideo.api.keywords import PreviewOptions, public
from tvideo.display.contact_sheet import contact_sheet
from tvideo.errors import InputError
from tvideo.media.kernels import BlurSpec
from tvideo.options import Options
from tvideo.pipeline.footage import blur_or_search
from tvideo.pipeline.job import Path, Source, job_for
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.preview import write_preview
from tvideo.spelling import flag
from tvideo.storage.location import Location


@public
def preview(
    source: Source, sheet: Path, blur: BlurSpec = "auto", **options: Unpack[PreviewOptions]
) -> None:
    """Show what `restore` would do, as a short video or as a sheet of nearby options.

    Only a few stretches of a long video are read, so its length hardly matters.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    sheet : path
        The file to write. A video gets about three seconds of the most blurred part, before and
        after side by side, and the time that the whole job would take is printed. A .png gets a
        detailed crop, restored with nearby blur sizes and strengths.
    blur : str, path or array, default "auto"
        As for `restore`.

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or `sheet` exists without `overwrite`.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> video = np.random.default_rng(0).random((2, 32, 48, 3))
    >>> tvideo.preview(video, "peek.mp4", "disk:2", noise="1/255", quiet=True)
    >>> tvideo.info("peek.mp4")["width"]
    96
    """
    checked = Options.from_keywords(options)
    is_sheet = Location.of(sheet).suffix == ".png"
    if is_sheet and checked.model:
        raise InputError(f"A sheet varies the blur, which {flag('model')} ignores; give an .mp4.")
    file = SmallFile(sheet, checked.overwrite, source, blur, suffix=".png") if is_sheet else None
    with job_for(source, checked, reads_neighbours=True) as job:
        if file:
            file.write(contact_sheet(job, blur))
        else:
            write_preview(job, blur_or_search(job, blur), sheet)
