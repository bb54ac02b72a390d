"""The recipe of the network that takes out motion blur."""

from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from training.clips import SHAPE, Clip, Mix, Shoot
from training.loop import Example, Recipe
from training.patches import LostDecibels, Patches
from training.textures import Textures
from training.unet import MotionFusion
from tvideo.estimation.field.summary import pooled_shutter, summary_of
from tvideo.estimation.flow import Intervals
from tvideo.methods.learned.blurred_frames import BlurredFrames
from tvideo.methods.learned.fusion import COLOUR_PLANES, CONDITIONING_PLANES, Pass
from tvideo.methods.learned.schedules import PassSettings, Schedule
from tvideo.methods.learned.yuv_image import doubled
from tvideo.networks import Network, shipped

_FRAMES, _PATCH = 6, 96
# From hard clips alone, the network learns to distrust its inputs, and gains less on easy ones.
_MIX = Mix((1.7, 3.45, 4.0), slow=0.03, fixed=0.08, instant=0.04, plain=0.55, calm=0.55)
# The factors by which the passes shrink the frames: for long smears, and for short ones.
_SHRINKS = (
    [(2,), (2, 2), (2, 1.5), (2, 1.5), (2, 2, 1.5), (2, 2, 1.5), (2, 2, 1.5), (2, 1.5, 1)],
    [(1, 1), (2, 1), (2, 1.5), (2, 2, 1.5)],
)
_SHORT_SMEAR = 8  # pixels
# The order of `Pass.planes` with the earlier and the later neighbours exchanged, and the planes
# that hold the smear's direction.
_REVERSED = [*range(7), *range(11, 15), *range(7, 11)]
_REVERSED_COLOURS = [0, 1, 2, 3, 6, 7, 4, 5, 8]
_COSINE, _SINE = 4, 5
_DECIBELS = LostDecibels(floor=2e-5)
_SQUARE, _HARMLESS, _HARM_WEIGHT = 12, (2.5 / 255) ** 2, 6  # pixels; a squared error; dB


def examples(
    textures: Textures, random: np.random.Generator, network: Network, progress: float
) -> Iterator[Example]:
    """Yield what each pass sees of some frames, given the network's own earlier passes."""
    count = _FRAMES if random.random() < 0.95 else int(random.integers(2, 4))
    shoot = Shoot(textures, random, count, _MIX, with_sharp=True)
    # Sharp scenes teach little, since the guard leaves them alone in any case.
    if shoot.longer_smears > 2 or random.random() < 0.5:
        clip = shoot.recorded(random, defocus_chance=0.06)
        schedule = _random_schedule(random, shoot.longer_smears < _SHORT_SMEAR)
        yield from _examples_of(clip, schedule, shoot.shutter, random, network)


def run_of(clip: Clip, schedule: Schedule) -> BlurredFrames:
    """Return a clip's blurred frames as the product's passes take them."""
    count = len(clip.blurred)
    intervals = [Intervals(1 if n else None, 1 if n < count - 1 else None) for n in range(count)]
    return BlurredFrames(clip.blurred.__getitem__, SHAPE, intervals, schedule, shipped("field"))


def _random_schedule(random: np.random.Generator, is_short: bool) -> Schedule:
    shrinks = _SHRINKS[is_short][random.integers(len(_SHRINKS[is_short]))]
    passes = [
        PassSettings(
            shrink,
            2 if random.random() < (0.2 if number else 0.05) else 4,
            int(random.choice([2, 2, 2, 3, 4] if number else [2, 3, 3, 4])),
            1 if random.random() < (0.05 if number else 0.25) else 2,
        )
        for number, shrink in enumerate(shrinks)
    ]
    field_shrink = 1 if shrinks[0] == 1 or random.random() < 0.05 else 2
    return Schedule(passes, field_shrink, 1 + (random.random() < 0.5), random.random() < 0.6)


