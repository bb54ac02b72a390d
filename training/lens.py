"""The recipe of the network that finishes stills, and video that is too large for `lens_video`."""

from collections.abc import Iterator

import numpy as np

from training.loop import Example, Recipe
from training.takes import filmed, random_scene, varied
from training.textures import Textures
from training.unet import ColourFusion
from tvideo.methods.learned.finishing import COARSE_PLANES, FINE_PLANES, Views
from tvideo.methods.learned.merging import merged
from tvideo.methods.learned.network import Network

_FRAMES = 8
_TAKES = 2  # of each scene, through different lenses and cameras


def examples(
    textures: Textures, random: np.random.Generator, network: Network, progress: float
) -> Iterator[Example]:
    """What the network sees of some frames of one scene."""
    scene = random_scene(textures, random)
    shutter = 0.5 * (random.random() < 0.15)
    video = np.stack([scene.exposed(n - _FRAMES // 2, shutter, 3) for n in range(_FRAMES)])
    for _ in range(_TAKES):
        take = filmed(varied(video, random, still=0.2), random, tv=0.65)
        blurred = take.blurred
        for n in random.permutation(len(blurred))[:4]:
            mean = merged(blurred.__getitem__, n, len(blurred), take.finish.noise)
            yield take.example(n, Views(take.guesses[n], blurred[n], *mean))


RECIPE = Recipe(
    lambda: ColourFusion(FINE_PLANES, COARSE_PLANES, widths=(24, 32, 64), depths=(2, 2, 2)),
    examples,
    rounds=11,
    clips=36,
    steps=1000,
    cooling=1,
    patch=40,
    error_floor=1e-5,
)
