"""Tensors in this process's memory, worked on by threads, with a checkpoint now and then."""

import math
import time
from concurrent.futures import Executor
from typing import Any

import numpy as np

from tvideo.blur.fused import FusedBlur
from tvideo.blur.halo import whole
from tvideo.frames.base import cut
from tvideo.methods.global_krylov.block_space import BlockSpace, BlockTask
from tvideo.runtime.memory import Resources
from tvideo.storage.journal import Journal, Slot

CHECKPOINT_SECONDS = 2.0
_WORK_PER_SAVE = 20  # so that checkpoints take a twentieth of the time at most
_LEAST_VALUES, _MOST_VALUES = 2**18, 2**20  # of a block


class HeldSpace(BlockSpace):
    def __init__(
        self,
        blur: FusedBlur,
        dtype: np.dtype,
        journal: Journal,
        resources: Resources,
        pool: Executor,
    ) -> None:
        super().__init__(blur, dtype, journal, resources)
        self._pool = pool
        self._saved: set[str] = set()
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def create(self, slot: Slot) -> np.ndarray:
        slot.array = np.empty(self.blur.shape(domain=slot.domain), self.dtype)
        return slot.array

    def array(self, slot: Slot) -> np.ndarray:
        if slot.array is None:
            slot.array = self._open_stored(slot)[...]
            if np.isnan(slot.array).any():
                raise self.journal.damaged()
            self._saved.add(slot.name)
        return slot.array

    def each(self, task: BlockTask, domain: bool, *arguments: Any) -> list[float]:
        shape = self.blur.shape(domain=domain)
        _, rows, columns = whole(shape)
        spans = cut(shape[0], self._frames(shape))
        run = self._pool.map if len(spans) > 1 and self.resources.threads > 1 else map
        partial_sums = list(run(lambda span: task((span, rows, columns), *arguments), spans))
        return np.sum(partial_sums, axis=0).tolist()

    def checkpoint(self, *, last: bool = False) -> None:
        """If one is due. The last is made wherever the work was long enough for an earlier one."""
        start = time.monotonic()
        if not self.journal.scratch.resumable or not (start >= self._due or (last and self._saved)):
            return
        for slot in self.journal.live:
            if slot.array is not None and slot.name not in self._saved:
                shape = slot.array.shape
                self._create_stored(slot, (self._frames(shape), *shape[1:]))[...] = slot.array
                self._saved.add(slot.name)
        self.journal.commit()
        self.journal.sweep()
        now = time.monotonic()
        self._due = now + max(CHECKPOINT_SECONDS, _WORK_PER_SAVE * (now - start))

    def _frames(self, shape: tuple[int, ...]) -> int:
        """A block for each thread where that is worth waking it, and more only of large ones."""
        values, threads = math.prod(shape), self.resources.threads
        rounds = math.ceil(values / (threads * _MOST_VALUES))
        blocks = min(math.ceil(values / _LEAST_VALUES), rounds * threads)
        return max(math.ceil(shape[0] / blocks), 2 * self.blur.operator.blur.halo[0])
