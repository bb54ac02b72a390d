"""The sweep through a block's windows. Each frame is transformed once, however many hold it."""

from collections.abc import Iterator, Sequence

import numpy as np

from tvideo.methods.windowed.slices.layout import Windows
from tvideo.methods.windowed.slices.planes import Planes
from tvideo.methods.windowed.slices.solver import WindowSolver
from tvideo.methods.windowed.slices.surround import Surround
from tvideo.methods.windowed.slices.weights import Slices


def sweep(
    layout: Windows,
    planes: Planes,
    stages: Sequence[tuple[slice, WindowSolver]],
    span: slice,
    surround: Surround,
    pieces: Sequence[np.ndarray],
    chosen: Sequence[Slices],
) -> Iterator[np.ndarray]:
    """The frames of `span`, all in the same memory. `pieces` begin with its first window.

    `stages` has each layer's channel slices and solver.
    """
    length, windows = layout.length, layout.over(span)
    loaded = first = windows[0].start
    ends = [window.start for window in windows[1:]] + [span.stop]
    for window, slices, end in zip(windows, chosen, ends, strict=True):
        for number in range(loaded, window.stop):
            layers = planes.load(surround.frame(pieces, number - first))
            for layer, (_, solver) in zip(layers, stages, strict=True):
                solver.transform.forward(layer, solver.spectra[:, number % length])
        loaded = window.stop

        numbers = np.arange(window.start, window.stop)
        wanted = (numbers >= span.start) & (numbers < span.stop)
        synthesis = layout.synthesis(window) * wanted[:, None]
        synthesis = np.roll(synthesis, window.start, axis=(0, 1))
        for part, solver in stages:
            solver.add(slices.of(part, turned_by=window.start), synthesis)

        for number in range(max(window.start, span.start), end):
            yield planes.store([solver.take(number % length) for _, solver in stages])
