"""Building a `Blur` from a formula or an array, and the options that go with it."""

import math
from collections.abc import Callable, Sequence
from difflib import get_close_matches

import numpy as np
from numpy.typing import ArrayLike

from tvideo.blur import psf
from tvideo.blur.kernel_arrays import as_kernel
from tvideo.blur.model import Blur
from tvideo.errors import InputError
from tvideo.options import Options
from tvideo.spelling import flag

MAX_FRAME_HALO = 32  # frames to each side; every block is read with this many more

_FORMS = {  # for each kind: its syntax, an example, and how many numbers it takes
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


def blur_of(kernel: np.ndarray, name: str, options: Options, channels: int) -> Blur:
    """Return the `Blur` with this normalised kernel and the options' boundary and mixes."""
    channel_mix = _channel_mix(options.channel_mix, channels)
    return Blur(kernel, options.chosen_boundary, channel_mix, _frame_mix(options.frame_mix), name)


def is_formula(text: str) -> bool:
    """Return whether `text` starts with the name of a formula, whatever follows its colon."""
    return _kind(text) in _FORMS


def _kind(text: str) -> str:
    return text.partition(":")[0].strip().lower()


def parse_kernel(spec: str | ArrayLike) -> tuple[np.ndarray, str]:
    """Return the normalised kernel that a formula or an array gives, and its name."""
    if not isinstance(spec, str):
        return as_kernel(spec), "kernel"
    kind = _kind(spec)
    if kind in _FORMS:
        return _formula(kind, spec.partition(":")[2])
    similar = get_close_matches(kind.rstrip("0123456789.,= "), [*_FORMS, "auto"], n=1)
    forms = {"auto": "auto"} | {kind: form[0] for kind, form in _FORMS.items()}
    if similar and similar[0] != kind:
        raise InputError(f"There is no blur or file {spec!r}; did you mean {forms[similar[0]]}?")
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
            f"{flag('channel_mix')} has {len(weights)} weight(s) and the video {channels} "
            "channel(s); give one weight for each channel, alpha excepted."
        )
    return np.divide(weights, sum(weights)) if any(weights[1:]) else None


def _frame_mix(weights: Sequence[float] | None) -> np.ndarray | None:
    if weights is None:
        return None
    offsets = np.flatnonzero(weights) - len(weights) // 2
    halo = int(np.abs(offsets).max())
    if halo > MAX_FRAME_HALO:
        raise InputError(
            f"{flag('frame_mix')} reaches {halo} frames from its centre and the limit is "
            f"{MAX_FRAME_HALO}; give at most {2 * MAX_FRAME_HALO + 1} weights."
        )
    taps = np.zeros(2 * halo + 1)
    taps[offsets + halo] = [weight for weight in weights if weight]
    return taps / taps.sum() if halo else None
