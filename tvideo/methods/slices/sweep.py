"""The sweep through a block's windows. Each frame is transformed once, however many hold it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvideo.blur.pixels import full_scale
from tvideo.methods.slices.design import Design
from tvideo.methods.slices.grid import Grid
from tvideo.methods.slices.layout import channel_synthesis
from tvideo.methods.slices.solver import WindowSolver
from tvideo.methods.slices.surround import Surround
from tvideo.methods.slices.transform import row_strips
from tvideo.methods.slices.weights import Slices


class Stage(NamedTuple):
    """A layer, made ready for one block."""

    channels: slice
    grid: Grid
    solver: WindowSolver


def sweep(
    design: Design,
    stages: Sequence[Stage],
    span: slice,
    surround: Surround,
    pieces: Sequence[np.ndarray],
    chosen: Sequence[Slices],
    result: np.ndarray,
) -> None:
    """Fill `result` with the frames of `span`. `pieces` begin with its first window."""
    channels, length = design.shape[1], design.windows.length
    to_channels = channel_synthesis(channels, design.blur)
    planes = np.empty((channels, *surround.size), design.dtype)
    windows = design.windows.over(span)
    loaded = first = windows[0].start
    ends = [window.start for window in windows[1:]] + [span.stop]
    for window, slices, end in zip(windows, chosen, ends, strict=True):
        for number in range(loaded, window.stop):
            frame = surround.frame(pieces, number - first)
            _load(frame, design.analysis(frame), planes)
            for part, grid, solver in stages:
                spectra = solver.spectra[:, number % length]
                solver.transform.forward(grid.reduced(planes[part]), spectra)
        loaded = window.stop

        numbers = np.arange(window.start, window.stop)
        wanted = (numbers >= span.start) & (numbers < span.stop)
        synthesis = design.windows.synthesis(window) * wanted[:, None]
        synthesis = np.roll(synthesis, window.start, axis=(0, 1))
        for part, _, solver in stages:
            solver.add(slices.of(part, turned_by=window.start), synthesis)

        for number in range(max(window.start, span.start), end):
            for part, grid, solver in stages:
                grid.enlarge(solver.take(number % length), planes[part])
            _store(planes, to_channels, surround.inside, result[number - span.start])


def _load(frame: np.ndarray, mix: np.ndarray, out: np.ndarray) -> None:
    for strip in row_strips(frame):
        pixels = frame[:, strip].astype(mix.dtype, order="C").reshape(len(frame), -1)
        np.matmul(mix, pixels, out=out[:, strip].reshape(pixels.shape))


def _store(planes: np.ndarray, mix: np.ndarray, inside: Sequence[slice], out: np.ndarray) -> None:
    """Write `mix` times `planes` to `out`, rounded and clipped if that holds integers."""
    rows, columns = inside
    is_integer, planes = out.dtype.kind in "iu", planes[:, rows]
    exact = float if is_integer and out.itemsize >= 4 else planes.dtype
    scaled = (mix * full_scale(out.dtype)).astype(exact)
    for strip in row_strips(planes):
        pixels = scaled @ planes[:, strip].reshape(len(planes), -1)
        if is_integer:
            limits = np.iinfo(out.dtype)
            np.rint(pixels.clip(limits.min, limits.max, out=pixels), out=pixels)
        out[:, strip] = pixels.reshape(len(planes), -1, planes.shape[2])[..., columns]
