"""Messages name options as their reader gives them: flags in the command, keywords in Python.

A message marks each option that it names, with `flag`. Only marked text is ever rewritten, so
paths and other text of the user's stay as they are.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

T = TypeVar("T")

_MARK = "\N{INVISIBLE SEPARATOR}"
_is_command = ContextVar("is_command", default=False)


def flag(name: str, value: object = None) -> str:
    """Return an option as marked text for a message: alone, with a value, or switched on (True)."""
    given = "" if value is None else " " if value is True else f" {value}"
    return f"{_MARK}--{name.replace('_', '-')}{given}{_MARK}"


@contextmanager
def command_line() -> Iterator[None]:
    """Spell the options in messages as flags, within this context."""
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


def spelled(message: str) -> str:
    """Return `message` for its reader: in Python, ``--method tv`` becomes ``method="tv"``."""
    pieces = message.split(_MARK)
    pieces[1::2] = map(str.rstrip if _is_command.get() else _keyword, pieces[1::2])
    return "".join(pieces)


def spelled_within(record: T) -> T:
    """Return a dataclass with all the text in it, and in those that it holds, `spelled`."""

    def visit(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: visit(getattr(value, f.name)) for f in fields(value)})
        if isinstance(value, tuple):
            return tuple(map(visit, value))
        return spelled(value) if isinstance(value, str) else value

    return visit(record)


def _keyword(marked: str) -> str:
    name, has_value, value = marked.removeprefix("--").partition(" ")
    name = name.replace("-", "_")
    if not has_value:
        return f"`{name}`"
    is_literal = not value.strip("-.0123456789")
    return f"{name}={value or True}" if is_literal else f'{name}="{value}"'
