"""A vector space whose every operation is one journalled pass over the blocks of a video."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from dask.task_spec import List

from tvideo.algebra import combine, inner
from tvideo.blur.halo import UNCUT
from tvideo.blur.slices import SliceBlur, Windows, squared_norm
from tvideo.krylov.space import Space, Terms
from tvideo.methods.global_krylov.graph import Graph
from tvideo.methods.global_krylov.layout import Layout
from tvideo.methods.global_krylov.tensor import Index, Tensor
from tvideo.runtime.tasks import active_client, blocks_per_sum, constant, threads_now
from tvideo.storage.journal import Journal, Slot

Piece: TypeAlias = Sequence[Any]  # what `Tensor.locate` gives
Made: TypeAlias = tuple[np.ndarray | None, list[float]]  # a block's values and sums
AddTask: TypeAlias = Callable[[Graph, Index], None]
Batches: TypeAlias = Iterable[tuple[int, Graph]]  # the graphs of a pass, each with its progress

# A linear combination adds this many terms at a time, as each may be read from the scratch folder.
_TERMS_AT_ONCE = 4


class BlockSpace(Space):
    """A space whose vectors are the journal's `Slot`s, each for a `Tensor` of Fourier slices.

    Attributes
    ----------
    on_pass
        Called after each pass, replayed or not.
    """

    def __init__(self, blur: SliceBlur, layout: Layout, journal: Journal) -> None:
        self.blur, self.layout, self.journal = blur, layout, journal
        self.precision = float(np.finfo(layout.dtype).eps)
        self.spare_vectors = layout.spare_vectors
        self.on_pass: Callable[[], object] = lambda: None
        self._client = active_client()
        self._windows = partial(_windows, blur, layout)
        if layout.in_memory:  # There are then few enough blocks to cache their windows.
            self._windows = cache(self._windows)  # type: ignore[assignment]
        self.sent_blur = self._client.compute(constant(blur, "blur")) if self._client else blur

    def product(
        self,
        scale: float,
        vector: Slot,
        plus: Terms = (),
        *,
        adjoint: bool = False,
        norm: float | None = None,
    ) -> tuple[Slot, float]:
        def add(graph: Graph, index: Index) -> None:
            source = self.tensor(vector)
            windows = self._windows(index, adjoint)
            pieces = graph.pieces(index, source, windows[0].boxes)
            terms = self._terms(graph, index, plus)
            graph.add(index, _product, self.sent_blur, pieces, windows, scale, terms, adjoint)

        inputs = [vector, *(slot for _, slot in plus)]
        shape = self.blur.shape(domain=adjoint)
        slot, (square,) = self.each("slice-product", inputs, shape, add, wait=norm is None)
        return slot, math.sqrt(square) if norm is None else norm

    def combine(self, terms: Terms) -> tuple[Slot, float]:
        def add(graph: Graph, index: Index) -> None:
            graph.add(index, _combination, self._terms(graph, index, terms))

        inputs = [slot for _, slot in terms]
        slot, (square,) = self.each("combine", inputs, inputs[0].shape, add)
        return slot, math.sqrt(square)

    def inner(self, vectors: Sequence[Slot], other: Slot) -> np.ndarray:
        inputs = [*vectors, other]

        def add(graph: Graph, index: Index) -> None:
            graph.add(index, _inner, *(graph.piece(index, self.tensor(slot)) for slot in inputs))

        return np.array(self.each("inner", inputs, other.shape, add, keep=False)[1])

    def each(
        self,
        name: str,
        inputs: Sequence[Slot],
        shape: tuple[int, ...],
        add: AddTask,
        *,
        keep: bool = True,
        stored: bool = False,
        wait: bool = True,
    ) -> tuple[Slot, list[float]]:
        """Run one pass as `run` does, where `add` adds the task for each block to the graph."""
        return self.run(name, inputs, shape, partial(self._batches, name, add), keep, stored, wait)

    def run(
        self,
        name: str,
        inputs: Sequence[Slot],
        shape: tuple[int, ...],
        batches: Callable[[Tensor, int], Batches],
        keep: bool = True,
        stored: bool = False,
        wait: bool = True,
    ) -> tuple[Slot, list[float]]:
        """Make one pass, unless an earlier run did, and return its tensor and its sums.

        `batches` is given the tensor to fill, and how far an earlier run came. Without `keep` the
        pass only makes sums. With `stored`, its tensor goes to scratch whatever the layout.
        Without `wait` its one sum is not needed, and may be given as zero.
        """
        journal, overflow = self.journal, not self.layout.in_memory

        def work(slot: Slot) -> list[float]:
            done, total = journal.notes.pop("within", (0, 0.0))
            if not overflow:
                done, total = 0, 0.0
            slot.tensor = Tensor(self.layout.grid(shape))
            if keep and (overflow or stored):
                journal.sweep()
                slot.tensor = self._opened(slot) if done else self._created(slot)
                slot.saved = True
            for stop, graph in batches(slot.tensor, done):
                if overflow and done:
                    journal.commit(within=(done, total))
                done, total = stop, (total + graph.run(self.layout.threads, wait)).tolist()
            if inputs and not np.isfinite(total).all():  # a missing chunk reads as NaN
                raise journal.damaged()
            if not keep:
                slot.tensor = None
            return total

        with journal.scratch.reporting_errors():
            fresh = not journal.replaying
            slot, sums = journal.run(name, inputs, shape, work)
            if fresh and overflow:
                journal.commit()
            elif fresh and journal.timer.is_due:
                self.checkpoint()
        self.on_pass()
        return slot, sums

    def checkpoint(self) -> None:
        """Save the tensors that the solver still holds, and then the journal."""
        with self.journal.timer.saving():
            for slot in list(self.journal.live):
                if slot.tensor is not None and not slot.saved:
                    self._copy("checkpoint", slot.tensor, self._created(slot))
                    slot.saved = True
                    # It is read back from the checkpoint, so that the scheduler can forget its
                    # graph.
                    if self._client:
                        slot.tensor = None
            self.journal.commit()
            self.journal.sweep()

    def tensor(self, slot: Slot, *, load: bool = True) -> Tensor:
        """Return the tensor of an earlier pass, from its checkpoint if need be."""
        if slot.tensor is None:
            slot.tensor, slot.saved = self._opened(slot), True
            if load and self.layout.in_memory:
                slot.tensor = self._copy("load", slot.tensor, Tensor(slot.tensor.grid))
        return slot.tensor

    def graph(self, name: str, out: Tensor) -> Graph:
        return Graph(name, out, self.layout.grid(self.layout.shape), self._client)

    def _batches(
        self, name: str, add: AddTask, out: Tensor, done: int
    ) -> Iterator[tuple[int, Graph]]:
        """Yield the graphs of a pass: one for a tensor in memory, and otherwise bounded ones."""
        rest = islice(out.grid, done, None)
        while done < len(out.grid):
            size, graph = len(out.grid), self.graph(name, out)
            if not self.layout.in_memory:
                size = blocks_per_sum() * threads_now(self.layout.threads)
            for index in islice(rest, size):
                add(graph, index)
            done += size
            yield done, graph

    def _terms(self, graph: Graph, index: Index, terms: Terms) -> List:
        return List(*(List(float(w), graph.piece(index, self.tensor(slot))) for w, slot in terms))

    def _copy(self, name: str, source: Tensor, out: Tensor) -> Tensor:
        graph = self.graph(name, out)
        for index in out.grid:
            graph.add(index, _copied, graph.piece(index, source))
        if not np.isfinite(graph.run(self.layout.threads)).all():
            raise self.journal.damaged()
        return out

    def _created(self, slot: Slot) -> Tensor:
        grid = self.layout.grid(slot.shape)
        frames, rows, columns = grid.chunks
        if self.blur.spatial.blur.frame_mix is not None:
            frames = 1  # a chunk is read whole, even for one frame of halo
        chunks = frames, slot.shape[1], rows, columns
        return Tensor(grid, self.journal.create(slot, chunks, self.layout.dtype))

    def _opened(self, slot: Slot) -> Tensor:
        return Tensor(self.layout.grid(slot.shape), self.journal.open(slot))


def read(piece: Piece) -> np.ndarray:
    source, part = piece
    return source[part]


def _windows(blur: SliceBlur, layout: Layout, index: Index, adjoint: bool) -> Windows:
    source, out = (layout.grid(blur.shape(domain=side)) for side in (not adjoint, adjoint))
    cuts = source.cuts if layout.in_memory else UNCUT
    return blur.windows(out.region(index), cuts, adjoint=adjoint)


def _product(
    blur: SliceBlur,
    pieces: Sequence[Piece],
    windows: Windows,
    scale: float,
    terms: Sequence[tuple[float, Piece]],
    adjoint: bool,
) -> Made:
    plus = [(weight, read(piece)) for weight, piece in terms]
    block, square = blur.product(list(map(read, pieces)), windows, scale, plus, adjoint)
    return block, [square]


def _combination(terms: Sequence[tuple[float, Piece]]) -> Made:
    total: list[np.ndarray] = []
    for start in range(0, len(terms), _TERMS_AT_ONCE):
        weights, pieces = zip(*terms[start : start + _TERMS_AT_ONCE], strict=True)
        total = [combine([*map(read, pieces), *total], [*weights, *[1.0] * len(total)])]
    return total[0], [squared_norm(total[0])]


def _inner(*pieces: Piece) -> Made:
    other = read(pieces[-1])
    return None, [inner(read(piece), other) for piece in pieces[:-1]]


def _copied(piece: Piece) -> Made:
    block = read(piece)
    return block, [squared_norm(block)]
