"""Locks that allow one job at a time on a target, and that do not outlast a killed job."""

import json
import os
import socket
import sys
import threading
import time
import uuid
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil

from tvideo.errors import InputError, TVideoError
from tvideo.storage.location import Location

LOCK = "lock"
HEARTBEAT_SECONDS = 5.0
_MISSED_BEATS = 4
_LEASES_HELD: set[str] = set()  # the ids of the leases that this process holds


class Lock(ABC):
    def __init__(self, folder: Location, target: Location) -> None:
        self.file = folder / LOCK
        self.busy = f"Another job is writing {target}; wait for it, or choose another target."

    @abstractmethod
    def acquire(self) -> None: ...

    @abstractmethod
    def release(self) -> None: ...

    def check(self) -> None:  # noqa: B027 (most locks cannot be lost)
        """Raise if the lock has been lost."""


def lock_for(folder: Location, target: Location) -> Lock:
    kind = _FileLock if folder.is_local and sys.platform != "win32" else _Lease
    return kind(folder, target)


class _FileLock(Lock):
    """A lock on a local file, which the kernel releases when the process dies."""

    def acquire(self) -> None:
        path = Path(self.file.text)
        self._made = [folder for folder in path.parents[1:] if not folder.exists()]
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            with ExitStack() as unless_locked:
                self._handle = unless_locked.enter_context(path.open("ab"))
                if self._lock(path):
                    unless_locked.pop_all()
                    return

    def _lock(self, path: Path) -> bool:
        """Lock the open file. Return False if its last holder has removed it meanwhile."""
        import fcntl

        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(self.busy) from None
        except OSError:  # some cluster file systems have no locks
            return True
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._handle.fileno()), path.stat())
        return False

    def release(self) -> None:
        path = Path(self.file.text)
        with self._handle, suppress(OSError):
            path.unlink()
            for folder in (path.parent, *self._made):
                folder.rmdir()


class _Lease(Lock):
    """A file that its holder keeps rewriting, for storage without locks."""

    def acquire(self) -> None:
        self._holder = {"id": uuid.uuid4().hex, **_identity(os.getpid())}
        self._lost, self._stop = False, threading.Event()
        if self.file.is_local:
            Path(self.file.parent.text).mkdir(parents=True, exist_ok=True)
        if other := self._read():
            if self._is_alive(other):
                raise InputError(self.busy)
            self.file.remove()
        # The file is read back to see who won, because a retried write can collide with itself, and
        # not all storage has conditional writes.
        with suppress(FileExistsError):
            self.file.create(json.dumps(self._holder).encode())
        if self._read().get("id") != self._holder["id"]:
            raise InputError(self.busy)
        _LEASES_HELD.add(self._holder["id"])
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.file.read()))
        except FileNotFoundError:
            return {}

    def _is_alive(self, other: dict[str, Any]) -> bool:
        if other["host"] == self._holder["host"]:
            if other["pid"] == os.getpid() and other["started"] == self._holder["started"]:
                # Storage may have failed to remove a lease that this process has released.
                return other["id"] in _LEASES_HELD
            return _identity(other["pid"])["started"] == other["started"]
        for _ in range(_MISSED_BEATS):
            time.sleep(HEARTBEAT_SECONDS)
            if (now := self._read()) != other:
                return bool(now)
        return False

    def _beat(self) -> None:
        while not self._lost and not self._stop.wait(HEARTBEAT_SECONDS):
            # Errors are ignored here, since a lasting outage fails the job's own writes.
            with suppress(Exception):
                self._lost = self._read().get("id") != self._holder["id"]
                if not self._lost:
                    self.file.write(json.dumps({**self._holder, "beat": time.time()}).encode())

    def check(self) -> None:
        if self._lost:
            raise TVideoError(self.busy)

    def release(self) -> None:
        self._stop.set()
        self._thread.join()
        _LEASES_HELD.discard(self._holder["id"])
        with suppress(Exception):  # a lease that is left behind expires
            if self._read().get("id") == self._holder["id"]:
                self.file.remove()
                if self.file.is_local:
                    Path(self.file.parent.text).rmdir()


def _identity(pid: int) -> dict[str, Any]:
    started = None
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            started = round(process.create_time() - psutil.boot_time(), 1)
    return {"host": socket.gethostname(), "pid": pid, "started": started}
