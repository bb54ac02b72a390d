"""The overlapping tiles in which a network sees a frame, and the weights that blend them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Tiling:
    """Tiles of one `side` along an axis of `length` pixels. The last may reach past its end.

    Where two tiles meet, the outer `margin` of each is dropped, and they fade into each other
    over the next `fade` pixels.
    """

    length: int
    side: int
    starts: tuple[int, ...]
    margin: int
    fade: int

    def touching(self, part: slice) -> list[int]:
        """Return the starts of the tiles that contribute to some pixel of `part`."""
        kept = ((start, *self._kept(start)) for start in self.starts)
        return [start for start, low, high in kept if low < part.stop and high > part.start]

    def covering(self, part: slice) -> slice:
        """Return the pixels that those tiles read."""
        starts = self.touching(part)
        return slice(starts[0], min(starts[-1] + self.side, self.length))

    def weights(self, start: int, part: slice) -> tuple[slice, np.ndarray]:
        """Return the pixels of `part` to which a tile contributes, and its weight in each."""
        low, high = self._kept(start)
        own = slice(max(low, part.start), min(high, part.stop))
        return own, self._ramp(start, own) / self._total[own]

    def _kept(self, start: int) -> tuple[int, int]:
        low = start + self.margin if start else 0
        high = self.length if start == self.starts[-1] else start + self.side - self.margin
        return min(low, self.length), min(high, self.length)

    def _ramp(self, start: int, part: slice) -> np.ndarray:
        (low, high), places = self._kept(start), np.arange(part.start, part.stop) + 0.5
        inward = np.minimum(places - low, high - places) / max(self.fade, 1)
        return np.square(np.sin(np.pi / 2 * inward.clip(max=1)), dtype=np.float32)

    @cached_property
    def _total(self) -> np.ndarray:
        total = np.zeros(self.length, np.float32)
        for start in self.starts:
            kept = slice(*self._kept(start))
            total[kept] += self._ramp(start, kept)
        return total


def fixed_tiling(length: int, side: int, stride: int, margin: int, fade: int) -> Tiling:
    """Return tiles of a given side, which start at multiples of `stride` where they can."""
    margin, fade = min(margin, side // 3), min(fade, side // 6)
    stride = stride if stride <= side - 2 * margin - fade else 1
    hop = (side - 2 * margin - fade) // stride * stride
    last = _rounded_up(max(length - side, 0), stride)
    return Tiling(length, side, (*range(0, last, hop), last), margin, fade)


def free_tiling(
    length: int, least: int, most: int, multiple: int, stride: int, margin: int, fade: int
) -> Tiling:
    """Return the fewest equal tiles of about `most` pixels or less, a `multiple` on a side."""
    padded, step = _rounded_up(max(length, least), multiple), math.lcm(multiple, stride)
    overlap = 2 * margin + fade
    count = math.ceil((padded - overlap) / (most - overlap)) if padded > most else 1
    hop = _rounded_up(max((padded - overlap) / count, least - overlap, 1), step)
    last = max(padded - overlap - hop, 0) // step * step
    return Tiling(length, padded - last, (*range(0, last, hop), last), margin, fade)


def _rounded_up(value: float, step: int) -> int:
    return math.ceil(value / step) * step
