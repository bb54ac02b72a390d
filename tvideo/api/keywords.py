"""Which options each public function takes, and what they mean, stated once.

A function declares ``**options: Unpack[...]`` with one of the dictionaries here, which is what
editors and type checkers read. `public` gives `inspect.signature` and `help` the same names.
"""

import os
import re
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from inspect import Parameter, Signature, cleandoc, signature
from typing import Any, Literal, ParamSpec, TypedDict, TypeVar, get_args

from numpy.typing import DTypeLike

from tvideo.errors import TVideoWarning
from tvideo.methods import METHODS
from tvideo.options import Boundary, Chunks, Effort, MethodName, Options, PixelType
from tvideo.pipeline.footage import search_in
from tvideo.runtime.progress import Listener, reporting
from tvideo.spelling import flag

P = ParamSpec("P")
R = TypeVar("R")


class _Mixing(TypedDict, total=False):
    channel_mix: Sequence[float] | str | None
    frame_mix: Sequence[float] | str | None
    boundary: Boundary | None


class _Noise(TypedDict, total=False):
    noise: float | str | None
    relative_noise: float | str | None


class _Solving(TypedDict, total=False):
    method: MethodName | None
    strength: float | str | None
    effort: Effort | None
    shutter: float | str | None
    restart: int | None
    cycles: int | None
    model: str | os.PathLike[str] | None
    device: str | None


class _Range(TypedDict, total=False):
    frames: slice | str | None
    start: float | str | None
    end: float | str | None


class _Region(TypedDict, total=False):
    region: Sequence[int] | str | None


class _Reading(TypedDict, total=False):
    axes: str | None
    salvage: bool


class _Running(TypedDict, total=False):
    memory: int | str | None
    workers: int | None
    scheduler: str | os.PathLike[str] | None
    quiet: bool
    progress: Literal["json"] | Listener | None


class _Writing(TypedDict, total=False):
    codec: str | None
    crf: float | None
    preset: str | None
    dtype: DTypeLike | None
    overwrite: bool
    skip_existing: bool


class EstimateOptions(_Mixing, _Range, _Region, _Reading, _Running, total=False):
    pass


class CompareOptions(_Range, _Reading, _Running, total=False):
    chunks: Chunks | str | None


class ConvertOptions(_Writing, CompareOptions, total=False):
    pass


class DegradeOptions(_Noise, _Mixing, CompareOptions, total=False):
    seed: int | None


class DegradeFileOptions(DegradeOptions, _Writing, total=False):
    pass


class PreviewOptions(_Solving, _Noise, _Mixing, _Region, CompareOptions, total=False):
    overwrite: bool


class RestoreOptions(_Solving, _Noise, _Mixing, _Region, CompareOptions, total=False):
    scratch: str | os.PathLike[str] | None


class RestoreFileOptions(RestoreOptions, _Writing, total=False):
    pass


class BatchOptions(RestoreFileOptions, total=False):
    pass


class StillOptions(_Solving, _Noise, _Mixing, _Region, _Reading, _Running, total=False):
    overwrite: bool


def _one_of(literal: Any) -> str:
    return "{" + ", ".join(f'"{name}"' for name in get_args(literal)) + "}"


