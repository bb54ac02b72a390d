"""The ways to undo a known blur."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvideo.methods.problem import Method

_MODULES = {
    "adaptive": "tvideo.methods.windowed.adaptive",
    "tv": "tvideo.methods.windowed.tv",
    "gmres": "tvideo.methods.global_krylov.gmres",
    "golub-kahan": "tvideo.methods.global_krylov.golub_kahan",
}


def method_named(name: str) -> "Method":
    """Return a method, importing its module only now."""
    return import_module(_MODULES[name]).restore
