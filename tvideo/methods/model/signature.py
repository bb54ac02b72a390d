"""The shapes that a network takes and gives, found from its declaration and by trying it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from tvideo.frames.pixels import to_dtype, to_float
from tvideo.methods.model.runtime import ModelError, run

# The axes are the batch, time, channel, y and x. Without t, frames may be stacked as channels.
_LAYOUTS = ("ncyx", "nyxc", "ntcyx", "nctyx", "ntyxc", "cyx", "yxc")
_TYPES = {"float": "f4", "float16": "f2", "double": "f8", "uint8": "u1"}
_RGB, _MOST_CHANNELS = 3, 4
_SIDES = (64, 96, 128, 120, 112, 144, 176, 208, 256, 384, 512)  # one is a multiple of most strides
_FRAME_COUNTS = (5, 4, 6, 7, 8)  # tried where the length of the window is free


@dataclass(frozen=True)
class Signature:
    """How to call a network.

    Attributes
    ----------
    layout, dtype, batch
        The layout, type and batch size of its input. A larger batch is filled with copies.
    frames, gives_all
        The length of its window, and whether it returns every frame or only the middle one.
    any_length
        Whether it returns every frame of a window of any length.
    fixed
        The height and width that it demands; None for a side that is free.
    size
        A height and width that it takes.
    multiple, least
        Free sides must be a multiple of the first, and at least the second.
    """

    layout: str
    dtype: np.dtype
    batch: int
    frames: int
    fixed: tuple[int | None, int | None]
    size: tuple[int, int]
    multiple: int = 1
    least: int = 1
    gives_all: bool = False
    any_length: bool = False

    def tensor(self, window: np.ndarray) -> np.ndarray:
        """Return the network's input for frames of (time, 3, y, x)."""
        values = to_dtype(window, self.dtype)
        if "t" not in self.layout:
            values = values.reshape(1, -1, *values.shape[2:])
        batch = np.broadcast_to(values, (self.batch, *values.shape))
        return np.ascontiguousarray(np.einsum(f"ntcyx->{self.layout}", batch))

    def call(self, session: Any, window: np.ndarray) -> np.ndarray:
        """Return what the network makes of (time, 3, y, x): as many frames or one, as floats."""
        given = self.tensor(window)
        answer = run(session, given)
        if answer.dtype.str[1:] not in _TYPES.values():
            raise ModelError(f"it returns {answer.dtype} values, and not floats or uint8")
        for layout in (each for each in (self.layout, *_LAYOUTS) if len(each) == answer.ndim):
            sizes = dict(zip(layout, answer.shape, strict=True))
            count, spare = divmod(sizes.get("t", 1) * sizes["c"], _RGB)
            is_rgb = sizes["c"] == _RGB or ("t" not in layout and not spare)
            if (
                is_rgb
                and count in (1, len(window))
                and (sizes["y"], sizes["x"]) == window.shape[2:]
            ):
                ordered = "".join(axis for axis in "ntcyx" if axis in layout)
                frames = np.einsum(f"{layout}->{ordered}", answer)
                first = frames[0] if "n" in layout else frames
                return to_float(first.reshape(count, *window.shape[1:]))
        raise ModelError(
            f"for an input of shape {given.shape} it returns {answer.shape}, "
            "which is not an RGB picture of the same size"
        )

    def noise(self, size: tuple[int, int], frames: int | None = None) -> np.ndarray:
        """Return a window of random pixels, the same in every run."""
        return np.random.default_rng(0).random((frames or self.frames, _RGB, *size), np.float32)

    def takes(self, session: Any, size: tuple[int, int], frames: int | None = None) -> bool:
        with suppress(ModelError):
            self.call(session, self.noise(size, frames))
            return True
        return False

    def sized(self, height: int, width: int) -> tuple[int, int]:
        """Return the least size from this one up that the network takes, or its fixed one."""
        rows, columns = (math.ceil(n / self.multiple) * self.multiple for n in (height, width))
        return self.fixed[0] or rows, self.fixed[1] or columns


def signature_of(session: Any) -> Signature:
    """Return how to call a network, or raise a `ModelError` that says why it does not suit."""
    failures = []
    for candidate in _candidates(session):
        try:
            answer = candidate.call(session, candidate.noise(candidate.size))
        except ModelError as error:
            failures.append(error)
            continue
        gives_all = len(answer) > 1
        is_free = gives_all and all(candidate.takes(session, candidate.size, n) for n in (1, 2, 3))
        found = replace(candidate, gives_all=gives_all, any_length=is_free)
        found = replace(found, multiple=_multiple(session, found))
        return replace(found, least=_least(session, found))
    raise failures[0]


def _candidates(session: Any) -> Iterator[Signature]:
    """Yield the ways to call a network that its declared input allows, the likeliest first."""
    if len(inputs := session.get_inputs()) != 1:
        names = ", ".join(each.name for each in inputs)
        raise ModelError(f"it takes {len(inputs)} inputs ({names}), and not pictures alone")
    if (kind := inputs[0].type.removeprefix("tensor(").removesuffix(")")) not in _TYPES:
        raise ModelError(f"it takes {kind} values, and not floats or uint8")
    shape = [size if isinstance(size, int) and size > 0 else None for size in inputs[0].shape]
    shape = shape or [None] * 4  # a file need not declare it
    readings = [dict(zip(each, shape, strict=True)) for each in _LAYOUTS if len(each) == len(shape)]
    readings = list(filter(_could_be_rgb, readings))
    if not readings:
        raise ModelError(f"its input has the shape {inputs[0].shape}, which is not RGB pictures")
    for sizes in sorted(readings, key=lambda sizes: sizes["c"] or math.inf):
        stated = sizes.get("t", (sizes["c"] or _RGB) // _RGB)
        fixed, dtype = (sizes["y"], sizes["x"]), np.dtype(_TYPES[kind])
        sides = _SIDES[:1] if all(fixed) else _SIDES
        for side, frames in product(sides, [stated] if stated else _FRAME_COUNTS):
            size = fixed[0] or side, fixed[1] or side
            yield Signature("".join(sizes), dtype, sizes.get("n") or 1, frames, fixed, size)


def _could_be_rgb(sizes: dict[str, int | None]) -> bool:
    """Return whether these sizes of the axes make sense for RGB pictures. None is free."""
    sides = [side for side in (sizes["y"], sizes["x"]) if side]
    # Such a short axis holds channels, in another layout or number.
    if any(side <= _MOST_CHANNELS for side in sides):
        return False
    if (channels := sizes["c"]) is None:
        return len(sides) != 1
    return channels == _RGB or ("t" not in sizes and channels % _RGB == 0)


def _least(session: Any, signature: Signature) -> int:
    """Return a small side from which all sizes work, as tiny pictures can fail in pooling."""
    if all(signature.fixed):
        return 1
    side = signature.size[signature.fixed.index(None)]
    while side > 1 and signature.takes(session, signature.sized(side // 2, side // 2)):
        side //= 2
    return side


def _multiple(session: Any, signature: Signature) -> int:
    """Return the least step by which the free sides can grow from a size that works."""
    if all(signature.fixed):
        return 1
    side = signature.size[signature.fixed.index(None)]
    for step in (step for step in range(1, side + 1) if side % step == 0):
        if signature.takes(session, signature.sized(side + step, side + step)):
            return step
    raise ModelError(f"it declares a free size, but takes only sides of {side}")
