"""What solvers report, as they go and at the end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np


class Stop(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "the residual reached its bound"
    WEIGHT_LIMIT = "the weight reached its limit"
    BREAKDOWN = "the Krylov space is exhausted"
    ZERO_RHS = "the starting residual is zero"
    BOUND_ABOVE_DATA = "the bound is above the starting residual"
    STAGNATED = "the residual stopped falling"
    OUT_OF_STEPS = "it ran out of steps"


@dataclass(frozen=True)
class Step:
    """What a callback is given after each step: the count so far, and the values reached."""

    steps: int
    weight: float
    residual: float


Callback = Callable[[Step], object]


@dataclass(frozen=True, eq=False)
class Choice:
    """The weight that a rule chose, and the rule's function on a grid of weights."""

    rule: str
    weight: float
    weights: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Result:
    """What a solver found.

    Attributes
    ----------
    solution
        The tensor, lazy where the right-hand side was.
    steps
        Krylov steps taken, over all cycles.
    weight
        The factor of the squared penalty; 0 for none.
    residuals
        The norm of the residual after each step.
    choice
        How the weight was last chosen, if it was.
    """

    solution: Any = field(repr=False)
    steps: int
    weight: float
    residuals: tuple[float, ...] = field(repr=False)
    stopped: Stop
    choice: Choice | None = None


@dataclass(frozen=True, eq=False)
class Factorisation:
    """Orthonormal bases with ``A(right[j]) == combine(left, matrix[:, j])``.

    `left` has one tensor more than `right`, and `matrix` one row more than columns, unless the
    space was exhausted and the last would be zero. For Arnoldi, `right` is the start of `left`.

    Attributes
    ----------
    norm
        That of the starting tensor, which is ``norm * left[0]``.
    residuals
        After each step, the least residual that the space allows for ``A(x) = start``.
    """

    left: list[Any] = field(repr=False)
    right: list[Any] = field(repr=False)
    matrix: np.ndarray = field(repr=False)
    norm: float
    residuals: tuple[float, ...] = field(repr=False)
    stopped: Stop

    @property
    def steps(self) -> int:
        return len(self.right)
