"""Whether a source's values survive a target that holds only 0 to 1, as RGB or grey."""

import warnings

import numpy as np

from tvideo.errors import InputError, TVideoWarning
from tvideo.frames.pixels import to_float
from tvideo.media.video import Video, off_scale

_ROUNDS_TO_BLACK = 1 / 510  # half a level of 8 bits
_MOSTLY_CLIPPED = 0.9  # a picture is flat if this fraction of its non-zero values is off the scale
_REMEDY = "write a .tif, .npy or .zarr, or scale the values to 0 to 1 first"


def check_levels(video: Video, target: str, remedy: str = _REMEDY) -> None:
    """Refuse to write a flat white or black picture, and warn of clipped highlights.

    Only floats, signed integers and integers of over 16 bits are checked, at the centre of the
    middle frame.
    """
    if (video.info.depth or 32) <= 16 and video.frames.dtype.kind != "i":
        return
    stored = video.sample()
    values, span = to_float(stored), f"{stored.min():.4g} to {stored.max():.4g}"
    outside = np.count_nonzero(off_scale(values))
    is_black = (
        stored.dtype.kind != "f" and stored.itemsize > 2 and 0 < values.max() < _ROUNDS_TO_BLACK
    )
    if is_black or outside > _MOSTLY_CLIPPED * np.count_nonzero(values):
        scale = "0 to 1" if stored.dtype.kind == "f" else f"the whole range of {stored.dtype}"
        raise InputError(
            f"{target} shows {scale}, so the source's values of {span} would be a flat picture; "
            f"{remedy}."
        )
    if outside or (stored.dtype.kind == "i" and stored.min() < 0):
        message = f"{target} clips the source's values of {span}; to keep them, {remedy}."
        warnings.warn(message, TVideoWarning, stacklevel=2)


def check_video_target(video: Video, target: str) -> None:
    if video.info.is_cmyk:
        raise InputError(f"{target} cannot hold CMYK; convert the source to .png first.")
    check_levels(video, target)
