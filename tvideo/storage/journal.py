"""Resuming a solver that knows nothing of it, by replaying the scalars it has been given.

A solver is deterministic: given the same scalars, it asks for the same passes in the same order.
A later run is therefore answered from the journal, without touching a tensor, up to the last
checkpoint. The tensors that the solver still held at that point are those in the scratch folder.
"""

import json
import weakref
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tvideo.errors import TVideoError
from tvideo.storage.scratch import Scratch

_FILE = "journal.json"
_PREFIX = "tensor-"


@dataclass(eq=False)
class Slot:
    """The tensor that one pass makes. After a replay, `array` is None until it is needed."""

    name: str
    domain: bool
    array: Any = None


class Journal:
    """The scalars of each finished pass, and the tensors that are still held.

    Attributes
    ----------
    notes
        Anything that JSON holds, kept with each checkpoint.
    """

    def __init__(self, scratch: Scratch, signature: str) -> None:
        self.scratch, self._signature = scratch, signature
        saved = _parsed(scratch.read(_FILE)) if scratch.resumable else {}
        if saved.get("signature") != signature:
            if saved:  # before its tensors are overwritten
                scratch.discard(_FILE)
            saved = {}
        self._passes: list[tuple[int, list[float]]] = saved.get("passes", [])
        self.notes: dict[str, Any] = saved.get("notes", {})
        self._position = 0
        self.live: weakref.WeakSet[Slot] = weakref.WeakSet()

    @property
    def replaying(self) -> bool:
        return self._position < len(self._passes)

    def run(
        self, what: str, inputs: Sequence[Slot], domain: bool, work: Callable[[Slot], list[float]]
    ) -> tuple[Slot, list[float]]:
        """Do one pass, unless an earlier run did."""
        slot = Slot(f"{_PREFIX}{self._position}", domain)
        self.live.add(slot)
        key = zlib.crc32(repr([what, domain, *(given.name for given in inputs)]).encode())
        if not self.replaying:
            self._passes.append((key, work(slot)))
        recorded, scalars = self._passes[self._position]
        if recorded != key:
            raise self.damaged()
        self._position += 1
        return slot, scalars

    def commit(self) -> None:
        """Make a checkpoint. Every live tensor of a finished pass must be in the folder."""
        if self.scratch.resumable:
            record = {"signature": self._signature, "passes": self._passes, "notes": self.notes}
            self.scratch.write(_FILE, json.dumps(record).encode())

    def sweep(self) -> None:
        """Delete the tensors that are no longer held. Only safe with nothing left to commit."""
        held = {slot.name for slot in self.live}
        for name in self.scratch.names():
            if name.startswith(_PREFIX) and name not in held:
                self.scratch.discard(name)

    def keep_only(self, slot: Slot) -> None:
        """Once the solver is done, a replay of it needs nothing but its answer."""
        self.live = weakref.WeakSet([slot])
        self.sweep()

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
