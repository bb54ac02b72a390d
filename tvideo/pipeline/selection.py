"""The frames and the pixels of a video that the options ask for."""

import numpy as np

from tvideo.errors import InputError
from tvideo.frames.base import Shape, Tile, widened
from tvideo.media import Video
from tvideo.media.stored import select
from tvideo.options import Options
from tvideo.spelling import flag

# Frames to each side of a range that are analysed with it: more than the shutter's window and the
# stages' halos. They start on the grid that the whole job's windows lie on.
CONTEXT, _GRID = 32, 8
_ROUNDING = 0.00051  # the tolerance on times, which are shown and often stored in milliseconds
# A region's stages see a margin around it: this fraction of the frame, or at least so many pixels.
_LEAST_MARGIN, _MARGIN_SHARE = 48, 0.06


def span_of(video: Video, options: Options, at: float | None = None) -> slice:
    """Return the frames that the options select, or else the one that is shown `at` a time."""
    count, times = video.frames.shape[0], video.times - video.info.origin
    duration = video.end - video.info.origin
    for name, time in (("at", at), ("start", options.start)):
        if time is not None and time >= duration:
            raise InputError(
                f"{flag(name, format(time, 'g'))} is past the end; the video lasts "
                f"{duration:.3f} seconds."
            )
    if at is not None:
        number = max(int(np.searchsorted(times, at + _ROUNDING)) - 1, 0)
        return slice(number, number + 1)
    if options.frames is not None:
        select(video, options.frames)  # refuses an empty range
        return slice(*options.frames.indices(count)[:2])
    start, stop = (
        int(np.searchsorted(times, time - _ROUNDING)) if time is not None else otherwise
        for time, otherwise in ((options.start, 0), (options.end, count))
    )
    if start >= stop:
        raise InputError(
            f"No frame begins between {flag('start')} and {flag('end')}; the nearest begins at "
            f"{times[min(start, count - 1)]:.3f} seconds."
        )
    return slice(start, stop)


def with_context(span: slice, count: int) -> slice:
    """Return a range of a video's `count` frames with the neighbours that its result depends on."""
    wide = widened(span, CONTEXT, count)
    return slice(wide.start // _GRID * _GRID, wide.stop)


def region_of(options: Options, shape: Shape) -> Tile | None:
    """Return the rows and columns of the region that the options give, if they give one."""
    if options.region is None:
        return None
    (x, y, width, height), (rows, columns) = options.region, shape[2:]
    if x + width > columns or y + height > rows:
        raise InputError(
            f"{flag('region', ','.join(map(str, options.region)))} reaches outside the frame; give "
            f"X,Y,WIDTH,HEIGHT within {columns} x {rows} pixels."
        )
    return slice(y, y + height), slice(x, x + width)


def working_area(options: Options, shape: Shape) -> Tile:
    """Return the whole frame, or the region with a margin, on even rows and columns."""
    region = region_of(options, shape) or (slice(0, shape[2]), slice(0, shape[3]))
    margin = max(_LEAST_MARGIN, round(_MARGIN_SHARE * max(shape[2:])))
    y, x = (
        slice(max(part.start - margin, 0) // 2 * 2, min((part.stop + margin) // 2 * 2, length))
        for part, length in zip(region, shape[2:], strict=True)
    )
    return y, x
