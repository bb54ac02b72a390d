"""The ways to undo a known blur. Each is a module with its name and a function `restore`."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvideo.methods.problem import Method

_FAMILIES = ("windowed", "global_krylov")


def method_named(name: str) -> "Method":
    """Return a method of `options.MethodName`, importing its module only now."""
    modules = (f"{__name__}.{family}.{name.replace('-', '_')}" for family in _FAMILIES)
    (module,) = filter(find_spec, modules)
    return import_module(module).restore
