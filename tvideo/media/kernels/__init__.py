"""What a user gives as `--blur`: a formula, an array, or a file that holds a kernel."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvideo.blur.model import Blur
from tvideo.blur.spec import blur_of, is_formula, parse_kernel
from tvideo.errors import InputError
from tvideo.media.kernels.files import read_kernel
from tvideo.options import Options

BlurSpec = str | os.PathLike[str] | ArrayLike


def parse_blur(spec: BlurSpec, options: Options, channels: int) -> Blur:
    """Return the blur that `spec` gives for this many channels. `spec` must not be `auto`."""
    return blur_of(*_kernel(spec), options, channels)


def _kernel(spec: BlurSpec) -> tuple[np.ndarray, str]:
    if isinstance(spec, os.PathLike):
        return read_kernel(Path(spec)), os.fspath(spec)
    try:
        return parse_kernel(spec)
    except InputError:
        if not isinstance(spec, str) or not _names_a_file(spec):
            raise
    return read_kernel(Path(os.path.expanduser(spec))), spec  # noqa: PTH111


def _names_a_file(text: str) -> bool:
    """Return whether text that is not a valid formula is a file, or was meant as one."""
    if os.path.isfile(os.path.expanduser(text)):  # noqa: PTH111, PTH113 (Path's can raise)
        return True
    has_suffix = not text.partition(":")[2] and Path(text).suffix[1:2].isalpha()
    return not is_formula(text) and (has_suffix or os.sep in text)