def _examples_of(
    clip: Clip,
    schedule: Schedule,
    true_shutter: float,
    random: np.random.Generator,
    network: Network,
) -> Iterator[Example]:
    run, count = run_of(clip, schedule), len(clip.blurred)
    # A whole shot tells the shutter better than these few small frames do.
    shutter = min(true_shutter * float(np.exp(random.normal(0, 0.06))), 1)
    if not true_shutter or random.random() < 0.2:
        shutter = pooled_shutter(np.array([summary_of(run.field(n)) for n in range(count)])) or 0.5
    follows_flow = random.random() < 0.06
    odds = np.minimum(np.arange(count), np.arange(count)[::-1]).clip(0, 2) ** 1.5 + 0.4
    exposures, earlier = (np.full(count, shutter), np.full(count, follows_flow)), None
    for settings in schedule.passes:
        step = Pass(run, settings, *exposures, earlier, network)
        planes = cache(step.planes)
        earlier = cache(lambda n, step=step, planes=planes: step.correction(n, planes(n)))
        shown = min(count, 2 + int(settings.shrink)) * (min(step.shape) >= _PATCH)
        for frame in sorted(random.choice(count, shown, replace=False, p=odds / odds.sum())):
            sharp = clip.sharp[frame].resized(step.shape)
            wanted, fault = sharp - step.initial(frame), sharp.luma - step.blurred(frame).luma
            chroma = cv2.split(doubled(wanted.chroma / 2, cv2.INTER_NEAREST))
            yield Example(*map(np.stack, planes(frame)), np.stack([wanted.luma, *chroma, fault]))


def loss(output: Tensor, wanted: Tensor) -> Tensor:
    """Return the lost decibels, plus a loss on each small square that ends worse than it came.

    The last wanted plane is the error of the blurred luma. A square is compared with that, and not
    with the last pass's result, so that a pass learns to undo the harm of an earlier one.
    """
    errors = output[:, :1] - wanted[:, :1], wanted[:, 3:]
    after, before = (
        avg_pool2d(each.square(), _SQUARE, _SQUARE // 2) + _HARMLESS for each in errors
    )
    harm = ((after / before).sqrt() - 1).relu()
    return _DECIBELS(output, wanted[:, :3]) + _HARM_WEIGHT * (harm + harm.square()).mean()


def _turned(parts: list[Tensor], random: np.random.Generator) -> list[Tensor]:
    """Return a patch that is mirrored, transposed, reversed in time and recoloured at random."""
    fine, conditioning, wanted = parts[0], parts[1][:CONDITIONING_PLANES].clone(), parts[2].clone()
    colours = parts[1][CONDITIONING_PLANES:].unflatten(0, (2, COLOUR_PLANES))
    if random.random() < 0.5:
        fine, conditioning = (
            fine[_REVERSED],
            conditioning[[*_REVERSED, *range(len(_REVERSED), CONDITIONING_PLANES)]],
        )
        colours = colours[:, _REVERSED_COLOURS]
    order, signs = random.permutation(2).tolist(), torch.tensor(random.choice([-1, 1], 2))
    colours = colours[order] * signs[:, None, None, None]
    wanted[1:3] = wanted[1:3][order] * signs[:, None, None]
    axes = [axis for axis in (-2, -1) if random.random() < 0.5]
    is_transposed = random.random() < 0.5
    conditioning[_COSINE] *= (-1) ** is_transposed
    conditioning[_SINE] *= (-1) ** len(axes)
    parts = [part.flip(axes) for part in (fine, torch.cat([conditioning, *colours]), wanted)]
    return [part.mT for part in parts] if is_transposed else parts


RECIPE = Recipe(
    lambda: MotionFusion(widths=(48, 64, 96), depths=(1, 2, 3)),
    examples,
    Patches(_PATCH, augmented=_turned),
    loss,
    rounds=50,
    clips=36,
    steps=600,
    cooling=1.1,
    kept=18,
    rate=0.35,
    is_quantised=True,
)
