"""The interface of a windowed method: solving some channel slices, one window at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.transform import Transform
from tvideo.methods.windowed.spectral.weights import Slices


class WindowSolver(ABC):
    """Serves one block. Frames live in rings of one window's length: frame n in slot n % length."""

    steps: ClassVar[int]
    halo_factor: ClassVar[float] = 1  # its halo over that of a linear filter

    def __init__(self, design: Design, transform: Transform, channels: int) -> None:
        self.design, self.transform = design, transform
        self.spectra = transform.empty(channels, design.windows.length)

    @classmethod
    @abstractmethod
    def planes_in_memory(cls, channels: int, length: int) -> float:
        """The most padded planes that it keeps at once, beside `spectra`."""

    @abstractmethod
    def add(self, slices: Slices, synthesis: np.ndarray) -> None:
        """Solve the window in `spectra`, and add `synthesis` times its frames to the sums."""

    @abstractmethod
    def take(self, slot: int) -> np.ndarray:
        """A finished frame's channel slices, with the padding to their right. Clears the slot."""


@dataclass(frozen=True)
class Layer:
    """Channel slices that one solver restores together, on a grid of this `share`."""

    solver: type[WindowSolver]
    channels: slice
    share: float = 1
