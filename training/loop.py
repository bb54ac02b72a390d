"""Training in seeded rounds. Each draws new clips, learns from the last few rounds', and saves."""

import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.muon import Muon
from training.textures import Textures
from training.unet import UNet
from tvideo.networks import Network, on_any_size

_WARM_UP = 60  # steps
_CALIBRATION_BATCHES = 12
_AVERAGE_DECAY = 0.995  # the result is a moving average of the weights, which is less noisy


class Example(NamedTuple):
    """The network's two inputs and the planes that it should return, each (plane, y, x)."""

    fine: np.ndarray
    coarse: np.ndarray
    wanted: np.ndarray


Batch = Callable[[list[list[Tensor]], np.random.Generator], list[list[Tensor]]]
"""A function that draws one step's examples, all of one size, from the stored examples."""


@dataclass(frozen=True)
class Recipe:
    """How one network is trained.

    Attributes
    ----------
    examples
        Draws one clip's examples. It is given the network as trained so far, and the share of
        the rounds that is done.
    loss
        Maps the network's output and the wanted planes to the number that training lowers.
    clips, steps
        The number of new clips and of optimiser steps in each round.
    cooling
        The learning rate falls to 0 over the last 1 / `cooling` of all steps.
    kept
        The number of rounds whose examples are learnt from.
    rate
        A factor on the learning rates.
    start_share
        The share of the starting weights in the result, if training goes on from a trained
        network. That mean is often better than either (Wortsman and others, 2022).
    is_quantised
        Whether the exported network computes in 8 bits, which is about twice as fast.
    """

    model: Callable[[], UNet]
    examples: Callable[[Textures, np.random.Generator, Network, float], Iterator[Example]]
    batch: Batch
    loss: Callable[[Tensor, Tensor], Tensor]
    rounds: int
    clips: int
    steps: int
    cooling: float = 1.6
    kept: int = 5
    rate: float = 1.0
    start_share: float = 0.0
    is_quantised: bool = False


def train(recipe: Recipe, model: UNet, textures: Textures, folder: Path, seed: int) -> float:
    """Train `model`, resuming from a checkpoint in `folder`, and return the CPU seconds in all."""
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_flush_denormal(True)
    model.to(memory_format=torch.channels_last)
    inner = [p for n, p in model.named_parameters() if p.ndim > 1 and not n.startswith(model.heads)]
    outer = [p for p in model.parameters() if not any(p is other for other in inner)]
    optimisers = Muon(inner, 0.005, 0.03), torch.optim.Adam(outer, 1e-3, (0.9, 0.99))
    average = deepcopy(model).requires_grad_(False)
    parts, checkpoint = (average, model, *optimisers), folder / "checkpoint.pt"
    done, seconds = 0, 0.0
    if checkpoint.exists():
        done, seconds, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    for number in range(done, recipe.rounds):
        began, random = time.process_time(), np.random.default_rng([seed, number])
        given = textures, random, as_network(average), number / recipe.rounds
        drawn = [
            [torch.from_numpy(part).half() for part in example]
            for _ in range(recipe.clips * (1 if number else 2))
            for example in recipe.examples(*given)
        ]
        torch.save(drawn, folder / f"examples-{number}.pt")
        del drawn
        drawing = time.process_time() - began
        kept = range(max(number + 1 - recipe.kept, 0), number + 1)
        examples = [e for n in kept for e in torch.load(folder / f"examples-{n}.pt", mmap=True)]
        losses = []
        for step in range(number * recipe.steps, (number + 1) * recipe.steps):
            left = 1 - step / (recipe.rounds * recipe.steps)
            share = recipe.rate * min((step + 1) / _WARM_UP, 1, recipe.cooling * left)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = share * optimiser.defaults["lr"]
            losses.append(_step(model, optimisers, recipe, recipe.batch(examples, random)))
            for mean, weights in zip(average.parameters(), model.parameters(), strict=True):
                mean.lerp_(weights.detach(), 1 - _AVERAGE_DECAY)
        spent = time.process_time() - began
        seconds += spent
        states = [part.state_dict() for part in parts]
        torch.save((number + 1, seconds, states), folder / "checkpoint.new")
        (folder / "checkpoint.new").replace(checkpoint)
        (folder / f"examples-{number + 1 - recipe.kept}.pt").unlink(missing_ok=True)
        print(
            f"round {number + 1} of {recipe.rounds}: loss {np.mean(losses):+.3f}, "
            f"{spent:.0f} s, of which {drawing:.0f} s drawing clips",
            flush=True,
        )
    model.load_state_dict(average.state_dict())
    return seconds


def calibration_samples(recipe: Recipe, folder: Path) -> list[list[np.ndarray]]:
    """Return inputs from the last round's examples, if the recipe's network is quantised."""
    if not recipe.is_quantised:
        return []
    last = max(folder.glob("examples-*.pt"), key=lambda path: int(path.stem.split("-")[1]))
    examples, random = torch.load(last, mmap=True), np.random.default_rng(0)
    drawn = (each for _ in range(_CALIBRATION_BATCHES) for each in recipe.batch(examples, random))
    return [[part.float().numpy() for part in each[:2]] for each in drawn]


def as_network(model: UNet) -> Network:
    """Return the model as a function of NumPy arrays, as the product calls it."""

    @torch.no_grad()
    def run(*inputs: np.ndarray) -> np.ndarray:
        planes = (torch.from_numpy(each).to(memory_format=torch.channels_last) for each in inputs)
        with _precision():
            return np.ascontiguousarray(model(*planes).float().numpy())

    return on_any_size(run)


def _precision() -> torch.autocast:
    """Return a context that multiplies in bfloat16 where the processor does so natively."""
    return torch.autocast("cpu", enabled=bool(torch.cpu._is_avx512_bf16_supported()))


def _step(
    model: UNet,
    optimisers: tuple[torch.optim.Optimizer, ...],
    recipe: Recipe,
    batch: list[list[Tensor]],
) -> float:
    fine, coarse, wanted = (
        torch.stack(part).to(torch.float32, memory_format=torch.channels_last)
        for part in zip(*batch, strict=True)
    )
    with _precision():
        output = model(fine, coarse)
    loss = recipe.loss(output.float(), wanted)
    model.zero_grad()
    loss.backward()
    if torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0).isfinite():
        with _precision():
            for optimiser in optimisers:
                optimiser.step()
    return float(loss.detach())
