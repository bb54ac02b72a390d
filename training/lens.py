"""The recipe of the network that finishes stills, and video that is too large for `lens_video`."""

from collections.abc import Iterator

import numpy as np

from training.loop import Example, Recipe
from training.patches import LostDecibels, Patches
from training.takes import filmed, random_video, varied
from training.textures import Textures
from training.unet import ColourFusion
from tvideo.methods.learned.finishing import COARSE_PLANES, FINE_PLANES, Views
from tvideo.methods.learned.merging import merged
from tvideo.networks import Network

_FRAMES = 8
_TAKES = 2  # the takes of each scene, through different lenses and cameras


def examples(
    textures: Textures, random: np.random.Generator, network: Network, progress: float
) -> Iterator[Example]:
    """Yield what the network sees of some frames of one scene."""
    shutter = 0.5 * (random.random() < 0.15)
    video = random_video(textures, random, _FRAMES, shutter)
    for _ in range(_TAKES):
        take = filmed(varied(video, random, still=0.2), random, tv=0.65)
        blurred = take.blurred
        for n in random.permutation(len(blurred))[:4]:
            mean = merged(blurred.__getitem__, n, len(blurred), take.finish.noise)
            yield take.example(n, Views(take.estimates[n], blurred[n], *mean))


RECIPE = Recipe(
    lambda: ColourFusion(FINE_PLANES, COARSE_PLANES, widths=(24, 32, 64), depths=(2, 2, 2)),
    examples,
    Patches(40),
    LostDecibels(floor=1e-5),
    rounds=11,
    clips=36,
    steps=1000,
    cooling=1,
)
