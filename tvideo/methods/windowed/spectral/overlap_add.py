"""Overlap-add along time. Each frame is transformed once, however many windows hold it."""

from collections.abc import Iterator, Sequence

import numpy as np

from tvideo.methods.windowed.spectral.layout import Windows
from tvideo.methods.windowed.spectral.padding import PaddedTile
from tvideo.methods.windowed.spectral.planes import LayerPlanes
from tvideo.methods.windowed.spectral.solver import WindowSolver
from tvideo.methods.windowed.spectral.weights import Slices


def overlap_add(
    layout: Windows,
    planes: LayerPlanes,
    solvers: Sequence[tuple[slice, WindowSolver]],
    span: slice,
    padded: PaddedTile,
    pieces: Sequence[np.ndarray],
    chosen: Sequence[Slices],
) -> Iterator[np.ndarray]:
    """Yield the restored frames of `span`, reusing one buffer for all of them.

    `pieces` start at the first window that overlaps `span`. `solvers` holds each layer's channel
    slices and its solver.
    """
    length, windows = layout.length, layout.over(span)
    loaded = first = windows[0].start
    ends = [window.start for window in windows[1:]] + [span.stop]
    for window, slices, end in zip(windows, chosen, ends, strict=True):
        for number in range(loaded, window.stop):
            layers = planes.load(padded.frame(pieces, number - first))
            for layer, (_, solver) in zip(layers, solvers, strict=True):
                solver.transform.forward(layer, solver.spectra[:, number % length])
        loaded = window.stop

        numbers = np.arange(window.start, window.stop)
        wanted = (numbers >= span.start) & (numbers < span.stop)
        synthesis = layout.synthesis(window) * wanted[:, None]
        synthesis = np.roll(synthesis, window.start, axis=(0, 1))
        for part, solver in solvers:
            solver.add(slices.of(part, first_slot=window.start), synthesis)

        for number in range(max(window.start, span.start), end):
            yield planes.store([solver.take(number % length) for _, solver in solvers])
