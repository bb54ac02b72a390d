"""The typed record of what a restoration chose and how it converged."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tvideo.estimation.blind import BlurEstimate
from tvideo.estimation.shots import Shot
from tvideo.frames.base import extent, overlap
from tvideo.plain import to_json

_WITHOUT_WORK = {
    None: "the frames are unchanged",
    "copied": "the file was copied unchanged",
    "encoded": "the frames were only encoded again",
}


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
        changes, "flow" for motion blur alone, "model", or "copy" where nothing was undone.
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
    model_sha256
        The hash of the file that --model named.
    """

    path: str
    weight: float
    steps: int
    stopped: str
    residuals: tuple[float, ...] = ()
    slice_weights: tuple[tuple[float, ...], ...] = ()
    curve: Curve | None = None
    fallback: str | None = None
    model_sha256: str | None = None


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
    shape, first_frame
        (time, channel, y, x) of the result, and the number of its first frame in the source.
    picture
        Top, bottom, left and right of the part of the frame that is not black bars.
    rgb_stages
        The stages that forced a conversion to RGB, where source and target are both YUV 4:2:0.
    shots
        For each shot: what was found, its stages, and why any blur was left. The noise, the
        picture and the fields of `Solution` are those of the longest shot that has a kernel.
    output
        For a video file or picture: whether the source's file was copied, or frames were encoded.
    version, source, options, seconds
        The version of tvideo, the path or URL without credentials (None for an array), the
        options that were given, and how long this run took.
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
    first_frame: int = 0
    rgb_stages: tuple[str, ...] = ()
    shots: tuple[Shot, ...] = ()
    output: Literal["copied", "encoded"] | None = None
    version: str = ""
    source: str | None = None
    options: dict[str, Any] = field(default_factory=dict, compare=False)
    seconds: float = field(default=0.0, compare=False)

    def to_json(self) -> str:
        return to_json(self)

    def __str__(self) -> str:
        if self.path == "copy":
            is_left = any(shot.left and not shot.is_sharp for shot in self.shots)
            found = "The blur that was found is left" if is_left else "No blur to take out"
            return f"{found}: {_WITHOUT_WORK[self.output]}."
        rgb = f"; through RGB for {', '.join(self.rgb_stages)}" * bool(self.rgb_stages)
        if self.model_sha256:
            return f"Restored by the model whose SHA-256 begins {self.model_sha256[:12]}{rgb}."
        if self.blur in ("auto", "motion"):
            blurred = [shot for shot in self.shots if shot.stages]
            made = slice(self.first_frame, self.first_frame + self.shape[0])
            count = sum(extent(overlap(shot.span, made)) for shot in blurred)
            shots = f", in {len(blurred)} of {len(self.shots)} shots" * (len(self.shots) > 1)
            return f"Took the blur out of {count} frames{shots}{rgb}."
        steps = f" after {self.steps} steps" * (self.steps > 1)
        fallback = f"; no network, since {self.fallback}" * bool(self.fallback)
        return (
            f"{self.method} on {self.blur}: noise {255 * self.noise:.2g}/255 "
            f"({self.noise_source}), weight {self.weight:.2g}{steps}{rgb}{fallback}"
        )
