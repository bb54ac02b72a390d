"""Keeping OpenCV's own threads from competing with Dask's."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_users = _before = 0


@contextmanager
def one_opencv_thread() -> Iterator[None]:
    """Limit OpenCV to the calling thread, until the last user in this process is done.

    The limit holds for the whole process, so the user's own setting is put back afterwards.
    """
    global _users, _before
    if (cv2 := sys.modules.get("cv2")) is None or not hasattr(cv2, "setNumThreads"):
        yield
        return
    with _lock:
        if not _users:
            _before = cv2.getNumThreads()
            cv2.setNumThreads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                cv2.setNumThreads(_before)
