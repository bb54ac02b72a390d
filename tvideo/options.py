"""What a user can ask for, checked once. Imports nothing numerical, so the CLI starts fast."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from fractions import Fraction
from functools import partial
from typing import Any, Literal, Self, get_args

from tvideo.errors import InputError, redact
from tvideo.spelling import flag

Boundary = Literal["open", "reflect", "zero", "periodic"]
MethodName = Literal["learned", "adaptive", "tv", "golub-kahan", "gmres", "model"]
Effort = Literal["fast", "normal", "best"]
PixelType = Literal["uint8", "uint16", "float32", "float64"]
Chunks = tuple[int, int, int]

_YES, _NO = ("true", "yes", "y", "on", "1"), ("false", "no", "n", "off", "0", "")
_TIMECODE = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")
_SMALLEST_REGION = 8  # pixels a side
_CONFLICTS = (
    ("noise", "relative_noise"),
    ("workers", "scheduler"),
    ("frames", "start"),
    ("frames", "end"),
    ("overwrite", "skip_existing"),
)
# These say where and how a result is computed, and do not change it.
_LOGISTICS = {"chunks", "workers", "scheduler", "memory", "scratch"}
_LOGISTICS |= {"overwrite", "skip_existing", "quiet", "progress"}
_LOGISTICS |= {"model", "device"}  # a job identifies its model by the file's hash instead


@dataclass(frozen=True)
class Options:
    """Every option of a job. Values may be given as the command line spells them."""

    method: MethodName | None = None
    boundary: Boundary | None = None
    channel_mix: tuple[float, ...] | None = None
    frame_mix: tuple[float, ...] | None = None
    shutter: float | None = None
    noise: float | None = None
    relative_noise: float | None = None
    strength: float = 1.0
    effort: Effort = "normal"
    restart: int | None = None
    cycles: int | None = None
    model: str | None = None
    device: str | None = None
    seed: int = 0

    frames: slice | None = None
    start: float | None = None
    end: float | None = None
    region: tuple[int, int, int, int] | None = None
    axes: str | None = None
    salvage: bool = False

    chunks: Chunks | None = None
    workers: int | None = None
    scheduler: str | None = None
    memory: int | None = None
    scratch: str | None = None

    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    dtype: PixelType | None = None
    overwrite: bool = False
    skip_existing: bool = False
    quiet: bool = False
    progress: Literal["json"] | Callable[[dict[str, Any]], None] | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name in _PARSERS):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, argument(name, value))
        for first, second in _CONFLICTS:
            values = getattr(self, first), getattr(self, second)
            if all(value is not None and value is not False for value in values):
                raise InputError(f"{flag(first)} and {flag(second)} conflict; give only one.")
        self._check_model()
        if self.end is not None and self.end <= (self.start or 0):
            raise InputError(f"{flag('end')} must be later than {flag('start')}, and than 0.")
        if self.method != "gmres" and (self.restart or self.cycles):
            raise InputError(
                f"{flag('restart')} and {flag('cycles')} belong to GMRES; "
                f"add {flag('method', 'gmres')}."
            )
        if self.method == "gmres" and self.boundary == "open":
            raise InputError(
                "gmres needs a square operator, and an open boundary has none; "
                f"use {flag('boundary', 'reflect')} or {flag('method', 'golub-kahan')}."
            )

    def _check_model(self) -> None:
        """Let --model choose its method, and refuse what contradicts it."""
        if self.model is None:
            if self.device or self.method == "model":
                asked = flag("device") if self.device else flag("method", "model")
                raise InputError(f"{asked} is for a network of your own; add {flag('model')}.")
            return
        object.__setattr__(self, "method", self.method or "model")
        for name, allowed in (("method", "model"), ("channel_mix", None), ("frame_mix", None)):
            if getattr(self, name) != allowed:
                raise InputError(f"{flag('model')} and {flag(name)} conflict; give only one.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Build from a caller's keywords, where None stands for the default."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            guess = get_close_matches(name, known, n=1)
            remedy = f"did you mean {guess[0]!r}?" if guess else f"use {', '.join(known)}."
            raise InputError(f"There is no option {name!r}; {remedy}")
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    @property
    def chosen_boundary(self) -> Boundary:
        return self.boundary or ("reflect" if self.method == "gmres" else "open")

    def shaping_result(self) -> dict[str, str]:
        """Return the options that change what is written, not just where or how it is computed."""
        names = (field.name for field in fields(self) if field.name not in _LOGISTICS)
        return {name: repr(getattr(self, name)) for name in names}

    def given(self) -> dict[str, Any]:
        """Return the options that are not at their default, as plain values without credentials."""
        values = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        values.pop("progress", None)
        if self.frames:
            ends = self.frames.start, self.frames.stop
            values["frames"] = ":".join("" if end is None else str(end) for end in ends)
        return {name: redact(v) if isinstance(v, str) else v for name, v in values.items()}


def argument(name: str, value: object) -> Any:
    """Return the value of an option, or of another argument that `_PARSERS` knows, checked."""
    parse, expected = _PARSERS[name]
    try:
        return parse(value)
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(f"{flag(name)} cannot be {value!r}; give {expected}.") from None


def switch(name: str, value: object) -> bool:
    """Parse a yes-or-no argument that is not an option of a job."""
    try:
        return value is not None and _switch(value)
    except (ValueError, TypeError):
        raise InputError(f"`{name}` cannot be {value!r}; give True or False.") from None


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _items(value: str | Iterable[Any]) -> list[Any]:
    return value.split(",") if isinstance(value, str) else list(value)


def _choice(choices: tuple[str, ...], value: str) -> str:
    _require(value in choices)
    return value


def _switch(value: object) -> bool:
    """Parse a yes-or-no value. Text is read for its meaning, as Python takes "no" for true."""
    if isinstance(value, str):
        word = value.strip().lower()
        _require(word in _YES + _NO)
        return word in _YES
    _require(value in (True, False))
    return bool(value)


def _number(value: str | float) -> float:
    number = float(Fraction(value) if isinstance(value, str) and "/" in value else value)
    _require(math.isfinite(number))
    return number


def _between(low: float, high: float, value: str | float) -> float:
    number = _number(value)
    _require(low <= number <= high)
    return number


def _whole(low: int, high: float, value: str | int) -> int:
    _require(_between(low, high, value).is_integer())
    return int(value)


def _shutter(value: str | float) -> float:
    degrees = _between(0, 360, value)
    _require(degrees > 0)
    return degrees


def _mix(value: str | Iterable[float]) -> tuple[float, ...]:
    weights = tuple(_number(item) for item in _items(value))
    _require(sum(weights) > 0)
    return weights


def _frames(value: str | slice | Iterable[int | None]) -> slice:
    if isinstance(value, slice):
        _require(value.step in (None, 1))
        value = (value.start, value.stop)
    ends = [end.strip() or None for end in value.split(":")] if isinstance(value, str) else value
    start, stop = (None if end is None else int(end) for end in ends)
    return slice(start, stop)


def _seconds(value: str | float) -> float:
    if isinstance(value, str) and (timecode := _TIMECODE.fullmatch(value.strip())):
        hours, minutes, seconds = (float(part or 0) for part in timecode.groups())
        return 3600 * hours + 60 * minutes + seconds
    return _between(0, math.inf, value)


def _region(value: str | Iterable[int]) -> tuple[int, int, int, int]:
    x, y, width, height = (_whole(0, math.inf, item) for item in _items(value))
    _require(min(width, height) >= _SMALLEST_REGION)
    return x, y, width, height


def _progress(value: object) -> object:
    _require(value == "json" or callable(value))
    return value


def _chunks(value: str | Iterable[int]) -> Chunks:
    frames, rows, columns = (_whole(1, math.inf, item) for item in _items(value))
    return frames, rows, columns


def _size(value: str | int) -> int:
    from dask.utils import parse_bytes

    size = parse_bytes(value)
    _require(size > 0)
    return size


def _pixel_type(value: object) -> str:
    """Parse a pixel type given by name, or as `np.uint8` or `np.dtype("uint8")`."""
    return _choice(get_args(PixelType), getattr(value, "__name__", str(value)))


def _one_of(literal: Any) -> tuple[Any, str]:
    return partial(_choice, get_args(literal)), "one of " + ", ".join(get_args(literal))


_PARSERS: dict[str, tuple[Any, str]] = {
    **{field.name: (_switch, "True or False") for field in fields(Options) if field.type is bool},
    "method": _one_of(MethodName),
    "boundary": _one_of(Boundary),
    "effort": _one_of(Effort),
    "dtype": (_pixel_type, _one_of(PixelType)[1]),
    "channel_mix": (_mix, "a weight for each channel, with a positive sum, such as 0.8,0.1,0.1"),
    "frame_mix": (_mix, "weights with a positive sum, such as 0.25,0.5,0.25"),
    "shutter": (_shutter, "degrees above 0 and up to 360; 180 is half of each frame"),
    "noise": (partial(_between, 0, math.inf), "a standard deviation of 0 or more, such as 2/255"),
    "relative_noise": (partial(_between, 0, math.inf), "a level of 0 or more, such as 1e-3"),
    "strength": (partial(_between, 0.01, 100), "a number from 0.01 to 100; 1 is automatic"),
    "restart": (partial(_whole, 1, 1000), "a whole number from 1 to 1000"),
    "cycles": (partial(_whole, 1, 100_000), "a whole number from 1 to 100000"),
    "model": (os.fspath, "the path or URL of an ONNX file"),
    "device": (str, "an execution provider of ONNX Runtime, such as cuda"),
    "seed": (partial(_whole, 0, math.inf), "a whole number of 0 or more"),
    "frames": (_frames, "START:STOP in frames, such as 100:200"),
    **dict.fromkeys(
        ("start", "end", "at"), (_seconds, "seconds or [HH:]MM:SS.mmm, such as 83.5 or 1:23.5")
    ),
    "region": (
        _region,
        f"X,Y,WIDTH,HEIGHT in pixels from the top left, at least {_SMALLEST_REGION} a side",
    ),
    "scale": (partial(_between, 1, 8), "a number from 1 to 8"),
    "progress": (_progress, "json, or in Python a function"),
    "chunks": (_chunks, "frames, rows and columns, such as 16,540,960"),
    "workers": (partial(_whole, 1, 1024), "a whole number from 1 to 1024"),
    "scheduler": (str, "an address or a scheduler file"),
    "memory": (_size, "a size such as 4GB"),
    "scratch": (str, "a folder or URL"),
    "crf": (partial(_between, 0, 63), "a number from 0 to 63"),
}
