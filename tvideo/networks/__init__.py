"""The networks that ship with the package, and the code that runs them in OpenCV."""

import threading
from collections.abc import Callable
from importlib import resources

import cv2
import numpy as np

Network = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function from two stacks of planes to one. Each stack is (plane, y, x).

The second input has the size of the first, or half of that size.
"""

INPUTS = "fine", "coarse"
_MULTIPLE = 8  # of the first input's sides, which a network halves up to three times
_loaded = threading.local()  # an OpenCV network holds its buffers, so threads cannot share one


def on_any_size(run: Network, multiple: int = _MULTIPLE) -> Network:
    """Wrap a model that takes only batches, with sides that `multiple` divides."""

    def network(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        height, width = fine.shape[1:]
        rows, columns = height + -height % multiple, width + -width % multiple
        step = round(height / coarse.shape[1])
        planes = run(_padded(fine, rows, columns), _padded(coarse, rows // step, columns // step))
        shrink = rows // planes.shape[2]
        return planes[0, :, : height // shrink, : width // shrink]

    return network


def shipped(name: str, multiple: int = _MULTIPLE) -> Network:
    """Return the network whose weights are in this package's ``NAME.onnx``."""

    def run(*inputs: np.ndarray) -> np.ndarray:
        models = vars(_loaded)
        if name not in models:
            weights = (resources.files(__package__) / f"{name}.onnx").read_bytes()
            models[name] = cv2.dnn.readNetFromONNX(np.frombuffer(weights, np.uint8))
        for planes, label in zip(inputs, INPUTS, strict=True):
            models[name].setInput(planes, label)
        return models[name].forward()

    return on_any_size(run, multiple)


def _padded(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    down, across = rows - planes.shape[1], columns - planes.shape[2]
    if down or across:
        planes = np.pad(planes, [(0, 0), (0, down), (0, across)], "edge")
    return planes[None]
