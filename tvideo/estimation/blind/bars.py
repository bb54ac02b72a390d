"""Find letterbox and pillarbox bars. They were added after the blur, and their edges hide it."""

import numpy as np

_RUN = 16  # pixels averaged along a line, to see through noise
_TOLERANCE = 3 / 255
_RINGING = 4  # pixels of a codec's error beside a bar
_WIDEST = 0.45


def inside_bars(plane: np.ndarray) -> np.ndarray:
    """A view of a grey picture without flat bars, of any brightness, along its sides."""
    tolerance = min(_TOLERANCE, 0.03 * float(np.ptp(plane))) if plane.size else 0.0
    for _ in range(2):
        top, bottom = _bar_height(plane, tolerance), _bar_height(plane[::-1], tolerance)
        plane = plane[top : len(plane) - bottom].T
    return plane


def _bar_height(plane: np.ndarray, tolerance: float) -> int:
    """A bar's rows are at the first row's level, subtitles apart, and it ends abruptly."""
    rows, runs = int(_WIDEST * len(plane)), plane.shape[1] // _RUN
    if rows < 2 * _RINGING or not runs:
        return 0
    means = plane[:rows, : runs * _RUN].reshape(rows, runs, _RUN).mean(axis=2)
    away = np.abs(means - np.median(means[0]))
    flat = (away < tolerance + 4 * min(np.median(away[0]), tolerance / 2)).mean(axis=1)
    could_be_bar = np.minimum.accumulate(flat) > 0.4
    drops = (flat[:-3] - flat[3:]) * could_be_bar[:-3]
    return int(drops.argmax()) + 3 + _RINGING if drops.max() > 0.2 else 0
