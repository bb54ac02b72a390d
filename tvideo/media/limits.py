"""Checks that every source passes: a sane size, a usable type, finite values."""

import numpy as np

from tvideo.errors import InputError
from tvideo.frames.base import Shape

MAX_SIDE = 65_536
MAX_FRAME_VALUES = 2**31
MAX_CHANNELS = 4_096
MAX_FRAMES = 50_000_000


def check_shape(shape: Shape, name: object) -> None:
    count, channels, height, width = shape
    if 0 in shape:
        raise InputError(f"{name} is empty; give a source with at least one pixel.")
    for size, limit, what in (
        (max(height, width), MAX_SIDE, "pixels on a side"),
        (channels, MAX_CHANNELS, "channels"),
        (channels * height * width, MAX_FRAME_VALUES, "values in a frame"),
        (count, MAX_FRAMES, "frames"),
    ):
        if size > limit:
            raise InputError(
                f"{name} is too large: {size:,} {what}, and the limit is {limit:,}; "
                "cut it up, or give --axes if its axes were misread."
            )


def pixel_type(stored: np.dtype, name: object) -> np.dtype:
    """The type in which pixels stored as `stored` are handed on."""
    if stored.kind not in "biuf":
        raise InputError(f"{name} holds {stored} values; give integers or real numbers.")
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def depth_of(dtype: np.dtype) -> int | None:
    return None if dtype.kind == "f" else 8 * dtype.itemsize


def checked(block: np.ndarray, corner: tuple[int, ...], name: object) -> np.ndarray:
    """`block` in its pixel type. `corner` is where its first value lies in the video."""
    if block.dtype.kind == "b":
        return block * np.uint8(255)
    block = block.astype(pixel_type(block.dtype, name), copy=False)
    if block.dtype.kind != "f":
        return block
    for number, frame in enumerate(block):
        if not np.isfinite(frame).all():
            place = np.unravel_index(np.argmin(np.isfinite(frame)), frame.shape)
            time, channel, row, column = np.array([number, *place]) + corner
            raise InputError(
                f"{name} has {'NaN' if np.isnan(frame[place]) else 'infinity'} at frame {time}, "
                f"row {row}, column {column}, channel {channel}; replace it with a finite value."
            )
    return block
