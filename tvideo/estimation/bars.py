"""Finding letterbox and pillarbox bars.

They were added after the blur, so their sharp edges would mislead its estimate, and would ring.
"""

import numpy as np

from tvideo.frames.base import Tile

_BLACK = 0.1  # the brightest black bar; limited-range black read as full range is 0.063
_TOLERANCE = 3 / 255
_RUN = 16  # pixels averaged along a line, to see through noise
_RINGING = 4  # pixels of a codec's error beside a bar
_WIDEST = 0.45  # the widest bar, as a fraction of the frame
_LINE_PIXELS = 256
# A shot has a bar if this fraction of its frames shows one. Its size is this percentile of theirs.
_LEAST_SEEN, _SIZE_PERCENTILE = 0.2, 20
# The rest were set by eye, and not fitted.
# Each row of a bar is flat over this share of its length, which falls by so much where it ends.
_LEAST_FLAT, _LEAST_DROP = 0.4, 0.2
_MOST_LIT = 0.1  # the share of the outermost row that may be brighter than black
_SHARP_STEP = 3  # a bar's edge is this many times as steep as the rows to either side
_WHOLE_STEP = 0.85  # a row that takes less of the step is half lit, and counts as bar
_FEWEST_ROWS = 8


def find_bars(luma: np.ndarray) -> np.ndarray:
    """Return the black bars' exact sizes at the top, bottom, left and right of a grey picture.

    NaN stands where the picture is too dark to tell.
    """
    return np.array([_black_bar(side) for side in (luma, luma[::-1], luma.T, luma.T[::-1])], float)


def picture_within(bars: np.ndarray, area: Tile) -> tuple[int, int, int, int]:
    """Return the top, bottom, left and right of the picture, from `find_bars` in `area`."""

    def usual(sizes: np.ndarray) -> int:
        seen = sizes[~np.isnan(sizes)]
        if len(seen) < _LEAST_SEEN * len(sizes):
            return 0
        return int(np.percentile(seen, _SIZE_PERCENTILE, method="lower"))

    top, bottom, left, right = map(usual, bars.T)
    return area[0].start + top, area[0].stop - bottom, area[1].start + left, area[1].stop - right


def inside_bars(plane: np.ndarray) -> np.ndarray:
    """Return a view of a grey picture well clear of flat bars of any brightness."""
    tolerance = min(_TOLERANCE, 0.03 * float(np.ptp(plane))) if plane.size else 0.0
    for _ in range(2):
        rows = int(_WIDEST * len(plane))
        ends = (_bar_end(side[:rows], tolerance) for side in (plane, plane[::-1]))
        top, bottom = (end and end + _RINGING for end in ends)
        plane = plane[top : len(plane) - bottom].T
    return plane


def _bar_end(lines: np.ndarray, tolerance: float) -> int:
    """Return a row just past the end of a bar, to within the codec's ringing; 0 for no bar.

    A bar's rows are at the first row's level, subtitles apart, and it ends abruptly.
    """
    rows, runs = len(lines), lines.shape[1] // _RUN
    if rows < 2 * _RINGING or not runs:
        return 0
    means = lines[:, : runs * _RUN].reshape(rows, runs, _RUN).mean(axis=2)
    away = np.abs(means - np.median(means[0]))
    flat = (away < tolerance + 4 * min(np.median(away[0]), tolerance / 2)).mean(axis=1)
    could_be_bar = np.minimum.accumulate(flat) > _LEAST_FLAT
    drops = (flat[:-3] - flat[3:]) * could_be_bar[:-3]
    return int(drops.argmax()) + 3 if drops.max() > _LEAST_DROP else 0


def _black_bar(luma: np.ndarray) -> float:
    """Return the height of the bar at the top, if it is black and ends in a sharp step."""
    height, width = luma.shape
    lines = luma[: int(_WIDEST * height), :: max(width // _LINE_PIXELS, 1)]
    if len(lines) < _FEWEST_ROWS or np.mean(np.abs(lines[0]) > _BLACK) > _MOST_LIT:
        return 0
    end = _bar_end(lines, _TOLERANCE)

    def change(start: int, stop: int) -> float:
        # A percentile sees through subtitles in the bar, and through bars on the other two sides.
        return float(np.percentile(np.abs(lines[stop] - lines[start]), 80))

    near = range(max(end - 2, 1), min(end + _RINGING, len(lines) - 3))
    edge = max(near, key=lambda row: change(row - 1, row), default=0)
    if not end or not edge:
        return np.nan
    step = change(edge - 1, edge + 1)
    beside = max(change(edge + 1, edge + 3), change(0, max(edge - 2, 0)), _TOLERANCE)
    if step < _SHARP_STEP * beside:
        return np.nan  # a blurred edge belongs to the scene
    return edge + int(change(edge - 1, edge) < _WHOLE_STEP * step)
