"""Black bars were added after the blur. Their sharp edges would ring, so they are left out."""

from functools import partial

import dask
import numpy as np

from tvideo.estimation.sampling import spread_over
from tvideo.frames.base import Frames, Tile
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_float

_BLACK = 0.1  # limited-range black that was taken for full range is 0.063
_LIT = 10 / 255
_WIDEST = 0.45
_SAMPLES = 5
_LINE_PIXELS = 256


def picture_area(frames: Frames, colours: int) -> Tile:
    """The frame without the bars that all sampled frames have."""
    height, width = frames.shape[2:]

    def bars_in(numbers: list[int]) -> np.ndarray:
        blocks = [frames.blocks(slice(n, n + 1), [frames.whole_frame])[0] for n in numbers]
        return np.array(dask.compute(*(on_blocks(partial(find_bars, colours), b) for b in blocks)))

    first, *others = spread_over(frames, 8, _SAMPLES)
    found = bars_in([first])
    if found.any() and others:  # most footage is cleared by one frame, and seeking is dear
        found = np.concatenate([found, bars_in(others)])
    top, bottom, left, right = np.nan_to_num(np.fmin.reduce(found)).astype(int).tolist()
    return slice(top, height - bottom), slice(left, width - right)


def find_bars(colours: int, block: np.ndarray) -> list[float]:
    """Top, bottom, left and right; NaN where the frame is too dark to tell."""
    frame = block[0, :colours]
    sides = frame, frame[:, ::-1], frame.transpose(0, 2, 1), frame.transpose(0, 2, 1)[:, ::-1]
    return [_bar_height(side) for side in sides]


def _bar_height(frame: np.ndarray) -> float:
    height, width = frame.shape[1:]
    some = frame[:, : int(_WIDEST * height), :: max(width // _LINE_PIXELS, 1)]
    if some.shape[1] < 8 or np.percentile(np.abs(to_float(some[:, 0]).mean(0)), 90) > _BLACK:
        return 0
    lines = to_float(some).mean(0)
    # A percentile sees through subtitles in the bar, and through bars on the other two sides.
    light = np.percentile(np.abs(lines - np.median(lines[0])), 80, axis=1)
    lit = np.flatnonzero(light[:-3] > max(_LIT, 3 * light[0]))
    if not len(lit):
        return np.nan

    def change(start: int, stop: int) -> float:
        return float(np.percentile(np.abs(lines[stop] - lines[start]), 80))

    # A codec's error may light a row or two before the step, and one row may be half lit.
    near = range(max(int(lit[0]), 1), min(int(lit[0]) + 3, len(lines) - 3))
    edge = max(near, key=lambda row: change(row - 1, row), default=0)
    step = change(edge - 1, edge + 1)
    if not edge or step < 3 * max(change(edge + 1, edge + 3), light[max(edge - 2, 0)]):
        return np.nan  # a blurred edge belongs to the scene
    return edge + int(change(edge - 1, edge) < 0.85 * step)
