"""A vector space whose every operation is one journalled pass over the blocks of a video."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr

from tvideo.blur.fused import FusedBlur, Sliceable, combine_block, inner_block
from tvideo.errors import TVideoError
from tvideo.krylov.space import Space, Terms
from tvideo.runtime.memory import Resources
from tvideo.storage.journal import Journal, Slot

BlockTask = Callable[..., list[float]]  # (region, *arguments) -> partial sums


class BlockSpace(Space):
    """Vectors are `Slot`s. Subclasses say where tensors are kept and where tasks run.

    Attributes
    ----------
    on_pass
        Called after each pass, replayed or not.
    """

    def __init__(
        self, blur: FusedBlur, dtype: np.dtype, journal: Journal, resources: Resources
    ) -> None:
        self.blur, self.dtype, self.journal, self.resources = blur, dtype, journal, resources
        self.precision = float(np.finfo(dtype).eps)
        self.on_pass: Callable[[], object] = lambda: None

    def product(
        self, scale: float, vector: Slot, plus: Terms = (), *, adjoint: bool = False
    ) -> tuple[Slot, float]:
        def work(slot: Slot) -> list[float]:
            arguments = self.array(vector), self._arrays(plus), adjoint
            return self.each(self.blur.product, adjoint, self.create(slot), scale, *arguments)

        slot, (square,) = self.run("product", [vector, *(s for _, s in plus)], adjoint, work)
        return slot, math.sqrt(square)

    def combine(self, terms: Terms) -> tuple[Slot, float]:
        def work(slot: Slot) -> list[float]:
            return self.each(combine_block, slot.domain, self.create(slot), self._arrays(terms))

        slot, (square,) = self.run("combine", [s for _, s in terms], terms[0][1].domain, work)
        return slot, math.sqrt(square)

    def inner(self, vectors: Sequence[Slot], other: Slot) -> np.ndarray:
        def work(slot: Slot) -> list[float]:
            arrays = [self.array(vector) for vector in vectors]
            return self.each(inner_block, slot.domain, arrays, self.array(other))

        return np.array(self.run("inner", [*vectors, other], other.domain, work)[1])

    def run(
        self, what: str, inputs: Sequence[Slot], domain: bool, work: Callable[[Slot], list[float]]
    ) -> tuple[Slot, list[float]]:
        fresh = not self.journal.replaying
        with self._storage_errors():
            slot, scalars = self.journal.run(what, inputs, domain, work)
            if inputs and not np.isfinite(scalars).all():  # a missing chunk reads as NaN
                raise self.journal.damaged()
            if fresh:
                self.checkpoint()
        self.on_pass()
        return slot, scalars

    @abstractmethod
    def create(self, slot: Slot) -> Sliceable:
        """Room for a pass's result."""

    @abstractmethod
    def array(self, slot: Slot) -> Sliceable:
        """An earlier pass's result."""

    @abstractmethod
    def each(self, task: BlockTask, domain: bool, *arguments: Any) -> list[float]:
        """Run a task on every block of one side, and sum what they return, in their order."""

    @abstractmethod
    def checkpoint(self) -> None:
        """Called after each pass that was not replayed."""

    def _arrays(self, terms: Terms) -> list[tuple[float, Sliceable]]:
        return [(float(weight), self.array(slot)) for weight, slot in terms]

    def _create_stored(self, slot: Slot, chunks: Sequence[int]) -> zarr.Array:
        self.journal.scratch.discard(slot.name)  # what a killed run left of it
        return zarr.create_array(
            self.journal.scratch.store(slot.name),
            shape=self.blur.shape(domain=slot.domain),
            chunks=tuple(chunks),
            dtype=self.dtype,
            compressors=None,  # Krylov vectors are noise to a compressor
            fill_value=np.nan,
            config={"write_empty_chunks": True},
        )

    def _open_stored(self, slot: Slot) -> zarr.Array:
        try:
            array = zarr.open_array(self.journal.scratch.store(slot.name), mode="r+")
        except (FileNotFoundError, ValueError):
            raise self.journal.damaged() from None
        return array.with_config({"write_empty_chunks": True})

    @contextmanager
    def _storage_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno is None:  # not the disk's: a lost connection to the scheduler, say
                raise
            raise TVideoError(self.journal.scratch.unusable(error)) from None
