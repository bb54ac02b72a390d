"""Which values a block of a convolution reads, under each boundary."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from tvideo.options import Boundary

Region = tuple[slice, slice, slice]  # slices of frames, rows and columns, with all channels
Cuts = Sequence[Sequence[int]]  # the indices at which blocks start, along frames, rows and columns
UNCUT: Cuts = ((), (), ())
_NOWHERE = -1


def located(start: int, stop: int, length: int, boundary: Boundary) -> np.ndarray:
    """Map the positions from `start` to `stop` to indices under a boundary; -1 means black."""
    positions = np.arange(start, stop)
    if boundary == "periodic":
        return positions % length
    if boundary == "reflect":
        phase = positions % (2 * length)
        return np.minimum(phase, 2 * length - 1 - phase)
    return np.where((positions >= 0) & (positions < length), positions, _NOWHERE)


@dataclass(frozen=True)
class Axis:
    """One axis of a blur: an extension by the boundary condition, then a valid convolution."""

    length: int
    radius: int
    boundary: Boundary

    @property
    def margin(self) -> int:
        """The number of samples by which the unknown scene extends past each end."""
        return self.radius if self.boundary == "open" else 0

    @property
    def scene(self) -> int:
        return self.length + 2 * self.margin

    def sources(self, part: slice) -> np.ndarray:
        """Return the indices of the scene that are blurred into `part` of the picture."""
        shift = self.margin
        start, stop = part.start - self.radius + shift, part.stop + self.radius + shift
        return located(start, stop, self.scene, self.boundary)

    def matrix(self, taps: np.ndarray) -> np.ndarray:
        """Return the dense matrix of a convolution with `taps`, from the scene to the picture."""
        sources, rows = self.sources(slice(0, self.length)), np.arange(self.length)
        # The extra column collects index -1, the black outside, and is then dropped.
        matrix = np.zeros((self.length, self.scene + 1))
        for offset, tap in enumerate(taps[::-1]):
            matrix[rows, sources[rows + offset]] += tap
        return matrix[:, :-1]

    def adjoint_sources(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the picture's indices that the adjoint reads for `part`, and where results go.

        The adjoint of a reflection adds what falls outside back onto its mirror image.
        """
        start, stop = part.start - self.margin, part.stop - self.margin
        targets = np.arange(stop - start)
        if self.boundary == "reflect":
            mirrored = located(-self.radius, self.length + self.radius, self.length, "reflect")
            mine = (mirrored >= start) & (mirrored < stop)
            first, last = np.flatnonzero(mine)[[0, -1]]
            targets = np.where(mine, mirrored - start, _NOWHERE)[first : last + 1]
            start, stop = first - self.radius, last + 1 - self.radius
        outside: Boundary = "periodic" if self.boundary == "periodic" else "zero"
        return located(start - self.radius, stop + self.radius, self.length, outside), targets


class Window:
    """Describes how a block with its halo is copied out of a few boxes of a tensor.

    Parameters
    ----------
    indices
        For frames, rows and columns, the tensor's index at each position of the window.
    cuts
        For each of those axes, indices that no box may straddle.
    """

    def __init__(self, indices: Sequence[np.ndarray], cuts: Cuts = UNCUT) -> None:
        self.sizes = tuple(len(along) for along in indices)
        self._runs = [_runs(along, at) for along, at in zip(indices, cuts, strict=True)]
        self._copies = [
            [_copies(along, run) for run in runs]
            for along, runs in zip(indices, self._runs, strict=True)
        ]

    @classmethod
    def of(cls, region: Region, cuts: Cuts = UNCUT) -> "Window":
        """Return the window that is just `region`."""
        return cls([np.arange(part.start, part.stop) for part in region], cuts)

    @property
    def boxes(self) -> list[Region]:
        return list(product(*self._runs))  # type: ignore[arg-type]

    def assemble(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        """Build the window from the values in each of `boxes`. It may be one of `pieces` itself."""
        shape = (self.sizes[0], pieces[0].shape[1], *self.sizes[1:])
        if self._is_one_copy() and pieces[0].shape == shape:
            return pieces[0]
        window = np.zeros(shape, pieces[0].dtype)
        for piece, here, there in self._moves():
            window[here] = pieces[piece][there]
        return window

    def fold(self, window: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `assemble`, for a window that has a single box."""
        frames, rows, columns = (runs[0].stop - runs[0].start for runs in self._runs)
        shape = (frames, window.shape[1], rows, columns)
        if window.shape == shape:
            return window
        box = np.zeros(shape, window.dtype)
        for _, here, there in self._moves():
            box[there] += window[here]
        return box

    def _is_one_copy(self) -> bool:
        return all(
            len(copies) == len(copies[0]) == 1 and copies[0][0][1].step == 1
            for copies in self._copies
        )

    def _moves(self) -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
        for piece, copies in enumerate(product(*self._copies)):
            for t, y, x in product(*copies):
                yield piece, index_of((t[0], y[0], x[0])), index_of((t[1], y[1], x[1]))


def index_of(region: Region) -> tuple[slice, slice, slice, slice]:
    return region[0], slice(None), region[1], region[2]


def in_block(box: Region, cuts: Cuts) -> tuple[tuple[int, ...], Region]:
    """Return which block along each axis holds a box, and where in that block the box lies."""
    numbers = [bisect_right(at, part.start) - 1 for part, at in zip(box, cuts, strict=True)]
    t, y, x = (
        slice(part.start - at[number], part.stop - at[number])
        for part, at, number in zip(box, cuts, numbers, strict=True)
    )
    return tuple(numbers), (t, y, x)


def whole(shape: Sequence[int]) -> Region:
    return slice(0, shape[0]), slice(0, shape[2]), slice(0, shape[3])


def _runs(indices: np.ndarray, cuts: Sequence[int]) -> list[slice]:
    used = np.unique(indices[indices != _NOWHERE])
    breaks = np.flatnonzero((np.diff(used) != 1) | np.isin(used[1:], cuts)) + 1
    return [slice(int(run[0]), int(run[-1]) + 1) for run in np.split(used, breaks)]


def _copies(indices: np.ndarray, run: slice) -> list[tuple[slice, slice]]:
    """Return pairs of slices, of the window and of `run`, that copy forwards or backwards."""
    here = np.flatnonzero((indices >= run.start) & (indices < run.stop))
    there = indices[here] - run.start
    steps = np.diff(there)
    broken = (np.diff(here) != 1) | (np.abs(steps) != 1)
    broken[1:] |= steps[1:] == -steps[:-1]
    copies = []
    for start, stop in pairwise([0, *(np.flatnonzero(broken) + 1), len(here)]):
        first, last = int(there[start]), int(there[stop - 1])
        step = 1 if last >= first else -1
        source = slice(first, last + step if last + step >= 0 else None, step)
        copies.append((slice(int(here[start]), int(here[stop - 1]) + 1), source))
    return copies
