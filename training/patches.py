"""The batches and the loss of the networks that return pictures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Patches:
    """Draws square patches of random examples. A larger example is drawn more often.

    Attributes
    ----------
    augmented
        Makes another patch, as likely as the one given, from its three parts.
    """

    side: int
    count: int = 8
    augmented: Callable[[list[Tensor], np.random.Generator], list[Tensor]] | None = None

    def __call__(
        self, examples: list[list[Tensor]], random: np.random.Generator
    ) -> list[list[Tensor]]:
        side, half, patches = self.side, self.side // 2, []
        widest = max(examples[index][0].shape[-1] for index in range(min(len(examples), 64)))
        while len(patches) < self.count:
            fine, coarse, wanted = examples[random.integers(len(examples))]
            if random.random() * widest > fine.shape[-1]:
                continue
            y, x = (random.integers(length - half + 1) for length in coarse.shape[1:])
            whole = np.s_[:, 2 * y : 2 * y + side, 2 * x : 2 * x + side]
            parts = [fine[whole], coarse[:, y : y + half, x : x + half], wanted[whole]]
            patches.append(self.augmented(parts, random) if self.augmented else parts)
        return patches


@dataclass(frozen=True)
class LostDecibels:
    """The loss: by how many dB the patches' mean PSNR lies below that with no correction.

    Attributes
    ----------
    floor
        The squared error below which little is worth gaining; by default, of one level in 255.
    """

    floor: float = 1.5e-5

    def __call__(self, output: Tensor, wanted: Tensor) -> Tensor:
        squares = [error.square().mean(dim=(1, 2, 3)) for error in (output - wanted, wanted)]
        after, before = (torch.log10(each + self.floor) for each in squares)
        return 10 * (after - before).mean()
