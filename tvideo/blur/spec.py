"""From what a user gives as `--blur`, and the options beside it, to a `Blur`."""

import math
import os
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvideo.blur import psf
from tvideo.blur.kernel_files import as_kernel, read_kernel
from tvideo.blur.model import Blur
from tvideo.errors import InputError
from tvideo.options import Options

BlurSpec = str | os.PathLike[str] | ArrayLike

MAX_FRAME_REACH = 32  # frames to each side; every block is read with this many more

_FORMS = {  # kind: how it is written, an example, how many numbers it takes
    "gaussian": ("gaussian:SIGMA[,RADIUS]", "gaussian:1.5", (1, 2)),
    "disk": ("disk:RADIUS", "disk:4", (1,)),
    "motion": ("motion:LENGTH,ANGLE", "motion:15,30", (2,)),
    "none": ("none", "none", (0,)),
}
_KERNELS: dict[str, Callable[..., np.ndarray]] = {
    "gaussian": psf.gaussian,
    "disk": psf.disk,
    "motion": psf.motion,
}


def parse_blur(spec: BlurSpec, options: Options, channels: int) -> Blur:
    """The blur of a video with this many channels. `auto` must have been resolved before."""
    channel_mix = _channel_mix(options.channel_mix, channels)
    frame_mix = _frame_mix(options.frame_mix)
    kernel, name = _kernel(spec)
    return Blur(kernel, options.chosen_boundary, channel_mix, frame_mix, name)


def _kernel(spec: BlurSpec) -> tuple[np.ndarray, str]:
    if isinstance(spec, os.PathLike):
        return read_kernel(Path(spec)), os.fspath(spec)
    if not isinstance(spec, str):
        return as_kernel(spec), "kernel"
    kind, _, arguments = spec.partition(":")
    kind = kind.strip().lower()
    is_file = os.path.isfile(os.path.expanduser(spec))  # noqa: PTH111, PTH113 (Path's can raise)
    if kind in _FORMS:
        try:
            return _formula(kind, arguments)
        except InputError:
            if not is_file:
                raise
    guess = get_close_matches(kind.rstrip("0123456789.,= "), [*_FORMS, "auto"], n=1)
    if is_file or (not arguments and Path(spec).suffix[1:2].isalpha()) or os.sep in spec:
        return read_kernel(Path(os.path.expanduser(spec))), spec  # noqa: PTH111
    forms = {"auto": "auto"} | {kind: form[0] for kind, form in _FORMS.items()}
    if guess and guess[0] != kind:
        raise InputError(f"There is no blur or file {spec!r}; did you mean {forms[guess[0]]}?")
    raise InputError(
        f"There is no blur or file {spec!r}; give {', '.join(list(forms.values())[1:])} "
        "or a kernel file."
    )


def _formula(kind: str, arguments: str) -> tuple[np.ndarray, str]:
    form, example, counts = _FORMS[kind]

    def refusal(rule: str) -> InputError:
        given = f"{kind}:{arguments}" if arguments else kind
        return InputError(f"The blur cannot be {given!r}; {rule}, as in {example}.")

    try:
        numbers = [float(item) for item in arguments.split(",")] if arguments.strip() else []
    except ValueError:
        raise refusal(f"write {form} with plain numbers") from None
    if len(numbers) not in counts:
        raise refusal(f"write {form}")
    if kind == "none":
        return np.ones((1, 1)), kind
    if not all(map(math.isfinite, numbers)):
        raise refusal("its numbers must be finite")
    if numbers[0] <= 0:
        raise refusal("its size must be above zero (no blur at all is called none)")
    if kind == "gaussian" and any(radius < 1 or radius % 1 for radius in numbers[1:]):
        raise refusal("RADIUS must be a whole number from 1 up, or be left out")
    kernel = _KERNELS[kind](*numbers)
    return psf.normalised(kernel), f"{kind}:" + ",".join(f"{number:.12g}" for number in numbers)


def _channel_mix(weights: Sequence[float] | None, channels: int) -> np.ndarray | None:
    if weights is None:
        return None
    if len(weights) != channels:
        raise InputError(
            f"--channel-mix has {len(weights)} weight(s) and the video {channels} channel(s); "
            "give one weight for each channel, alpha excepted."
        )
    return np.divide(weights, sum(weights)) if any(weights[1:]) else None


def _frame_mix(weights: Sequence[float] | None) -> np.ndarray | None:
    if weights is None:
        return None
    offsets = np.flatnonzero(weights) - len(weights) // 2
    reach = int(np.abs(offsets).max())
    if reach > MAX_FRAME_REACH:
        raise InputError(
            f"--frame-mix reaches {reach} frames from its centre and the limit is "
            f"{MAX_FRAME_REACH}; give at most {2 * MAX_FRAME_REACH + 1} weights."
        )
    taps = np.zeros(2 * reach + 1)
    taps[offsets + reach] = [weight for weight in weights if weight]
    return taps / taps.sum() if reach else None
