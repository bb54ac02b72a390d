"""Dataclasses as the plain values of JSON, and back, checked against their annotations."""

import json
import math
import re
from dataclasses import MISSING, fields, is_dataclass
from fractions import Fraction
from functools import cache
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

_RATIO = re.compile(r"\d{1,20}([./]\d{1,20})?")
_hints = cache(get_type_hints)


def plain(value: Any) -> Any:
    """Return `value` as dictionaries, lists and scalars. NaN and infinity become None."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Return indented JSON for people to read and edit, with each list of numbers on one line."""

    def text(item: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(item, dict) and item:
            lines = [f"{json.dumps(name)}: {text(each, inner)}" for name, each in item.items()]
        elif isinstance(item, list) and any(isinstance(each, dict) for each in item):
            lines = [text(each, inner) for each in item]
        else:
            return json.dumps(item)
        opening, closing = "{}" if isinstance(item, dict) else "[]"
        return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"

    return text(plain(value), "")


def parsed(value: Any, kind: Any, path: str = "") -> Any:
    """Return a plain value as the annotated type `kind`.

    Raises
    ------
    ValueError
        If it is not of that type. The message names the entry, starting from `path`.
    """
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return None if value is None else parsed(value, parts[0], path)
    if origin is tuple and isinstance(value, list | tuple):
        kinds = parts[:1] * len(value) if parts[-1] is ... else parts
        if len(kinds) == len(value):
            return tuple(parsed(item, kinds[n], f"{path}[{n}]") for n, item in enumerate(value))
    if origin is dict and isinstance(value, dict):
        return {parsed(k, parts[0], path): parsed(v, parts[1], path) for k, v in value.items()}
    if is_dataclass(kind) and isinstance(value, dict):
        return _dataclass(value, kind, path)
    if kind is np.ndarray and isinstance(value, list):
        return _array(value, path)
    if kind is Fraction and _RATIO.fullmatch(str(value)):
        return Fraction(str(value))
    if kind is float and type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    if kind is Any or (value in parts if origin is Literal else type(value) is kind is not float):
        return value
    raise ValueError(f"{path or 'it'} cannot be {json.dumps(value, default=repr):.60}")


def _dataclass(values: dict[str, Any], kind: Any, path: str) -> Any:
    hints, prefix = _hints(kind), f"{path}." if path else ""
    for name in values.keys() - hints.keys():
        raise ValueError(f"there is no entry called {prefix}{name:.60}")
    for field in fields(kind):
        if field.name not in values and field.default is field.default_factory is MISSING:
            raise ValueError(f"{prefix}{field.name} is missing")
    return kind(**{name: parsed(item, hints[name], prefix + name) for name, item in values.items()})


def _array(values: list[Any], path: str) -> np.ndarray:
    """Return nested lists as an array of booleans, or else of floats with NaN for None."""
    try:
        array = np.array(values)
        return array if array.dtype == bool else np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{path} must be a list of numbers") from None
