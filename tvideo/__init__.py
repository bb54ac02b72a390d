"""Take the blur out of video of any length, on a laptop or a Dask cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tvideo.errors import InputError, TVideoError, TVideoWarning

if TYPE_CHECKING:
    from tvideo.algebra import tprod
    from tvideo.api.batches import Summary, batch
    from tvideo.api.comparing import Comparison, compare
    from tvideo.api.degrading import degrade, degrade_file
    from tvideo.api.estimating import Estimate, estimate, info
    from tvideo.api.files import convert, open_video, save_video
    from tvideo.api.previewing import preview
    from tvideo.api.restoring import restore, restore_file
    from tvideo.api.result import Result
    from tvideo.api.showcase import demo
    from tvideo.api.stills import still
    from tvideo.methods.report import Report

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Estimate",
    "InputError",
    "Report",
    "Result",
    "Summary",
    "TVideoError",
    "TVideoWarning",
    "batch",
    "compare",
    "convert",
    "degrade",
    "degrade_file",
    "demo",
    "estimate",
    "info",
    "open_video",
    "preview",
    "restore",
    "restore_file",
    "save_video",
    "still",
    "tprod",
]

# Imported on first use, so that `tvideo --help` does not wait for the numerical stack.
_HOMES = {
    "algebra": ("tprod",),
    "api.batches": ("Summary", "batch"),
    "api.comparing": ("Comparison", "compare"),
    "api.degrading": ("degrade", "degrade_file"),
    "api.estimating": ("Estimate", "estimate", "info"),
    "api.files": ("convert", "open_video", "save_video"),
    "api.previewing": ("preview",),
    "api.restoring": ("restore", "restore_file"),
    "api.result": ("Result",),
    "api.showcase": ("demo",),
    "api.stills": ("still",),
    "methods.report": ("Report",),
}


def __getattr__(name: str) -> Any:
    if name in ("algebra", "krylov"):
        return import_module(f"tvideo.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tvideo.{module}"), name)
    raise AttributeError(f"module 'tvideo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "algebra", "krylov"]
