"""Clips from a moving camera, with their sharp twins. Made with SciPy, not with tvideo."""

from functools import cache

import numpy as np
from scipy import ndimage

from tests.scenes import as_bytes, leaves

SIZE = 96, 128


def filmed(times, shutter, speed=7, seed=0):
    """(blurred, sharp) RGB frames, exposed for `shutter` frame periods around each of `times`."""
    times = tuple(range(times) if isinstance(times, int) else times)
    return tuple(each.copy() for each in _filmed(times, shutter, speed, seed))


def blended(video, step):
    """Return frames that are `step` frames apart, each a mix of the two nearest."""
    times = np.arange(0, len(video) - 1, step)
    before, share = times.astype(int), (times % 1)[:, None, None, None]
    return (1 - share) * video[before] + share * video[before + 1]


def camera_path(time, speed, seed=0):
    """Return the top and left of the view."""
    y = 30 + 1.6 * speed * np.sin(0.5 * time + seed)
    return y, 30 + 0.8 * speed * time + 0.5 * speed * np.sin(0.8 * time)


@cache
def _filmed(times, shutter, speed, seed):
    scene = _scene(seed)

    def instant(time):
        y, x = camera_path(time, speed, seed)
        top, left = round(4 * y), round(4 * x)
        return scene[top : top + 4 * SIZE[0] : 4, left : left + 4 * SIZE[1] : 4]

    offsets = shutter * np.linspace(-0.48, 0.48, 25)
    blurred = np.stack([np.mean([instant(t + o) for o in offsets], axis=0) for t in times])
    blurred += np.random.default_rng(seed).normal(0, 0.7 / 255, blurred.shape)
    return as_bytes(blurred), np.stack([instant(time) for time in times])


@cache
def _scene(seed):
    """Sampled at quarter pixels."""
    planes = np.moveaxis(leaves(160, 480, seed), -1, 0)
    return np.dstack([ndimage.zoom(plane, 4, order=2, mode="nearest") for plane in planes])
