"""A small network that predicts the kind and the width of a blur from the sharpest edges."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from tvideo.estimation.blind.candidate import Kind

KINDS: tuple[Kind, ...] = ("none", "gaussian", "disk", "motion")


def read_edges(weights: Mapping[str, Any], edges: Any, arrays: ModuleType = np) -> Any:
    """Return a logit for each of `KINDS`, followed by the log of the sigma of a round blur.

    Each edge is described by itself. The descriptions are then pooled in three ways: their mean;
    a high power mean, in which a few sharp edges stand out; and how they vary with direction.

    Parameters
    ----------
    weights
        For each layer a matrix, whose last row is the bias.
    edges
        Rows from `sharpest_edges`, with any axes before them.
    arrays
        NumPy, or PyTorch for fitting.
    """

    def layer(name: str, inputs: Any) -> Any:
        return inputs @ weights[name][:-1] + weights[name][-1]

    turns = edges[..., -2:]
    each = layer("edge_2", layer("edge_1", edges[..., :-2]).clip(min=0)).clip(min=0)
    squares = each * each
    peak = ((squares * squares).mean(-2) + 1e-6) ** 0.25
    by_direction = turns.swapaxes(-1, -2) @ each / edges.shape[-2]
    lopsided = ((by_direction**2).sum(-2) + 1e-6) ** 0.5
    pooled = arrays.concatenate([each.mean(-2), peak, lopsided], -1)
    return layer("answer", layer("pooled", pooled).clip(min=0))
