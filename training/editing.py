"""What changing light and editing do to a clip: fades, flashes, flicker and mixed frames."""

from collections.abc import Callable

import numpy as np

from training.draws import between

Edit = Callable[[np.ndarray], np.ndarray]


def random_edit(count: int, random: np.random.Generator) -> Edit:
    """Return a function that makes one random change to RGB clips of (time, y, x, 3)."""
    slope = random.choice([-1, 1]) * between(random, 0.015, 0.2)
    ramp = (random.uniform(0, 0.7) + slope * (np.arange(count) - count // 2)).clip(0, 0.96)
    ramp, kind = ramp.astype(np.float32)[:, None, None, None], random.random()
    if kind < 0.25:  # a fade, or a camera that adapts to the light
        goal = np.float32(random.random() < 0.2)
        return lambda clip: clip + ramp * (goal - clip)
    if kind < 0.45:  # a flash, which a rolling shutter may catch in only part of the frame
        frame, gain, top = random.integers(count), random.uniform(1.2, 2.5), random.uniform(-1, 0.8)

        def flashed(clip: np.ndarray) -> np.ndarray:
            clip = clip.copy()
            clip[frame, max(int(top * clip.shape[1]), 0) :] *= gain
            return clip.clip(0, 1)

        return flashed
    if kind < 0.6:
        light = random.uniform(random.uniform(0.7, 0.95), 1, ramp.shape).astype(np.float32)
        return lambda clip: clip * light
    if kind < 0.8:  # a dissolve to another shot, which has the smaller share
        return lambda clip: clip + ramp.clip(0, 0.5) * (clip[::-1, ::-1] - clip)
    # A change of frame rate that mixes each frame with the next.
    shares = (random.random() + np.arange(count) / random.uniform(4, 6)) % 1 * 0.6
    shares = shares.astype(np.float32)[:, None, None, None]
    return lambda clip: clip + shares * (np.concatenate([clip[1:], clip[-1:]]) - clip)
