"""The recipe of the network that finishes the results of `tv` and `adaptive`."""

from collections.abc import Iterator

import cv2
import numpy as np
from torch import Tensor

from training.draws import between
from training.loop import Example, Recipe
from training.patches import LostDecibels, Patches
from training.takes import SHAPE, filmed, random_video, varied
from training.textures import Textures
from training.unet import ColourFusion
from tvideo.estimation.flow import destinations, resized, sampled
from tvideo.frames.yuv import SAMPLES
from tvideo.methods.learned.finishing import COARSE_PLANES, FINE_PLANES
from tvideo.methods.learned.tracking import QUICK, THOROUGH, flows_between
from tvideo.networks import Network

_FRAMES = 12
_TAKES = 2  # the takes of each scene, through different lenses and cameras
_EXAMPLES = 6  # the examples drawn from each take


def examples(
    textures: Textures,
    random: np.random.Generator,
    network: Network,
    progress: float,
    linear_share: float = 0.35,
    stills: int = 3,
) -> Iterator[Example]:
    """Yield what the network sees of one scene: frames of some takes, and then some `stills`.

    `linear_share` of the takes are restored by `adaptive`, and the others by `tv`.
    """
    shutter = random.uniform(0.2, 0.6) * (random.random() < 0.4)
    video = random_video(textures, random, _FRAMES, shutter)
    for _ in range(_TAKES):
        frames = _alive(varied(video, random), random)
        if random.random() < 0.15:  # a cut
            cut = random.integers(1, _FRAMES)
            frames[cut:] = frames[cut:, ::-1, ::-1]
        is_linear = random.random() < linear_share
        take, tracking = filmed(frames, random, is_linear), QUICK if is_linear else THOROUGH
        shape = tuple(side // tracking.flow_shrink for side in SHAPE)
        flows = flows_between((resized(each.luma, shape) for each in take.blurred), tracking)
        # Most frames of a real video have neighbours to both sides.
        odds = np.minimum(np.arange(_FRAMES), np.arange(_FRAMES)[::-1]) + 2.0
        for n in np.sort(random.choice(_FRAMES, _EXAMPLES, replace=False, p=odds / odds.sum())):
            yield take.example(n, flows, tracking.radius)
    for _ in range(stills):
        still = varied(video[None, random.integers(_FRAMES)], random)
        yield filmed(still, random, is_linear=random.random() < 0.15).example(0, [], 0)


def _alive(video: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return `video`, half of the time with the swaying and changing light that layers lack."""
    if random.random() < 0.5:
        return video
    rows, columns = video.shape[1:3]

    def waves(channels: int, amplitude: float) -> Iterator[np.ndarray]:
        """Yield a field for each frame that is smooth in space and time, and zero in places."""
        cells = int(between(random, 4, 24))
        where = random.normal(0.3, 1, (cells, cells, 1)).clip(0)
        rates = between(random, 0.1, 0.8) * random.uniform(0.5, 1.5, (cells, cells, channels))
        phases = random.uniform(0, 2 * np.pi, rates.shape)
        for n in range(len(video)):
            field = (amplitude * where * np.sin(n * rates + phases)).astype(np.float32)
            yield cv2.resize(field, (columns, rows), interpolation=cv2.INTER_CUBIC)

    sways, lights = waves(2, between(random, 0.2, 3)), waves(1, between(random, 0.002, 0.04))
    return np.stack(
        [
            sampled(frame, destinations(sway), cv2.INTER_CUBIC) * (1 + light[..., None])
            for frame, sway, light in zip(video, sways, lights, strict=True)
        ]
    ).clip(0, 1)


def _turned(parts: list[Tensor], random: np.random.Generator) -> list[Tensor]:
    """Mirror and transpose a patch at random, reordering the packed luma samples to match."""
    corners = np.arange(4).reshape(2, 2)
    for axis in (-2, -1):
        if random.random() < 0.5:
            parts, corners = [part.flip(axis) for part in parts], np.flip(corners, axis)
    if random.random() < 0.5:
        parts, corners = [part.mT for part in parts], corners.T
    fine, coarse, wanted = parts
    order = [*corners.ravel().tolist(), *range(4, SAMPLES)]
    return [fine.unflatten(0, (-1, SAMPLES))[:, order].flatten(0, 1), coarse, wanted[order]]


RECIPE = Recipe(
    lambda: ColourFusion(FINE_PLANES, COARSE_PLANES, widths=(32, 48, 80), depths=(3, 2, 2)),
    examples,
    Patches(40, augmented=_turned),
    LostDecibels(floor=1e-5),
    rounds=10,
    clips=20,
    steps=600,
    cooling=1,
    kept=10,
    rate=0.3,
    start_share=0.7,
)
