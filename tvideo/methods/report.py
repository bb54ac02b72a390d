"""The typed record of what a restoration chose and how it converged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    """The function of the weight by which the weight was chosen."""

    rule: str
    weights: tuple[float, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class Solution:
    """What a method chose.

    Attributes
    ----------
    path
        Which algorithm ran: "windows", "collapse" or "iteration".
    weight
        The factor of the squared penalty; for windowed methods, that of the still luma slice.
    steps, residuals
        Steps taken, and the norm of the residual after each.
    stopped
        Why the solver stopped.
    slice_weights
        For windowed methods, the median weights of the sampled windows, by channel slice and
        then by temporal slice.
    """

    path: str
    weight: float
    steps: int
    stopped: str
    residuals: tuple[float, ...] = ()
    slice_weights: tuple[tuple[float, ...], ...] = ()
    curve: Curve | None = None
