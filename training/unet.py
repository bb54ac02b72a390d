"""The networks' shape: a U-Net at half size that weighs picture planes and adds a residual."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, leaky_relu, pixel_shuffle

from tvideo.frames.yuv import SAMPLES

_GAIN, _COLOUR_GAIN = 12, 40  # bring differences between pictures near 1


class Fusion(nn.Module):
    """From picture planes, and hints at half their size, to one plane.

    Parameters
    ----------
    widths, depths
        For each level, its channels and its 3 x 3 convolutions on the way down.
    """

    def __init__(
        self, fine: int, coarse: int, widths: Sequence[int], depths: Sequence[int]
    ) -> None:
        super().__init__()
        self.fine = nn.Conv2d(fine, widths[0], 2, stride=2)
        self.coarse = nn.Conv2d(coarse, widths[0], 1)
        self.encoders = nn.ModuleList(map(_Residual, widths, depths))
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2) for a, b in pairwise(widths))
        self.ups = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Residual(width, 1) for width in widths[:-1])
        self.weights, self.residual = nn.Conv2d(widths[0], fine, 1), nn.Conv2d(widths[0], 4, 1)
        for parameter in (*self.weights.parameters(), *self.residual.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        features = self._decoded(_activated(self.fine(_GAIN * fine) + self.coarse(coarse)))
        weighed = torch.sum(_doubled(self.weights(features)) * fine, dim=1, keepdim=True)
        return weighed + pixel_shuffle(self.residual(features), 2) / _GAIN

    def _decoded(self, features: Tensor) -> Tensor:
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=False):
            skips.append(features := encoder(features))
            features = _activated(down(features))
        features = self.encoders[-1](features)
        for up, decoder in reversed(list(zip(self.ups, self.decoders, strict=True))):
            features = decoder(skips.pop() + _doubled(up(features)))
        return features


class ColourFusion(Fusion):
    """From several pictures in colour to one. All are packed YUV 4:2:0, and so of half size."""

    def __init__(
        self, fine: int, coarse: int, widths: Sequence[int], depths: Sequence[int]
    ) -> None:
        super().__init__(fine, coarse, widths, depths)
        self.fine, self.residual = nn.Conv2d(fine, widths[0], 1), nn.Conv2d(widths[0], SAMPLES, 1)
        for parameter in self.residual.parameters():
            nn.init.zeros_(parameter)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        features = self._decoded(
            _activated(self.fine(_COLOUR_GAIN * fine) + _doubled(self.coarse(coarse)))
        )
        weighed = (self.weights(features) * fine).split(SAMPLES, dim=1)
        return reduce(torch.add, weighed, self.residual(features) / _COLOUR_GAIN)


class _Residual(nn.ModuleList):
    def __init__(self, width: int, depth: int) -> None:
        super().__init__(nn.Conv2d(width, width, 3, padding=1) for _ in range(depth))

    def forward(self, features: Tensor) -> Tensor:
        for convolution in self:
            features = _activated(features + convolution(features))
        return features


def _doubled(features: Tensor) -> Tensor:
    return interpolate(features, scale_factor=2.0, mode="nearest")


def _activated(features: Tensor) -> Tensor:
    """With a plain ReLU, the coarse levels die before they have learnt to be of use."""
    return leaky_relu(features, 0.1)
