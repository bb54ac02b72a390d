"""The networks' shapes. Each is a small U-Net that weighs its inputs and adds a residual."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, leaky_relu, pixel_shuffle

from tvideo.estimation.field.features import CANDIDATES, PLANES
from tvideo.estimation.field.reading import OUTPUTS
from tvideo.frames.yuv import SAMPLES
from tvideo.methods.learned.fusion import (
    COARSE_PLANES,
    COLOUR_PLANES,
    CONDITIONING_PLANES,
    FINE_PLANES,
    GAIN,
)

_COLOUR_GAIN = 40  # brings differences between pictures near 1
_SMEAR_UNIT = 32  # pixels, which does the same for smears


class UNet(nn.Module):
    """The part that all the networks share. It maps features to features of the same shape.

    Parameters
    ----------
    widths, depths
        For each level, its channels and its 3 x 3 convolutions on the way down.

    Attributes
    ----------
    fine, coarse
        The layers that take the network's two inputs.
    heads
        The names of the layers that make its output. They start at zero.
    """

    fine: nn.Conv2d
    coarse: nn.Conv2d
    heads = "weights", "residual"
    coarse_step = 2  # samples of the first input for each sample of the second

    def __init__(self, widths: Sequence[int], depths: Sequence[int]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(map(_Residual, widths, depths))
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2) for a, b in pairwise(widths))
        self.ups = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Residual(width, 1) for width in widths[:-1])

    def decoded(self, features: Tensor) -> Tensor:
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=False):
            skips.append(features := encoder(features))
            features = _activated(down(features))
        features = self.innermost(features)
        for up, decoder in reversed(list(zip(self.ups, self.decoders, strict=True))):
            features = decoder(skips.pop() + _doubled(up(features)))
        return features

    def innermost(self, features: Tensor) -> Tensor:
        return self.encoders[-1](features)


class MotionFusion(UNet):
    """From the planes of `fusion.Pass` to corrections of Y, Cb and Cr, all at the luma's size."""

    def __init__(self, widths: Sequence[int], depths: Sequence[int]) -> None:
        super().__init__(widths, depths)
        self.fine = nn.Conv2d(FINE_PLANES, widths[0], 2, stride=2)
        self.coarse = nn.Conv2d(COARSE_PLANES, widths[0], 1)
        self.weights = _head(widths[0], FINE_PLANES + 2 * COLOUR_PLANES)
        self.residual = _head(widths[0], SAMPLES)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        features = self.decoded(_activated(self.fine(GAIN * fine) + self.coarse(coarse)))
        weights, residual = self.weights(features), self.residual(features) / GAIN
        luma = _weighted_sum(weights[:, :FINE_PLANES], fine)
        luma = luma + pixel_shuffle(residual[:, :4], 2)
        terms, change = (
            weights[:, FINE_PLANES:] * coarse[:, CONDITIONING_PLANES:],
            avg_pool2d(luma, 2),
        )
        chroma = []
        for channel in range(2):
            # The last plane is the slope of this channel against luma, whose edges it follows.
            first, last = channel * COLOUR_PLANES, (channel + 1) * COLOUR_PLANES - 1
            weighed = terms[:, first:last].sum(dim=1, keepdim=True) / GAIN
            chroma.append(weighed + terms[:, last : last + 1] * change)
        return torch.cat([luma, _doubled(torch.cat(chroma, dim=1) + residual[:, 4:]) / 2], dim=1)


class ColourFusion(UNet):
    """From several pictures in colour to one. All are packed YUV 4:2:0, and so of half size."""

    def __init__(
        self, fine: int, coarse: int, widths: Sequence[int], depths: Sequence[int]
    ) -> None:
        super().__init__(widths, depths)
        self.fine, self.coarse = nn.Conv2d(fine, widths[0], 1), nn.Conv2d(coarse, widths[0], 1)
        self.weights, self.residual = _head(widths[0], fine), _head(widths[0], SAMPLES)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        features = self.decoded(
            _activated(self.fine(_COLOUR_GAIN * fine) + _doubled(self.coarse(coarse)))
        )
        weighed = (self.weights(features) * fine).split(SAMPLES, dim=1)
        return reduce(torch.add, weighed, self.residual(features) / _COLOUR_GAIN)


class FieldReader(UNet):
    """From the statistics of each cell, and candidate smears, to the outputs of `BlurField`.

    The smear is a weighted sum of the candidates plus a vector of the network's own. So it can be
    as exact as the flow where the flow holds, and still be found where the flow does not.
    """

    coarse_step = 1

    def __init__(self, widths: Sequence[int], depths: Sequence[int]) -> None:
        super().__init__(widths, depths)
        self.fine, self.coarse = nn.Conv2d(PLANES, 80, 1), nn.Conv2d(CANDIDATES, 80, 1)
        self.mix = nn.Conv2d(80, widths[0], 1)
        self.context = nn.Conv2d(widths[-1], widths[-1], 1)
        self.weights = _head(widths[0], CANDIDATES // 2 + 1)
        self.residual = _head(widths[0], OUTPUTS)

    def innermost(self, features: Tensor) -> Tensor:
        """Add the mean over the frame, since one shutter and one lens blur all of it."""
        first, *others = self.encoders[-1]
        features = _activated(features + first(features))
        features = features + _activated(self.context(features.mean(dim=(2, 3), keepdim=True)))
        for convolution in others:
            features = _activated(features + convolution(features))
        return features

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        features = _activated(self.fine(fine) + self.coarse(coarse / _SMEAR_UNIT))
        features = self.decoded(_activated(self.mix(features)))
        weights, own = self.weights(features).float(), self.residual(features).float()
        smear = own[:, :2] * (4 * torch.exp(weights[:, :1]))
        for number in range(CANDIDATES // 2):
            smear = smear + weights[:, 1 + number : 2 + number] * coarse[:, 2 * number :][:, :2]
        return torch.cat([smear, own[:, 2:]], dim=1)


def _weighted_sum(weights: Tensor, planes: Tensor) -> Tensor:
    """Return the sum of the motion network's fine planes, under weights of half their size."""
    if not torch.onnx.is_in_onnx_export():
        return torch.sum(_doubled(weights) * planes, dim=1, keepdim=True)
    # Plane by plane, the work stays in the processor's cache. That would slow training down.
    terms = (_doubled(weights[:, n : n + 1]) * planes[:, n : n + 1] for n in range(FINE_PLANES))
    return reduce(torch.add, terms)


def _head(features: int, outputs: int) -> nn.Conv2d:
    layer = nn.Conv2d(features, outputs, 1)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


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
