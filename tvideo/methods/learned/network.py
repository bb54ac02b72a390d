"""Runs the networks that ship with the package."""

import threading
from collections.abc import Callable
from importlib import resources

import cv2
import numpy as np

Network = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From picture planes (plane, y, x), and hints at half their size, to a plane (y, x) or several."""

_MULTIPLE = 8  # of the pictures' sides, which the network halves three times
_loaded = threading.local()  # an OpenCV network holds its buffers, so threads cannot share one


def on_any_size(
    run: Callable[[np.ndarray, np.ndarray], np.ndarray], multiple: int = _MULTIPLE
) -> Network:
    """A network from a model that takes batches whose sides `multiple` divides."""

    def network(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        height, width = fine.shape[1:]
        rows, columns = height + -height % multiple, width + -width % multiple
        batch = _padded(fine, rows, columns), _padded(coarse, rows // 2, columns // 2)
        planes = run(*batch)[0, :, :height, :width]
        return planes[0] if len(planes) == 1 else planes

    return network


def shipped(name: str, multiple: int = _MULTIPLE) -> Network:
    """The network whose weights are in ``weights/NAME.onnx``."""

    def run(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        models = vars(_loaded)
        if name not in models:
            weights = (resources.files(__package__) / "weights" / f"{name}.onnx").read_bytes()
            models[name] = cv2.dnn.readNetFromONNX(np.frombuffer(weights, np.uint8))
        models[name].setInput(fine, "fine")
        models[name].setInput(coarse, "coarse")
        return models[name].forward()

    return on_any_size(run, multiple)


def _padded(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    more = rows - planes.shape[1], columns - planes.shape[2]
    return (
        np.pad(planes, [(0, 0), (0, more[0]), (0, more[1])], "edge")[None]
        if any(more)
        else planes[None]
    )
