"""The ways to undo a known blur. Each is a module with its name and a function `restore`."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvideo.methods.problem import Method

_FAMILIES = ("windowed", "global_krylov")


def method_named(name: str) -> "Method":
    """Return a method of `options.MethodName`, importing its module only now."""
    (module,) = filter(find_spec, (_module(family, name) for family in _FAMILIES))
    return import_module(module).restore


def is_windowed(name: str) -> bool:
    """Return whether a method restores each frame from the few frames around it."""
    return find_spec(_module("windowed", name)) is not None


def _module(family: str, name: str) -> str:
    if (family, name) == ("windowed", "learned"):
        return f"{__name__}.learned.lens"
    return f"{__name__}.{family}.{name.replace('-', '_')}"
