"""A blur that the estimate may choose: its kind, size and angle."""

from dataclasses import dataclass, replace
from typing import Literal, Self

Kind = Literal["gaussian", "disk", "motion", "none"]

# The sigma of the Gaussian that looks most like a blur of size 1, along the blur's direction.
_SIGMA_PER_SIZE = {"gaussian": 1.0, "disk": 0.65, "motion": 0.33, "none": 0.0}


@dataclass(frozen=True)
class Candidate:
    """A blur, with its sigma, radius or length in pixels and, for motion, its angle in degrees."""

    kind: Kind
    size: float = 0.0
    angle: float | None = None

    @property
    def width(self) -> float:
        """The sigma of the most similar Gaussian, by which different kinds can be compared."""
        return self.size * _SIGMA_PER_SIZE[self.kind]

    def scaled(self, factor: float) -> Self:
        return replace(self, size=factor * self.size)

    def rounded(self) -> Self:
        angle = None if self.angle is None else round(self.angle, 1) % 180
        return replace(self, size=round(self.size, 2 if self.size < 5 else 1), angle=angle)

    def __str__(self) -> str:
        blur = self.rounded()
        if blur.kind == "none":
            return "none"
        return f"{blur.kind}:{blur.size:g}" + ("" if blur.angle is None else f",{blur.angle:g}")


SHARP = Candidate("none")
