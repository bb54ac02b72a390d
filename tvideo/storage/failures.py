"""Turning the errors of storage libraries into messages for users."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tvideo.errors import InputError, StorageError, TVideoError, redact
from tvideo.storage.location import Location
from tvideo.storage.retry import cause_of, is_transient, unavailable
from tvideo.storage.stamps import quick_stamp

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TransientComplaint(str):
    """A worker's complaint about a fault that may go away by itself."""


@dataclass(frozen=True)
class Visible:
    """A check for workers, which returns None if `location` is there, and else a complaint.

    With a `stamp` from `quick_stamp`, another file of the same name does not pass.
    """

    location: Location
    stamp: str | None = None

    def __call__(self) -> str | None:
        try:
            if not self.location.exists():
                cause = "it is not there"
            elif self.stamp is None or self.stamp == quick_stamp(self.location):
                return None
            else:
                cause = "they find another file of that name"
        except (OSError, TVideoError) as error:
            if isinstance(error, StorageError) or is_transient(error):
                return TransientComplaint(f"Workers cannot see {self.location}: {error}")
            cause = redact(str(error))
        return f"Workers cannot see {self.location} ({cause}); use storage that they all share."


@contextmanager
def reading(location: Location, remedy: str = "check the file and its permissions") -> Iterator:
    """Turn whatever a storage or format library raises into a message for users."""
    try:
        yield
    except (TVideoError, MemoryError, Warning):
        raise
    except FileNotFoundError:
        raise InputError(f"{location} does not exist; check the name.") from None
    except Exception as error:
        if is_transient(error):
            raise unavailable(location, error) from None
        raise InputError(f"{location} cannot be read ({cause_of(error)}); {remedy}.") from None


@contextmanager
def writing(location: Location, failure: type[TVideoError] = TVideoError) -> Iterator[None]:
    """Turn an `OSError` into a message for users. Only a lasting fault is raised as `failure`."""
    try:
        yield
    except OSError as error:
        remedy = "choose a place you can write to"
        if error.errno in _NO_SPACE:
            failure, remedy = StorageError, "free some disk space and run again"
        elif is_transient(error):
            failure, remedy = StorageError, "check the storage, and run the same job again"
        raise failure(f"{location} cannot be written ({cause_of(error)}); {remedy}.") from None
