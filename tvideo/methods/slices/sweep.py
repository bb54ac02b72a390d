"""The sweep through a block's windows. Each frame is transformed once, however many hold it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tvideo.methods.slices.design import Design
from tvideo.methods.slices.grid import Grid
from tvideo.methods.slices.layout import channel_synthesis
from tvideo.methods.slices.planes import Planes
from tvideo.methods.slices.solver import WindowSolver
from tvideo.methods.slices.surround import Surround
from tvideo.methods.slices.weights import Slices
from tvideo.runtime.frames import extent


class Stage(NamedTuple):
    """A layer, made ready for one block. `grid` leads from that of the planes to its own."""

    channels: slice
    grid: Grid
    solver: WindowSolver


def sweep(
    design: Design,
    planes: Planes,
    stages: Sequence[Stage],
    span: slice,
    surround: Surround,
    pieces: Sequence[np.ndarray],
    chosen: Sequence[Slices],
    dtype: np.dtype,
) -> Iterator[np.ndarray]:
    """The frames of `span`, all in the same memory. `pieces` begin with its first window."""
    channels, length = design.shape[1], design.windows.length
    to_channels = channel_synthesis(channels, design.blur)
    result = np.empty((channels, *map(extent, surround.inside)), dtype)
    windows = design.windows.over(span)
    loaded = first = windows[0].start
    ends = [window.start for window in windows[1:]] + [span.stop]
    for window, slices, end in zip(windows, chosen, ends, strict=True):
        for number in range(loaded, window.stop):
            frame = surround.frame(pieces, number - first)
            planes.load(frame, design.analysis(frame))
            for part, grid, solver in stages:
                spectra = solver.spectra[:, number % length]
                solver.transform.forward(grid.reduced(planes.slices[part]), spectra)
        loaded = window.stop

        numbers = np.arange(window.start, window.stop)
        wanted = (numbers >= span.start) & (numbers < span.stop)
        synthesis = design.windows.synthesis(window) * wanted[:, None]
        synthesis = np.roll(synthesis, window.start, axis=(0, 1))
        for part, _, solver in stages:
            solver.add(slices.of(part, turned_by=window.start), synthesis)

        for number in range(max(window.start, span.start), end):
            for part, grid, solver in stages:
                grid.enlarge(solver.take(number % length), planes.slices[part])
            planes.store(to_channels, surround.inside, result)
            yield result
