"""The networks that ship with the package, as functions of NumPy arrays."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from tvideo.networks.runtime import load

Stack = np.ndarray | Sequence[np.ndarray]
Network = Callable[[Stack, Stack], np.ndarray]
"""A function from two stacks of planes to one. Each stack is (plane, y, x).

The second input has the size of the first, or half of that size.
"""

INPUTS = "fine", "coarse"
_MULTIPLE = 8  # of the first input's sides, which a network halves up to three times
_MOST_KEPT_VALUES = 2**23  # the memory that a larger first input needed is freed after the call


def on_any_size(
    run: Callable[[np.ndarray, np.ndarray], np.ndarray], multiple: int = _MULTIPLE
) -> Network:
    """Wrap a model that takes only batches, with sides that `multiple` divides."""

    def network(fine: Stack, coarse: Stack) -> np.ndarray:
        height, width = fine[0].shape
        rows, columns = height + -height % multiple, width + -width % multiple
        step = round(height / len(coarse[0]))
        planes = run(_batch(fine, rows, columns), _batch(coarse, rows // step, columns // step))
        shrink = rows // planes.shape[2]
        return planes[0, :, : height // shrink, : width // shrink]

    return network


def shipped(name: str, multiple: int = _MULTIPLE) -> Network:
    """Return the network whose weights are in this package's ``NAME.onnx``."""

    def run(*inputs: np.ndarray) -> np.ndarray:
        session = _session(name, keeps_memory=inputs[0].size <= _MOST_KEPT_VALUES)
        return session.run(None, dict(zip(INPUTS, inputs, strict=True)))[0]

    return on_any_size(run, multiple)


@cache
def _session(name: str, keeps_memory: bool) -> Any:
    content = (resources.files(__package__) / f"{name}.onnx").read_bytes()
    return load(content, keeps_memory=keeps_memory)


def _batch(planes: Stack, rows: int, columns: int) -> np.ndarray:
    """Return planes as a batch of one, extended to this size by repeating their edges."""
    height, width = planes[0].shape
    if isinstance(planes, np.ndarray) and (height, width) == (rows, columns):
        return planes[None]
    batch = np.empty((len(planes), rows, columns), np.float32)
    for padded, plane in zip(batch, planes, strict=True):
        padded[:height, :width] = plane
    batch[:, :height, width:] = batch[:, :height, width - 1 : width]
    batch[:, height:] = batch[:, height - 1 : height]
    return batch[None]
