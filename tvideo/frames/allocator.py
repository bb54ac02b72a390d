"""Telling glibc's allocator when to keep freed memory, and when to give it back."""

import ctypes
import os
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DASKS_DEFAULT = "65536"
_REUSED_BYTES = 2**24


@cache
def reuse_temporaries() -> None:
    """Let a worker keep freed arrays of middling size, as any other process would.

    Dask's nanny sets MALLOC_TRIM_THRESHOLD_, and glibc then takes every array above 128 kB fresh
    from the system: half of a task's time went on page faults. A value of the user's is respected.
    """
    is_default = os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_DEFAULT
    if (
        is_default
        and "MALLOC_MMAP_THRESHOLD_" not in os.environ
        and platform.libc_ver()[0] == "glibc"
    ):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _REUSED_BYTES)


def release_freed() -> None:
    """Return freed memory to the system, for another process to use."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
