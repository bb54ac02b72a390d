"""Optical flow between frames, and the warps and smears that are computed from it.

A flow has shape (y, x, 2), with the x component first. It gives the displacement from each pixel of
one frame to its position in another, in pixels of the flow's own grid.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from tvideo.blur.smear import Smear

_SMALLEST_SIDE = 32  # OpenCV's DIS flow crashes the process on some frames with a side under 16
_LONGEST_SIDE = 32_766  # the limit of cv2.remap, which DIS also uses
_CUBIC_RADIUS = 3
_LOBES = 3

FlowBetween = Callable[[int, int], np.ndarray]
"""A function from the numbers of two consecutive frames to the flow from one to the other."""


class Intervals(NamedTuple):
    """The time from a frame to the previous and to the next one, in frame periods.

    Each is None if that frame is of another shot or does not exist, and NaN if it shows the same
    scene at an unknown time.
    """

    before: float | None
    after: float | None


def flow_between(
    luma: Callable[[int], np.ndarray], *, quick: bool = False, cached: int = 24
) -> FlowBetween:
    """Return a function that gives the flow between two numbered frames, and caches so many."""
    return lru_cache(cached)(lambda a, b: optical_flow(luma(a), luma(b), quick=quick))


def optical_flow(first: np.ndarray, second: np.ndarray, *, quick: bool = False) -> np.ndarray:
    """Return the flow from `first` to `second`, which are grey on the pixel scale, at their size.

    A `quick` flow takes a fifth of the time, and follows the outlines of things less well.
    """
    height, width = first.shape
    if max(height, width) > _LONGEST_SIDE:
        shape = min(height, _LONGEST_SIDE), min(width, _LONGEST_SIDE)
        shrunk = (cv2.resize(each, shape[::-1]) for each in (first, second))
        return resized_flow(optical_flow(*shrunk, quick=quick), first.shape)
    padding = [(0, max(_SMALLEST_SIDE - side, 0)) for side in first.shape]
    # Normalising brightness and contrast makes the flow work in fades and dark scenes.
    pair = []
    for picture in (first, second):
        mean, deviation = (value.item() for value in cv2.meanStdDev(picture))
        levels = 128 + (picture - mean) * (48 / max(deviation, 0.01))
        pair.append(np.pad(levels.clip(0, 255).astype(np.uint8), padding, "edge"))
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    solver.setFinestScale(0)
    solver.setGradientDescentIterations(12)
    if quick:
        solver.setPatchStride(6)
        solver.setVariationalRefinementIterations(0)
    flow = solver.calc(pair[0], pair[1], None)  # type: ignore[call-overload]
    return np.ascontiguousarray(flow[:height, :width])


def resized(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the picture shrunk by averaging, or enlarged by cubic interpolation."""
    if picture.shape[:2] == shape[:2]:
        return picture
    how = cv2.INTER_AREA if shape[0] < len(picture) else cv2.INTER_CUBIC
    return cv2.resize(picture, (shape[1], shape[0]), interpolation=how)


def band_limited(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a plane shrunk by a Lanczos filter, which keeps more fine detail than `resized`."""
    if plane.shape[1] <= shape[1]:
        return resized(plane, shape)
    if plane.shape[1] >= 4 * shape[1]:  # averaging is quicker, and loses only what is too fine
        plane = resized(plane, (2 * shape[0], 2 * shape[1]))
    ratio = plane.shape[1] / shape[1]
    offsets = np.arange(-int(_LOBES * ratio), int(_LOBES * ratio) + 1) / ratio
    taps = np.sinc(offsets) * np.sinc(offsets / _LOBES)
    smooth = cv2.sepFilter2D(plane, -1, taps / taps.sum(), taps / taps.sum())
    return cv2.resize(smooth, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def halved(plane: np.ndarray) -> np.ndarray:
    """Return the mean of each 2 x 2 block of pixels. An odd last row or column is dropped."""
    rows, columns = plane.shape[0] // 2, plane.shape[1] // 2
    return cv2.resize(plane[: 2 * rows, : 2 * columns], (columns, rows), None, 0, 0, cv2.INTER_AREA)


def resized_flow(flow: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flow resampled to another grid, with its displacements rescaled to match."""
    scale = np.diag([shape[1] / flow.shape[1], shape[0] / flow.shape[0]])
    return cv2.resize(cv2.transform(flow, scale), (shape[1], shape[0]))


def destinations(flow: np.ndarray) -> np.ndarray:
    """Return the coordinates to which a flow points."""
    return _coordinates(*flow.shape[:2]) + flow


def sampled(
    picture: np.ndarray, places: np.ndarray, interpolation: int = cv2.INTER_LINEAR
) -> np.ndarray:
    """Sample the picture at (x, y) coordinates, repeating its edge pixels outside it."""
    if max(*picture.shape[:2], *places.shape[:2]) <= _LONGEST_SIDE:
        return cv2.remap(picture, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE)
    # The size exceeds OpenCV's limit, so each half of the places is sampled from a crop.
    axis, halves = int(places.shape[1] > places.shape[0]), []
    last = np.array(picture.shape[1::-1]) - 1
    for half in (half for half in np.array_split(places, 2, axis) if half.size):
        low = (np.nan_to_num(half.min((0, 1))) - _CUBIC_RADIUS).clip(0, last).astype(int)
        high = (np.nan_to_num(half.max((0, 1))) + _CUBIC_RADIUS).clip(0, last).astype(int)
        part = picture[low[1] : high[1] + 1, low[0] : high[0] + 1]
        halves.append(sampled(part, half - low.astype(np.float32), interpolation))
    return np.concatenate(halves, axis)


def warped(picture: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Warp the picture that a flow points into onto the frame that the flow starts from."""
    return sampled(picture, destinations(flow))


def stays_inside(flow: np.ndarray) -> np.ndarray:
    """Return a mask that is 1 where a flow ends within the frame, and 0 elsewhere."""
    height, width = flow.shape[:2]
    inside = cv2.inRange(destinations(flow), (-0.5, -0.5), (width - 0.5, height - 0.5))
    return (inside > 0).astype(np.float32)


def smear_of(flows: list[tuple[float, np.ndarray]], exposure: float) -> Smear:
    """Return each pixel's path during `exposure`, as a line or a parabola through the flows.

    There are one or two flows. Each comes with its time from this frame, which is negative for an
    earlier frame.
    """
    (time, flow), *others = ((float(time), flow) for time, flow in flows)
    exposure = float(exposure)  # a NumPy number would turn the fields into float64
    if not others:
        return Smear(flow * (exposure / time), np.zeros_like(flow))
    ((other_time, other),) = others
    bend = (flow / time - other / other_time) / (time - other_time)
    return Smear(exposure * (flow / time - bend * time), exposure**2 * bend)


@lru_cache(maxsize=6)
def _coordinates(height: int, width: int) -> np.ndarray:
    return np.dstack([*np.indices((height, width), np.float32)[::-1]])
