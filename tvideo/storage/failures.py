"""Turning the errors of storage libraries into messages for users."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tvideo.errors import InputError, TVideoError, redact
from tvideo.storage.location import Location


@dataclass(frozen=True)
class Visible:
    """Call it on a worker: None if `location` is there, else a line that says what to do.

    With a `version`, another file of the same name does not pass.
    """

    location: Location
    version: str | None = None

    def __call__(self) -> str | None:
        try:
            if not self.location.exists():
                cause = "it is not there"
            elif self.version is None or self.version == self.location.version():
                return None
            else:
                cause = "they find another file of that name"
        except Exception as error:  # each storage library has errors of its own
            cause = redact(str(error))
        return f"Workers cannot see {self.location} ({cause}); use storage that they all share."


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return redact(text).splitlines()[0].rstrip(".")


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
        raise InputError(f"{location} cannot be read ({_cause(error)}); {remedy}.") from None


@contextmanager
def writing(location: Location, failure: type[TVideoError] = TVideoError) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith("botocore"):
            raise
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free some disk space and run again" if full else "choose a place you can write to"
        raise failure(f"{location} cannot be written ({_cause(error)}); {remedy}.") from None
