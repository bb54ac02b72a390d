"""Telling transient faults of storage from lasting ones, and retrying the transient ones."""

import errno
import os
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from urllib.parse import urlsplit

from tvideo.errors import InputError, StorageError, TVideoError, redact

T = TypeVar("T")

_SETTING, _DEFAULT_SECONDS = "TVIDEO_RETRY_SECONDS", 30.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_TRANSIENT_STATUSES = {408, 409, 425, 429, *range(500, 600)} - {501, 505}
_TRANSIENT_ERRNOS = {errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ENOTCONN}
_TRANSIENT_ERRNOS |= {errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH}
# These are matched by name, so that aiohttp, botocore, ftplib and Azure need not be imported.
_TRANSIENT_CLASSES = {"ClientConnectionError", "ClientPayloadError", "ConnectionError"}
_TRANSIENT_CLASSES |= {"HTTPClientError", "IncompleteReadError", "ResponseParserError"}
_TRANSIENT_CLASSES |= {"error_temp", "ServiceRequestError", "ServiceResponseError"}

_given_up: dict[str, float] = {}  # when a request last ran out of time, by host


def retried(request: Callable[[], T], url: str) -> T:
    """Make a request to remote storage, and repeat it with back-off while its fault is transient.

    Raises `StorageError` when the time is up, and an `OSError` at once for a lasting fault.
    """
    host, pause, deadline = urlsplit(redact(url)).netloc, _FIRST_PAUSE, None
    while True:
        try:
            answer = request()
        except (TVideoError, MemoryError):
            raise
        except Exception as error:  # each storage library has errors of its own
            if not is_transient(error):
                if (plain := _as_os_error(error)) is error:
                    raise
                raise plain from error
            now = time.monotonic()
            deadline = deadline or _deadline(host, now)
            if now >= deadline:
                _given_up[host] = now
                raise unavailable(url, error) from None
            # The jitter keeps many workers from coming back at the same moment.
            time.sleep(min(pause * random.uniform(0.5, 1), deadline - now))
            pause = min(2 * pause, _LONGEST_PAUSE)
        else:
            _given_up.pop(host, None)
            return answer


def _deadline(host: str, now: float) -> float:
    """Return when to give up. A failed job's clean-up does not wait again for the same host."""
    try:
        seconds = float(os.getenv(_SETTING) or _DEFAULT_SECONDS)
    except ValueError:
        raise InputError(f"{_SETTING} is not a number of seconds; correct or unset it.") from None
    return now if host in _given_up and now - _given_up[host] < seconds else now + seconds


def is_transient(error: BaseException) -> bool:
    """Return whether the same request may succeed later, with nothing changed by the user."""
    if isinstance(error, TimeoutError):  # S3 reports one with the status 400
        return True
    if status := http_status(error):
        return status in _TRANSIENT_STATUSES
    root = _root(error)
    if isinstance(root, ssl.SSLCertVerificationError):
        return False
    return (
        isinstance(root, TimeoutError | socket.gaierror)
        or getattr(root, "errno", None) in _TRANSIENT_ERRNOS
        or any(k.__name__ in _TRANSIENT_CLASSES for e in _chain(error) for k in type(e).__mro__)
    )


def http_status(error: BaseException) -> int | None:
    """Return the HTTP status behind an error of aiohttp, botocore, gcsfs or adlfs."""
    for each in _chain(error):
        found: list[Any] = [getattr(each, name, None) for name in ("status", "status_code")]
        if isinstance(response := getattr(each, "response", None), dict):
            found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        found.append(vars(each).get("code"))
        if statuses := [status for status in found if isinstance(status, int) and status >= 400]:
            return statuses[0]
    return None


def unavailable(place: object, error: BaseException) -> StorageError:
    """Return the error that reports a transient fault to the user."""
    return StorageError(
        f"{redact(str(place))} is unavailable ({cause_of(_root(error))}); check the storage and "
        "the connection to it, and run the same job again to resume."
    )


def cause_of(error: BaseException) -> str:
    """Return an error's own words as one line, without credentials."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    # The text of this error would repeat the URL.
    if type(error).__name__ == "ClientResponseError":
        text = f"HTTP {http_status(error)} {getattr(error, 'message', '')}"
    return redact(text).strip().partition("\n")[0].rstrip(".")


def _as_os_error(error: Exception) -> OSError:
    """Return a lasting fault as an `OSError`. Only a missing file is a `FileNotFoundError`."""
    status, root = http_status(error), _root(error)
    if status in (404, 410) or (type(root).__name__ == "error_perm" and "550" in str(root)):
        return FileNotFoundError(cause_of(root))
    if status == 412:  # s3fs knows only Amazon's wording of "the object exists"
        return FileExistsError(cause_of(root))
    # fsspec's HTTP back end raises FileNotFoundError from any error at all.
    is_from_web = any(type(each).__module__.startswith("aiohttp") for each in _chain(error))
    if isinstance(error, OSError) and not is_from_web:
        return error
    return (PermissionError if status in (401, 403) else OSError)(cause_of(root))


def _chain(error: BaseException) -> Iterator[BaseException]:
    seen: BaseException | None = error
    while seen is not None:
        yield seen
        seen = seen.__cause__


def _root(error: BaseException) -> BaseException:
    return [*_chain(error)][-1]
