"""The typed record of what a restoration chose and how it converged."""

import json
from dataclasses import asdict, dataclass
from typing import Literal

from tvideo.estimation.blind import BlurEstimate
from tvideo.estimation.shots import Shot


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
        Which algorithm ran: "windows", "collapse", "iteration", "frames" for focus that
        changes, "flow" for motion blur alone, or "copy" where there is no blur.
    weight
        The factor of the squared penalty; for windowed methods, that of the still luma slice.
    steps, residuals
        Steps taken, and the norm of the residual after each.
    stopped
        Why the solver stopped.
    slice_weights
        For windowed methods, the median weights of the sampled windows, by channel slice and
        then by temporal slice.
    fallback
        Why `learned` left the work to `adaptive` alone, if it did.
    """

    path: str
    weight: float
    steps: int
    stopped: str
    residuals: tuple[float, ...] = ()
    slice_weights: tuple[tuple[float, ...], ...] = ()
    curve: Curve | None = None
    fallback: str | None = None


@dataclass(frozen=True, kw_only=True)
class Report(Solution):
    """What a restoration was given, what it found and what it chose.

    Attributes
    ----------
    blur
        The `--blur` value that was used.
    estimate
        How it was found, if it was not given.
    noise, codec_noise
        Standard deviations on the pixel scale: all noise, and the part that compression added.
    shape
        (time, channel, y, x).
    picture
        Top, bottom, left and right of the part of the frame that is not black bars.
    rgb_stages
        The stages that forced a conversion to RGB, where source and target are both YUV 4:2:0.
    shots
        What was found in each, if the blur was not given. The noise and the fields of `Solution`
        are then those of the longest shot that has a kernel.
    """

    method: str
    blur: str
    boundary: str
    strength: float
    estimate: BlurEstimate | None
    noise: float
    codec_noise: float
    noise_source: Literal["given", "estimated"]
    shape: tuple[int, int, int, int]
    picture: tuple[int, int, int, int]
    rgb_stages: tuple[str, ...] = ()
    shots: tuple[Shot, ...] = ()

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    def __str__(self) -> str:
        if self.path == "copy":
            return "No blur to take out: the frames are unchanged."
        rgb = f"; through RGB for {', '.join(self.rgb_stages)}" * bool(self.rgb_stages)
        if self.blur in ("auto", "motion"):
            blurred = [shot for shot in self.shots if not shot.is_sharp]
            count = sum(shot.stop - shot.start for shot in blurred)
            shots = f", in {len(blurred)} of {len(self.shots)} shots" * (len(self.shots) > 1)
            return f"Took the blur out of {count} frames{shots}{rgb}."
        steps = f" after {self.steps} steps" * (self.steps > 1)
        fallback = f"; no network, since {self.fallback}" * bool(self.fallback)
        return (
            f"{self.method} on {self.blur}: noise {255 * self.noise:.2g}/255 "
            f"({self.noise_source}), weight {self.weight:.2g}{steps}{rgb}{fallback}"
        )
