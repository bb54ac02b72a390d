"""The recipe of the network that reads the blur field."""

from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from training.clips import SHAPE, Clip, Mix, Shoot
from training.loop import Example, Recipe
from training.textures import Textures
from training.unet import FieldReader
from tvideo.estimation.field.features import FieldInputs, FrameStatistics, Neighbour
from tvideo.estimation.flow import halved, optical_flow, resized
from tvideo.networks import Network

_FRAMES, _RECORDINGS = 4, 2
_MIX = Mix((1.0, 2.8, 3.8), slow=0.08, fixed=0.22, instant=0.13, plain=0.15, calm=0.5)
_BATCH_CELLS = 9216


def examples(
    textures: Textures, random: np.random.Generator, network: Network, progress: float
) -> Iterator[Example]:
    """Yield frames of one scene, recorded in several ways, at their own size and at half."""
    shoot = Shoot(textures, random, _FRAMES, _MIX, with_sharp=False)
    for _ in range(_RECORDINGS):
        clip = shoot.recorded(random, defocus_chance=0.2 if shoot.shutter else 0.5)
        yield from _examples_of(clip, random, network if progress else None)


def _examples_of(
    clip: Clip, random: np.random.Generator, network: Network | None
) -> Iterator[Example]:
    factor, is_quick = random.choice([2, 4], p=[0.3, 0.7]), random.random() < 0.5
    small = [resized(each.luma, (SHAPE[0] // factor, SHAPE[1] // factor)) for each in clip.blurred]
    flow = cache(lambda a, b: optical_flow(small[a], small[b], quick=is_quick))
    for is_halved in (False, True):
        statistics = [FrameStatistics(p.half if is_halved else p.luma) for p in clip.blurred]
        frames = [1, 2, *[random.choice([0, 3])] * (random.random() < 0.4)]
        for frame in frames:
            others = [n if 0 <= n < _FRAMES else None for n in (frame - 1, frame + 1)]
            if None in others and random.random() < 0.4:  # a still
                others = [None, None]
            before, after = (
                None if n is None else Neighbour(statistics[n], flow(frame, n), n - frame)
                for n in others
            )
            inputs, wanted = FieldInputs(statistics[frame], before, after), _truth(clip, frame)
            if is_halved:
                wanted = halved(wanted) * np.array([0.5, 0.5, 0.5, 1], np.float32)
                wanted[..., 3] = (2 * wanted[..., 3]).clip(0, 1)
            arrays = inputs.arrays(None)
            if network and (is_halved or random.random() < 0.55):
                if is_halved:
                    yield Example(*arrays, wanted.transpose(2, 0, 1))
                arrays = inputs.arrays(np.dstack(network(*arrays)[:2]))
            yield Example(*arrays, wanted.transpose(2, 0, 1))


def _truth(clip: Clip, frame: int) -> np.ndarray:
    """Return each cell's smear, defocus and overlay."""
    overlay = clip.overlay[frame]
    return cv2.merge([clip.smear[frame], np.full_like(overlay, clip.defocus[frame]), overlay])


def whole_frames(examples: list[list[Tensor]], random: np.random.Generator) -> list[list[Tensor]]:
    """Draw frames of one size. They stay whole, since the network takes means over a frame."""
    batch = [examples[random.integers(len(examples))]]
    shape = batch[0][0].shape
    while len(batch) * shape[1] * shape[2] < _BATCH_CELLS:
        if (other := examples[random.integers(len(examples))])[0].shape == shape:
            batch.append(other)
    return batch


def loss(output: Tensor, wanted: Tensor) -> Tensor:
    """Return the errors of smear, defocus and overlay, plus those of the expected errors."""
    smear, defocus, overlay = wanted[:, :2], wanted[:, 2], wanted[:, 3]
    smear_error = ((output[:, :2] - smear).square().sum(dim=1) + 0.02).sqrt()
    defocus_error = (output[:, 3] - defocus.log1p()).abs()
    # The likelihood of a Laplace distribution teaches the network how far to trust itself.
    doubts = sum(
        (error.detach() + 0.02) * torch.exp(-scale) + scale
        for error, scale in ((smear_error, output[:, 2]), (defocus_error, output[:, 4]))
    )
    # Things that move against the background are small, and would otherwise count for little.
    apart = (smear - smear.flatten(2).median(dim=2).values[..., None, None]).norm(dim=1)
    scale = (1 + (apart / 4).clamp(max=1.5)) / (smear.norm(dim=1) + 3).sqrt()
    errors = scale * smear_error + 1.5 * defocus_error + 0.1 * doubts
    graphics = binary_cross_entropy_with_logits(output[:, 5], overlay, pos_weight=torch.tensor(2))
    return (errors * (1 - 0.8 * overlay)).mean() + 1.5 * graphics


RECIPE = Recipe(
    lambda: FieldReader(widths=(48, 64, 96, 96), depths=(1, 1, 1, 2)),
    examples,
    whole_frames,
    loss,
    rounds=18,
    clips=100,
    steps=560,
    cooling=1.1,
    kept=16,
    rate=0.6,
)
