"""What every method is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import Frames
from tvideo.methods.model.network import UserModel
from tvideo.methods.report import Solution
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.options import Options
from tvideo.runtime.memory import Resources
from tvideo.storage.scratch import Scratch


@dataclass(frozen=True)
class Problem:
    """A blurred video and all that is known about it.

    Attributes
    ----------
    frames
        The blurred video, without alpha, as stored: integers or floats.
    noise
        Standard deviation on the pixel scale, given or estimated.
    dtype
        The type of the result's blocks. Converting inside the task keeps blocks small.
    sample
        What a few windows of frames tell of the noise. The windowed methods need it.
    is_estimate
        Whether `blur` was found from the video, and so may be somewhat off.
    timeline
        What the scan found in each of `frames`, such as cuts; None if the blur was given.
    separate_channels
        Whether the channels may show different things, so that none may leak into another.
    model
        The network that --model names.
    trust
        The share of a windowed method's correction that is applied.
    """

    frames: Frames
    blur: Blur
    noise: float
    dtype: np.dtype
    options: Options
    resources: Resources
    scratch: Scratch
    sample: NoiseSample | None = None
    is_estimate: bool = False
    timeline: Timeline | None = None
    separate_channels: bool = False
    model: UserModel | None = None
    trust: float = 1.0

    @property
    def method(self) -> str:
        assert self.options.method, "the job chooses the default"
        return self.options.method


@dataclass(frozen=True)
class Restored:
    """A lazy result of the problem's shape, and how it was found."""

    frames: Frames
    solution: Solution