# For each keyword, its type and its meaning as a docstring gives them.
_DOCS = {
    "method": (
        _one_of(MethodName),
        'How the blur is undone. Default: "learned", but "adaptive" for a measurement.',
    ),
    "strength": ("float", "Above 1 sharper, below 1 smoother than the automatic choice."),
    "effort": ("str", 'Time against quality: "fast", "normal" (the default) or "best".'),
    "shutter": (
        "float",
        "How long the shutter was open, in degrees: 180 is half of each frame. Default: estimated.",
    ),
    "restart": ("int", "GMRES: the steps in a cycle."),
    "cycles": ("int", "GMRES: how many cycles to run. Default: stop at the noise level."),
    "model": ("str or path", "An ONNX network from RGB to RGB, to run in place of a method."),
    "device": ("str", 'Where ONNX Runtime runs `model`, such as "cuda". Default: "cpu".'),
    "noise": (
        "float or str",
        'Standard deviation of the white noise on the pixel scale, such as "2/255". By default a '
        "restoration estimates it, and degrading adds none.",
    ),
    "relative_noise": ("float", "In place of `noise`: its norm over the blurred video's."),
    "seed": ("int", "Seed of the noise that is added."),
    "channel_mix": ("sequence of float", "First column of the circulant blur across channels."),
    "frame_mix": ("sequence of float", "The blur across frames, centred."),
    "boundary": (
        _one_of(Boundary),
        'What lies past the frame. Default: "open", which is more scene, or "reflect" for GMRES.',
    ),
    "frames": ("slice or str", 'Only these frames, such as ``slice(100, 200)`` or "100:200".'),
    "start": ("float or str", 'Only the frames from this time on: seconds, or "[HH:]MM:SS.mmm".'),
    "end": ("float or str", "Only the frames before this time."),
    "region": ("tuple of int", "X, Y, width and height of the only part of the frame to work on."),
    "axes": ("str", 'The layout of a bare array, such as "tyxc" or "cyx".'),
    "salvage": ("bool", "Keep the readable frames of a damaged or cut-off recording."),
    "memory": ("int or str", 'The budget on this machine, in bytes or as text such as "4GB".'),
    "workers": ("int", "Start a local cluster of so many processes. Default: threads."),
    "scheduler": ("str or path", "Use a running Dask cluster: its address or scheduler file."),
    "chunks": ("tuple of int", "Frames, rows and columns of a block. Default: automatic."),
    "scratch": ("str or path", 'Folder or URL for the checkpoints of "golub-kahan" and "gmres".'),
    "codec": ("str", 'The video encoder, as ffmpeg spells it; "ffv1" is lossless.'),
    "crf": ("float", "The encoder's quality; lower is better. Default: visually lossless."),
    "preset": ("str", 'The encoder\'s speed, such as "veryfast".'),
    "dtype": (
        _one_of(PixelType),
        "The pixel type of a store, .npy or TIFF target. Integers are rounded and clipped.",
    ),
    "overwrite": ("bool", "Replace what exists, once the new result is complete."),
    "skip_existing": ("bool", "Do nothing if the target is finished already."),
    "quiet": ("bool", "Show no progress."),
    "progress": (
        '"json" or callable',
        "Write progress to stderr as JSON lines, or pass it to this function as dictionaries with "
        '"phase", "done" and "total".',
    ),
}
_SELECTING = {"frames", "start", "end", "region", "skip_existing"}
_DEFAULTS = {field.name: field.default for field in fields(Options)}
_END_OF_PARAMETERS = re.compile(r"^Parameters\n-+\n.*?(?=\n\n[A-Z][\w ]+\n---|\Z)", re.M | re.S)


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Show a function's options in its signature and docstring, and warn of any without effect."""
    declared = signature(function)
    shown = declared.replace(parameters=list(_spelled_out(declared)))
    taken = [name for name in shown.parameters if name in _DEFAULTS]

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        given = declared.bind(*arguments, **keywords).arguments
        asked = given.get("options", {})
        for message in _without_effect(function.__name__, taken, asked, given.get("blur")):
            warnings.warn(TVideoWarning(message), stacklevel=2)
        # These are dropped, so that they really have no effect.
        for name in asked.keys() & _SELECTING - set(taken):
            del keywords[name]
        options = Options.from_keywords({**asked, "quiet": keywords.get("quiet")})
        keywords.pop("progress", None)  # a job's options travel to workers, and a listener cannot
        with reporting(options.progress, quiet=options.quiet):
            return function(*arguments, **keywords)

    checked.__signature__ = shown  # type: ignore[attr-defined]
    entries = "".join(map(_entry, taken))
    checked.__doc__ = _END_OF_PARAMETERS.sub(
        lambda section: section[0] + entries, cleandoc(function.__doc__ or "")
    )
    return checked


def _spelled_out(declared: Signature) -> Iterator[Parameter]:
    """Yield the parameters, with one for each key of the dictionary that ``**options`` unpacks."""
    for parameter in declared.parameters.values():
        if parameter.kind != Parameter.VAR_KEYWORD:
            yield parameter
            continue
        for name, kind in get_args(parameter.annotation)[0].__annotations__.items():
            yield Parameter(name, Parameter.KEYWORD_ONLY, default=_DEFAULTS[name], annotation=kind)


def _entry(name: str) -> str:
    kind, meaning = _DOCS[name]
    default = "optional" if _DEFAULTS[name] is None else f"default {_DEFAULTS[name]!r}"
    return f"\n{name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(meaning, 72), "    ")


def _without_effect(
    function: str, taken: Collection[str], asked: Mapping[str, Any], blur: object
) -> Iterator[str]:
    """Yield a warning's text for each option in `asked` that this call cannot act on."""
    options = Options.from_keywords(asked)
    idle = {name: f"on {function}" for name in asked if name not in taken}
    if not (options.noise or options.relative_noise):
        idle.setdefault("seed", f"without {flag('noise')} or {flag('relative_noise')}")
    if not options.method or METHODS[options.method].is_windowed:
        idle.setdefault("scratch", f"with {flag('method', options.method or 'learned')}")
    if options.model:
        unused = ("strength", "shutter", "noise", "relative_noise")
        idle |= dict.fromkeys(unused, f"with {flag('model')}")
    if blur is not None and not search_in(blur):
        idle.setdefault("shutter", "on a blur that is given in full")
    for name, reason in idle.items():
        if asked.get(name) is not None and getattr(options, name) is not False:
            yield f"{flag(name)} has no effect {reason}; leave it out."
