"""Checks that every source passes: a sane size, room in memory, a usable type, finite values."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from tvideo.errors import InputError, TooLittleMemoryError
from tvideo.frames.base import Frames, Shape
from tvideo.frames.cost import BlockCost
from tvideo.spelling import flag

MAX_SIDE = 65_536
MAX_FRAME_VALUES = 2**31
MAX_CHANNELS = 4_096
MAX_FRAMES = 50_000_000
TIMING_BYTES = 64  # the memory for each frame's time, with the copies that make a target's clock
PICTURE_COPIES = 4  # decoding a picture holds the file, the decoder's pixels and conversions
# A source up to this size is always opened, so that the planner can state its exact need.
_SMALL_BYTES = 50e6
_room = ContextVar("room", default=math.inf)


class TooLargeToOpenError(TooLittleMemoryError):
    """A header describes more data than fits in memory. The job turns this into a message."""

    def __init__(self, shape: Shape, itemsize: int) -> None:
        super().__init__(shape, itemsize)
        self.shape, self.itemsize = shape, itemsize


@contextmanager
def opening_within(room: float) -> Iterator[None]:
    """Make sources that this thread opens raise before they take over `room` bytes."""
    token = _room.set(max(room, _SMALL_BYTES))
    try:
        yield
    finally:
        _room.reset(token)


def check_room(shape: Shape, itemsize: int, held: float) -> None:
    """Raise unless a source's timestamps fit in memory beside `held` of its frames."""
    if shape[0] * TIMING_BYTES + held * math.prod(shape[1:]) * itemsize > _room.get():
        raise TooLargeToOpenError(shape, itemsize)


def decoded_whole(frames: Frames, cost: BlockCost, copies: float = PICTURE_COPIES) -> BlockCost:
    """Return the `cost` of frames that are decoded whole, however small a tile is read."""
    frame = copies * math.prod(frames.shape[1:]) * frames.dtype.itemsize
    return replace(cost, peak_bytes=lambda chunks: cost.peak_bytes(chunks) + frame)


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
                f"cut it up, or give {flag('axes')} if its axes were misread."
            )
    check_room(shape, np.dtype(float).itemsize, held=0)


def pixel_type(stored: np.dtype, name: object) -> np.dtype:
    """Return the type in which pixels that are stored as `stored` are passed on."""
    if stored.kind not in "biuf":
        raise InputError(f"{name} holds {stored} values; give integers or real numbers.")
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def depth_of(dtype: np.dtype) -> int | None:
    return None if dtype.kind == "f" else 8 * dtype.itemsize


def checked(block: np.ndarray, corner: tuple[int, ...], name: object) -> np.ndarray:
    """Return `block` in its pixel type, or raise if it holds NaN or infinity.

    `corner` is the position of its first value in the video, for the message.
    """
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
