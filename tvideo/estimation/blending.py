"""Finding frames that a change of frame rate has mixed with their neighbours.

Raising the rate in that way makes more frames than there were pictures, so within each cycle one
frame is a linear combination of the others. A few samples of each frame show that, since the same
combination holds at every pixel. Filmed frames of a moving scene have no such dependence.
"""

import cv2
import numpy as np
from scipy import ndimage

_ROWS, _COLUMNS = 8, 12
SAMPLES = _ROWS * _COLUMNS
_WINDOW = 7  # frames; holds a cycle from 25 to 30 a second, or any greater rise
# A window is dependent if one singular value is this many times the next, and the motion is plain.
# In eight filmed clips the ratio seldom passed 4. In blends, a third of the windows had 6 to 20.
_GAP, _LEAST_CHANGE = 5.5, 1.5 / 255
_POOL, _LEAST_SHARE = 25, 0.1  # of so many windows, this share must be dependent


def samples_of(small: np.ndarray) -> np.ndarray:
    """Return a frame's brightness at `SAMPLES` fixed places, less that of their surroundings."""
    detail = cv2.blur(small, (5, 5)) - cv2.blur(small, (25, 25))
    return cv2.resize(detail, (_COLUMNS, _ROWS)).ravel()


def blended_frames(samples: np.ndarray, is_distinct: np.ndarray) -> np.ndarray:
    """Return which frames lie in a blended stretch, given each one's `samples_of`.

    A frame that is not distinct, such as a repeat, would pass for a blend and is left out.
    """
    numbers = np.flatnonzero(is_distinct)
    if len(numbers) < _WINDOW + 2:
        return np.zeros(len(samples), bool)
    windows = np.lib.stride_tricks.sliding_window_view(samples[numbers], _WINDOW, axis=0)
    is_dependent = np.array([_is_dependent(window.astype(np.float32)) for window in windows])
    counts = ndimage.convolve1d(is_dependent * 1.0, np.ones(_POOL), mode="constant")
    seen = ndimage.convolve1d(np.ones(len(windows)), np.ones(_POOL), mode="constant")
    is_blended = counts > np.maximum(_LEAST_SHARE * seen, 1.5)
    middles = numbers[_WINDOW // 2 :][: len(windows)]
    return np.interp(np.arange(len(samples)), middles, is_blended) > 0.5


def _is_dependent(window: np.ndarray) -> bool:
    first, second = np.triu_indices(_WINDOW, 1)
    # Two frames that hardly differ, as where the camera pauses or turns back, are no evidence.
    if np.linalg.norm(window[:, first] - window[:, second], axis=0).min() < _LEAST_CHANGE * np.sqrt(
        SAMPLES
    ):
        return False
    values = np.linalg.svd(window - window.mean(axis=1, keepdims=True), compute_uv=False)[:-1]
    return bool((values[2:-1] > _GAP * values[3:]).any())
