"""Resuming a solver without its cooperation, by replaying the scalars that it was given.

A solver is deterministic: given the same scalars, it asks for the same passes in the same order.
A later run is therefore answered from the journal, without touching a tensor, up to the last
checkpoint. The tensors that the solver still held at that point are those in the scratch folder.
"""

import json
import time
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvideo.errors import TVideoError
from tvideo.storage.scratch import Scratch

_FILE = "journal.json"
_PREFIX = "tensor-"
_LEAST_SECONDS = 2.0
_WORK_PER_SAVE = 20  # so that checkpoints take a twentieth of the time at most


class CheckpointTimer:
    """Tells when a checkpoint is worth its cost, which is never if the job cannot be resumed."""

    def __init__(self, scratch: Scratch) -> None:
        self._resumable, self._due = scratch.resumable, time.monotonic() + _LEAST_SECONDS

    @property
    def is_due(self) -> bool:
        return self._resumable and time.monotonic() >= self._due

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_SAVE * (now - start))


@dataclass(eq=False)
class Slot:
    """The tensor that one pass makes. After a replay, `tensor` is None until it is needed."""

    name: str
    shape: tuple[int, ...]
    tensor: Any = None
    saved: bool = False


class Journal:
    """The scalars of each finished pass, and the tensors that are still held.

    Attributes
    ----------
    notes
        Anything that JSON holds, kept with each checkpoint.
    is_committed
        Whether this run or an earlier one has made a checkpoint.
    """

    def __init__(self, scratch: Scratch, signature: str) -> None:
        self.scratch, self._signature = scratch, signature
        saved = _parsed(scratch.read(_FILE)) if scratch.resumable else {}
        if saved.get("signature") != signature:
            if saved:  # The old journal must go before its tensors are overwritten.
                scratch.discard(_FILE)
            saved = {}
        self._passes: list[tuple[int, list[float]]] = saved.get("passes", [])
        self.notes: dict[str, Any] = saved.get("notes", {})
        self._position, self.is_committed = 0, bool(saved)
        self.timer = CheckpointTimer(scratch)
        self.live: weakref.WeakSet[Slot] = weakref.WeakSet()

    @property
    def replaying(self) -> bool:
        return self._position < len(self._passes)

    def run(
        self,
        what: str,
        inputs: Sequence[Slot],
        shape: tuple[int, ...],
        work: Callable[[Slot], list[float]],
    ) -> tuple[Slot, list[float]]:
        """Run one pass, or replay its scalars if an earlier run recorded them."""
        slot = Slot(f"{_PREFIX}{self._position}", shape)
        self.live.add(slot)
        key = zlib.crc32(repr([what, shape, *(given.name for given in inputs)]).encode())
        if not self.replaying:
            self._passes.append((key, work(slot)))
        recorded, scalars = self._passes[self._position]
        if recorded != key:
            raise self.damaged()
        self._position += 1
        return slot, scalars

    def commit(self, **notes: Any) -> None:
        """Make a checkpoint, with further `notes`. Every live tensor must be in the folder."""
        if self.scratch.resumable:
            notes = self.notes | notes
            record = {"signature": self._signature, "passes": self._passes, "notes": notes}
            self.scratch.write(_FILE, json.dumps(record).encode())
            self.is_committed = True

    def create(self, slot: Slot, chunks: tuple[int, ...], dtype: np.dtype) -> Any:
        """Return a new zarr array for a slot. A chunk that was never written reads as NaN."""
        import zarr  # slow to import

        self.scratch.discard(slot.name)
        return zarr.create_array(
            self.scratch.store(slot.name),
            shape=slot.shape,
            chunks=chunks,
            dtype=dtype,
            compressors=None,  # Krylov vectors look like noise, and do not compress
            fill_value=np.nan,
            overwrite=True,  # in case storage failed to discard what a killed run left
            config={"write_empty_chunks": True},
        )

    def open(self, slot: Slot) -> Any:
        import zarr

        try:
            array = zarr.open_array(self.scratch.store(slot.name), mode="r+")
        except (FileNotFoundError, ValueError):
            raise self.damaged() from None
        return array.with_config({"write_empty_chunks": True})

    def sweep(self) -> None:
        """Delete the tensors that are no longer held. Only safe with nothing left to commit."""
        held = {slot.name for slot in self.live}
        for name in self.scratch.names():
            if name.startswith(_PREFIX) and name not in held:
                self.scratch.discard(name)

    def keep_only(self, slot: Slot) -> None:
        """Mark every other tensor as unneeded, since replaying a finished solve needs no more."""
        self.live = weakref.WeakSet([slot])

    def forget(self) -> None:
        self.scratch.discard(_FILE)
        self._passes, self.notes = [], {}

    def damaged(self) -> TVideoError:
        self.forget()
        return TVideoError(
            f"The checkpoints in {self.scratch} are damaged or incomplete, and were dropped; "
            "run the job again."
        )


def _parsed(content: bytes | None) -> dict[str, Any]:
    try:
        return json.loads(content or b"{}")
    except ValueError:  # cut off by a power failure
        return {}
