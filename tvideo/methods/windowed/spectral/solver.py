"""The interface of a windowed method: solving some channel slices, one window at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.transform import Transform
from tvideo.methods.windowed.spectral.weights import Slices


class WindowSolver(ABC):
    """Solves the windows of one block.

    Frames are kept in ring buffers of one window's length, with frame n in slot n % length.
    """

    steps: ClassVar[int]
    halo_factor: ClassVar[float] = 1  # its halo, as a multiple of a linear filter's

    def __init__(self, design: Design, transform: Transform, channels: int) -> None:
        self.design, self.transform = design, transform
        self.spectra = transform.empty(channels, design.windows.length)

    @classmethod
    @abstractmethod
    def planes_in_memory(cls, channels: int, length: int) -> float:
        """Return the largest number of padded planes that it holds at once, besides `spectra`."""

    @abstractmethod
    def add(self, slices: Slices, synthesis: np.ndarray) -> None:
        """Solve the window in `spectra`, and add `synthesis` times its frames to the sums."""

    @abstractmethod
    def take(self, slot: int) -> np.ndarray:
        """Return a finished frame's channel slices, padded on the right, and clear its slot."""


@dataclass(frozen=True)
class Layer:
    """Channel slices that one solver restores together, on a grid of `scale` samples per pixel."""

    solver: type[WindowSolver]
    channels: slice
    scale: float = 1
