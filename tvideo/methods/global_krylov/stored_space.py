"""Tensors as zarr arrays in the scratch folder, which Dask tasks read and write themselves.

No task depends on another, so the scheduler keeps no lineage, a dead worker costs only the
blocks it was on, and every finished batch is a checkpoint.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import zarr
from dask.delayed import Delayed

from tvideo.blur.fused import FusedBlur
from tvideo.blur.halo import Region
from tvideo.frames.base import cut
from tvideo.frames.blocks import on_blocks
from tvideo.methods.global_krylov.block_space import BlockSpace, BlockTask
from tvideo.options import Chunks
from tvideo.runtime.batches import BLOCKS_PER_THREAD, computed
from tvideo.runtime.memory import Resources
from tvideo.runtime.tasks import threads_now
from tvideo.storage.journal import Journal, Slot


class StoredSpace(BlockSpace):
    """Blocks are of `chunks`, and no two share a zarr chunk."""

    def __init__(
        self,
        blur: FusedBlur,
        dtype: np.dtype,
        journal: Journal,
        resources: Resources,
        chunks: Chunks,
    ) -> None:
        super().__init__(blur, dtype, journal, resources)
        self._chunks = chunks

    def chunks(self, *, domain: bool) -> Chunks:
        """An axis that is in one piece stays so, with the margins of an open scene."""
        _, y, x = self.blur.operator.axes
        frames, rows, columns = self._chunks
        if domain:
            rows, columns = (a.scene if n >= a.length else n for a, n in ((y, rows), (x, columns)))
        return frames, rows, columns

    @property
    def done(self) -> int:
        """How far an earlier run came within the pass now under way."""
        return self.journal.notes.get("within", (0,))[0]

    def create(self, slot: Slot) -> zarr.Array:
        self.journal.sweep()
        if self.done:
            return self.array(slot)
        frames, rows, columns = self.chunks(domain=slot.domain)
        if self.blur.operator.blur.frame_mix is not None:
            frames = 1  # a chunk is read whole, even for one frame of halo
        channels = self.blur.operator.range_shape[1]
        slot.array = self._create_stored(slot, (frames, channels, rows, columns))
        return slot.array

    def array(self, slot: Slot) -> zarr.Array:
        if slot.array is None:
            slot.array = self._open_stored(slot)
        return slot.array

    def each(self, task: BlockTask, domain: bool, *arguments: Any) -> list[float]:
        shape = self.blur.shape(domain=domain)
        regions = product(*map(cut, (shape[0], *shape[2:]), self.chunks(domain=domain)))

        def run(region: Region) -> Delayed:
            return on_blocks(partial(_run, task, arguments, region), name=task.__name__)

        def batches(done: int) -> Iterator[tuple[int, list[Delayed]]]:
            rest = islice(regions, done, None)
            while batch := list(
                islice(rest, BLOCKS_PER_THREAD * threads_now(self.resources.threads))
            ):
                done += len(batch)
                yield done, [run((t, y, x)) for t, y, x in batch]

        return self.summed(batches(self.done))

    def summed(self, batches: Iterable[tuple[int, Sequence[Delayed]]]) -> list[float]:
        """Compute batches of partial sums, each with how far it brings the pass."""
        _, total = self.journal.notes.get("within", (0, 0.0))
        for number, (done, tasks) in enumerate(batches):
            if number:
                self.journal.commit()
            for sums in computed(tasks, self.resources):
                total = np.add(total, sums).tolist()
            self.journal.notes["within"] = done, total
        self.journal.notes.pop("within", None)
        return total

    def checkpoint(self) -> None:
        self.journal.commit()


def _run(task: BlockTask, arguments: Sequence[Any], region: Region) -> list[float]:
    return task(region, *arguments)
