"""What solvers report, as they go and at the end."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.krylov.plots import figure_of


class Stop(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "the residual reached its bound"
    WEIGHT_LIMIT = "the weight reached its limit"
    BREAKDOWN = "the Krylov space is exhausted"
    ZERO_RHS = "the starting residual is zero"
    BOUND_ABOVE_DATA = "the bound is above the starting residual"
    STAGNATED = "the residual stopped falling"
    OUT_OF_STEPS = "it ran out of steps"
    NOISE = "further steps amplified the noise"
    CALLBACK = "the callback stopped it"


@dataclass(frozen=True)
class Step:
    """What a callback is given after each step: the count so far, and the values reached."""

    steps: int
    weight: float
    residual: float
    iterate: InitVar[Callable[[], Any] | None] = None

    def __post_init__(self, iterate: Callable[[], Any] | None) -> None:
        vars(self)["_iterate"] = iterate

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, (self.steps, self.weight, self.residual)

    @cached_property
    def solution(self) -> Any:
        """The iterate, made when it is first read. A `Step` holds the tensors that it needs."""
        if (iterate := vars(self)["_iterate"]) is None:
            raise InputError("This step was pickled without its solution; save that by itself.")
        return iterate()


Callback = Callable[[Step], object]


def stops(callback: Callback | None, step: Step) -> bool:
    """Call a callback, and return whether it raised `StopIteration`, as with SciPy's minimisers."""
    try:
        if callback is not None:
            callback(step)
    except StopIteration:
        return True
    return False


@dataclass(frozen=True, eq=False)
class Choice:
    """The weight that a rule chose, and the rule's function on a grid of weights.

    Attributes
    ----------
    norms
        The L-curve: two rows, with the norms of the residual and of the penalty at each weight.
    """

    rule: str
    weight: float
    weights: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    norms: np.ndarray | None = field(default=None, repr=False)

    def plot(self) -> Any:
        """Return a Matplotlib figure of the rule's function and the L-curve."""
        return figure_of(None, self)


@dataclass(frozen=True, eq=False)
class Result:
    """What a solver found.

    Attributes
    ----------
    solution
        The tensor, lazy where the right-hand side was.
    steps
        The Krylov steps that led to the solution, over all cycles.
    weight
        The factor of the squared penalty; 0 for none.
    residuals
        The norm of the residual after each step.
    choice
        How the weight was last chosen, if it was.
    noise_norm
        The norm of the noise, if it was given or estimated.
    errors
        The relative error after each step, if the exact solution was given.
    """

    solution: Any = field(repr=False)
    steps: int
    weight: float
    residuals: tuple[float, ...] = field(repr=False)
    stopped: Stop
    choice: Choice | None = None
    noise_norm: float | None = None
    errors: tuple[float, ...] = field(default=(), repr=False)

    def plot(self) -> Any:
        """Return a Matplotlib figure of the residuals, the errors and the choice of the weight."""
        return figure_of(self, self.choice)


@dataclass(frozen=True, eq=False)
class Factorisation:
    """Orthonormal bases with ``A(right[j]) == combine(left, matrix[:, j])``.

    `left` has one tensor more than `right`, and `matrix` one row more than columns, unless the
    space was exhausted and the last would be zero. For Arnoldi, `right` is the start of `left`.

    Attributes
    ----------
    norm
        The norm of the starting tensor, which is ``norm * left[0]``.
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
