"""The sweep through a block's windows, which a windowed method fills in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from tvideo.methods.slices.design import Design
from tvideo.methods.slices.layout import channel_synthesis
from tvideo.methods.slices.surround import Surround
from tvideo.methods.slices.transform import Transform
from tvideo.methods.slices.weights import Slices


class WindowSolver(ABC):
    """Restores one block. Each frame is transformed once, however many windows hold it.

    Frames live in rings of one window's length: frame n is in slot n % length.
    """

    steps: ClassVar[int]
    reach: ClassVar[float] = 1  # how far a pixel matters, over how far it does to a linear filter

    def __init__(self, design: Design, transform: Transform) -> None:
        self.design, self.transform = design, transform

    @staticmethod
    @abstractmethod
    def planes_held(channels: int, length: int) -> float:
        """The most padded planes that it keeps at once."""

    @abstractmethod
    def add(self, spectra: np.ndarray, slices: Slices, synthesis: np.ndarray) -> None:
        """Solve a window of (channel slice, slot) spectra; add `synthesis` times it to the sums."""

    @abstractmethod
    def take(self, slot: int) -> np.ndarray:
        """A finished frame's channel slices, with the padding to their right. Clears the slot."""

    def sweep(
        self,
        span: slice,
        surround: Surround,
        pieces: Sequence[np.ndarray],
        chosen: Sequence[Slices],
        dtype: np.dtype,
    ) -> np.ndarray:
        design, transform = self.design, self.transform
        channels, length = design.shape[1], design.windows.length
        rows, columns = surround.inside
        shape = (span.stop - span.start, channels, rows.stop - rows.start)
        result = np.empty((*shape, columns.stop - columns.start), dtype)
        to_channels = channel_synthesis(channels, design.blur)
        spectra = transform.empty(channels, length)
        windows = design.windows.over(span)
        loaded = first = windows[0].start
        ends = [window.start for window in windows[1:]] + [span.stop]
        for window, slices, end in zip(windows, chosen, ends, strict=True):
            for number in range(loaded, window.stop):
                frame = surround.frame(pieces, number - first)
                transform.forward(frame, design.analysis(frame), spectra[:, number % length])
            loaded = window.stop

            numbers = np.arange(window.start, window.stop)
            wanted = (numbers >= span.start) & (numbers < span.stop)
            synthesis = design.windows.synthesis(window) * wanted[:, None]
            self.add(
                spectra,
                replace(slices, basis=np.roll(slices.basis, window.start, axis=2)),
                np.roll(synthesis, window.start, axis=(0, 1)),
            )
            for number in range(max(window.start, span.start), end):
                planes = self.take(number % length)[:, rows]
                transform.store(planes, to_channels, columns, result[number - span.start])
        return result
