"""What light and editing do to a clip: fades, flashes, dissolves and titles."""

import cv2
import numpy as np

from training.draws import between
from training.textures import Textures, write_text


def edited(videos: np.ndarray, textures: Textures, random: np.random.Generator) -> np.ndarray:
    """Apply one random event to each of `videos`, which are (video, time, y, x), alike."""
    count, rows, columns = videos.shape[1:]
    slope = random.choice([-1, 1]) * between(random, 0.015, 0.2)
    ramp = (random.uniform(0, 0.7) + slope * (np.arange(count) - count // 2)).clip(0, 0.96)
    ramp, kind = ramp.astype(np.float32)[:, None, None], random.random()
    if kind < 0.25:  # a fade, or a camera that adapts to the light
        return videos + ramp * ((random.random() < 0.2) - videos)
    if kind < 0.45:
        flashed = videos.copy()
        frame = random.integers(count)
        flashed[:, frame] = flashed[:, frame] * random.uniform(0.9, 1.8) + random.uniform(0, 0.4)
        return flashed.clip(0, 1)
    other = textures.draw(random)[:rows, :columns]
    if kind < 0.68:
        return videos + ramp * (other - videos)
    ink = np.zeros((rows, columns), np.float32) + 0.5
    write_text(ink, random, int(random.integers(2, 9)))
    opacity = (np.abs(ink - 0.5) / 0.45).clip(0, 1)
    if random.random() < 0.6:  # on a band, or beside a logo
        corner = random.integers([columns - 40, rows - 20])
        cv2.rectangle(opacity, corner, corner + random.integers([20, 8], [220, 50]), 1, -1)
    ground = other if random.random() < 0.5 else np.float32(random.random())
    return videos + opacity * (np.where(ink == 0.5, ground, ink.round() * 0.9 + 0.05) - videos)
