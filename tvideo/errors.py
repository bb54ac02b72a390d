"""The errors and warnings that users are meant to read. Each names a cause and a remedy."""

import re

from tvideo.spelling import spelled

URL_USER = re.compile(r"(?<=://)([^\s/@:]*:(?!\d+/)[^\s@]*|[^\s/@]+)(@[^\s/@]*)*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


class _Message(Exception):
    """A message whose marked options are spelled for its reader."""

    def __str__(self) -> str:
        return spelled(super().__str__())


class TVideoError(_Message):
    """Work failed on the way. The command exits with status 1."""


class StorageError(TVideoError):
    """Storage failed in a way that may pass, so the same call is worth repeating."""


class InputError(TVideoError, ValueError):
    """The call is wrong or the input cannot be used. The command exits with status 2."""


class TooLittleMemoryError(InputError):
    """No blocks fit the budget. Nothing has been written."""


class TVideoWarning(_Message, UserWarning):
    """The work goes on, but not everything could be done as asked."""


def redact(text: str) -> str:
    """Return `text` without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1", URL_USER.sub("", text))
