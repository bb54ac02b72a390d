"""Training in seeded rounds. Each draws new clips, learns from the last few rounds', and saves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.muon import Muon
from training.textures import Textures
from training.unet import Fusion
from tvideo.methods.learned.network import Network, on_any_size

_BATCH = 8


class Example(NamedTuple):
    """The network's two inputs and the planes that it should return, each (plane, y, x)."""

    fine: np.ndarray
    coarse: np.ndarray
    wanted: np.ndarray


@dataclass(frozen=True)
class Recipe:
    """How one network is trained.

    Attributes
    ----------
    examples
        Draws one clip's examples. It is given the network as trained so far, and the share of
        the rounds that is done.
    clips, steps
        In each round.
    cooling
        The learning rate falls to 0 over the last 1 / `cooling` of all steps.
    patch
        The side of the patches in a step.
    error_floor
        The squared error below which little is worth gaining; by default, of one level in 255.
    kept
        The rounds whose examples are learnt from.
    augmented
        Makes another patch, as likely as the one given, from its three parts.
    """

    model: Callable[[], Fusion]
    examples: Callable[[Textures, np.random.Generator, Network, float], Iterator[Example]]
    rounds: int
    clips: int
    steps: int
    cooling: float = 1.6
    patch: int = 96
    error_floor: float = 1.5e-5
    kept: int = 5
    augmented: Callable[[list[Tensor], np.random.Generator], list[Tensor]] | None = None


def train(recipe: Recipe, textures: Textures, folder: Path, seed: int) -> Fusion:
    """Train, or carry on from the last round that was saved in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    model = recipe.model().to(memory_format=torch.channels_last)
    inner = [
        p
        for n, p in model.named_parameters()
        if p.ndim > 1 and not n.startswith(("weights", "residual"))
    ]
    outer = [p for p in model.parameters() if not any(p is other for other in inner)]
    optimisers = Muon(inner, 0.005, 0.03), torch.optim.Adam(outer, 1e-3, (0.9, 0.99))
    rates = [optimiser.defaults["lr"] for optimiser in optimisers]
    parts, checkpoint, done = (model, *optimisers), folder / "checkpoint.pt", 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    for number in range(done, recipe.rounds):
        random = np.random.default_rng([seed, number])
        clips = recipe.clips * (1 if number else 2)
        given = textures, random, as_network(model), number / recipe.rounds
        drawn = [example for _ in range(clips) for example in recipe.examples(*given)]
        torch.save(
            [[torch.from_numpy(part).half() for part in e] for e in drawn],
            folder / f"examples-{number}.pt",
        )
        del drawn
        kept = range(max(number + 1 - recipe.kept, 0), number + 1)
        examples = [e for n in kept for e in torch.load(folder / f"examples-{n}.pt", mmap=True)]
        gains = []
        for step in range(number * recipe.steps, (number + 1) * recipe.steps):
            share = min(
                (step + 1) / 60, 1, recipe.cooling * (1 - step / (recipe.rounds * recipe.steps))
            )
            for optimiser, rate in zip(optimisers, rates, strict=True):
                optimiser.param_groups[0]["lr"] = share * rate
            gains.append(
                _step(model, optimisers, recipe.error_floor, *_batch(recipe, examples, random))
            )
        torch.save((number + 1, [part.state_dict() for part in parts]), folder / "checkpoint.new")
        (folder / "checkpoint.new").replace(checkpoint)
        (folder / f"examples-{number + 1 - recipe.kept}.pt").unlink(missing_ok=True)
        print(f"round {number + 1} of {recipe.rounds}: {np.mean(gains):+.2f} dB", flush=True)
    return model


def as_network(model: Fusion) -> Network:
    """The model as the product calls it."""

    @torch.no_grad()
    def run(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        return model(torch.from_numpy(fine), torch.from_numpy(coarse)).numpy()

    return on_any_size(run)


def _step(
    model: Fusion,
    optimisers: tuple[torch.optim.Optimizer, ...],
    error_floor: float,
    fine: Tensor,
    coarse: Tensor,
    wanted: Tensor,
) -> float:
    """Raise the mean PSNR of the patches, and return their gain in dB."""

    def decibels(error: Tensor) -> Tensor:
        return 10 * torch.log10(error.square().mean(dim=(1, 2, 3)) + error_floor).mean()

    loss = decibels(model(fine, coarse) - wanted)
    model.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
    for optimiser in optimisers:
        optimiser.step()
    return float(decibels(wanted) - loss.detach())


def _batch(
    recipe: Recipe, examples: list[list[Tensor]], random: np.random.Generator
) -> list[Tensor]:
    """Patches of random examples; a larger example is drawn more often."""
    odds = np.array([wanted.shape[-1] for *_, wanted in examples], float)
    patch, patches = recipe.patch, []
    for index in random.choice(len(examples), _BATCH, p=odds / odds.sum()):
        fine, coarse, wanted = examples[index]
        y, x = (random.integers(side - patch // 2 + 1) for side in coarse.shape[1:])
        whole = np.s_[:, 2 * y : 2 * y + patch, 2 * x : 2 * x + patch]
        parts = [fine[whole], coarse[:, y : y + patch // 2, x : x + patch // 2], wanted[whole]]
        patches.append(recipe.augmented(parts, random) if recipe.augmented else parts)
    return [
        torch.stack(part).to(torch.float32, memory_format=torch.channels_last)
        for part in zip(*patches, strict=True)
    ]
