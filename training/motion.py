"""The recipe of the network that takes out motion blur."""

from collections.abc import Iterator

import numpy as np

from training.camera import recorded
from training.editing import edited
from training.loop import Example, Recipe
from training.scenes import Scene
from training.textures import Textures
from training.unet import Fusion
from tvideo.estimation.flow import resized
from tvideo.methods.learned.fusion import COARSE_PLANES, FINE_PLANES, Exposure, Pass
from tvideo.methods.learned.network import Network

_SHAPE, _FRAMES = (240, 320), 9
# The factor by which each pass shrinks the frames.
_SCHEDULES = ((2, 1), (2, 2, 1), (2, 2, 1), (2, 2, 2), (1,))
_EDITING_FROM = 0.68  # of the training: it learns to use its neighbours, and then when not to


def clip(
    textures: Textures, random: np.random.Generator, progress: float
) -> tuple[np.ndarray, np.ndarray, list[Exposure]]:
    """Blurred frames, sharp ones, and exposures that are as far off as estimates can be."""
    scene = Scene(textures, random, _SHAPE, float(np.exp(random.triangular(0.5, 2.9, 3.7))))
    shutter = random.choice([1.0, 0.5, random.uniform(0.15, 1)], p=[0.45, 0.2, 0.35])
    told = float(shutter * np.exp(random.normal(0, 0.07)))
    if random.random() < 0.05:  # sharp footage that was taken for blurred
        shutter *= random.uniform(0, 0.4)
    count = _FRAMES if random.random() < 0.97 else 2
    times = np.arange(count) - count // 2
    instants = random.integers(9, 16) if random.random() < 0.25 else 28
    videos = np.array([[scene.exposed(t, each, instants) for t in times] for each in (shutter, 0)])
    if progress > _EDITING_FROM and random.random() < 0.4:
        videos = edited(videos, textures, random)
    blurred, sharp = recorded(videos[0], random), videos[1]
    exposures = [
        Exposure(told, 1 if n else None, 1 if n < count - 1 else None) for n in range(count)
    ]
    return blurred, sharp, exposures


def examples(
    textures: Textures, random: np.random.Generator, network: Network, progress: float
) -> Iterator[Example]:
    """What each pass sees of some frames, given the network's own earlier passes."""
    blurred, sharp, exposures = clip(textures, random, progress)
    corrections = None
    schedule = _SCHEDULES[random.integers(len(_SCHEDULES))]
    for number, factor in enumerate(schedule, 1):
        shape = _SHAPE[0] // factor, _SHAPE[1] // factor
        flow_factor = 2 if random.random() < 0.3 else 4
        flow_shape = _SHAPE[0] // flow_factor, _SHAPE[1] // flow_factor
        step = Pass(blurred.__getitem__, exposures, corrections, shape, flow_shape, network)
        odds = np.array([1 if e.before and e.after else 0.35 for e in exposures])
        shown = random.choice(len(odds), min(4, len(odds)), replace=False, p=odds / odds.sum())
        is_last = number == len(schedule)
        found = {}
        for frame in sorted(shown) if is_last else range(len(blurred)):
            planes = step.planes(frame)
            if frame in shown:
                wanted = resized(sharp[frame], shape) - step.guess(frame)
                yield Example(planes.fine, planes.coarse, wanted[None])
            if not is_last:
                found[frame] = step.correction(frame, planes)
        corrections = found.__getitem__


RECIPE = Recipe(
    lambda: Fusion(FINE_PLANES, COARSE_PLANES, widths=(32, 48, 80), depths=(1, 2, 3)),
    examples,
    rounds=26,
    clips=30,
    steps=400,
)
