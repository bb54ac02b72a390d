"""The stage for changing focus, which restores each frame separately with its own kernel."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.estimation.focus import SMALLEST_RADIUS
from tvideo.frames.base import ArrayFrames, Frames
from tvideo.frames.pixels import to_float, working_dtype
from tvideo.frames.stage import Block, Stage, evaluated
from tvideo.methods import Method
from tvideo.methods.problem import Problem
from tvideo.methods.windowed.sample import sample_noise
from tvideo.options import Chunks

# The correction fades in up to this defocus radius, in pixels, so that it starts without a jump.
_FULL_RADIUS = 2.2
_WORK_BYTES = 160  # working memory for each value of a frame
_NETWORK_BYTES = 320  # a network's working memory for each pixel


class Refocus(Stage):
    """Undoes, in each frame, the blur of `problem` combined with that frame's defocus disk."""

    name, whole_frames = "refocus", True
    dtype: np.dtype

    def __init__(
        self, problem: Problem, method: Method, radii: np.ndarray, any_scale: bool
    ) -> None:
        assert problem.sample
        self.dtype, self.table, self._method = problem.dtype, radii, method
        self._blur, self._noise, self._options = problem.blur, problem.sample.given, problem.options
        self._may_have_overlays = not any_scale
        # The problem's frames are left out, because the stage is pickled and sent to workers.
        self._problem = partial(
            Problem,
            options=problem.options,
            resources=problem.resources,
            scratch=problem.scratch,
            is_estimate=problem.is_estimate,
            separate_channels=problem.separate_channels,
        )

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        blocks = chunks[0] * (source.dtype.itemsize + self.dtype.itemsize)
        work = max(source.shape[1] * _WORK_BYTES, _NETWORK_BYTES * self._method.is_learned)
        return math.prod(source.shape[2:]) * (source.shape[1] * blocks + work)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        blur = self._blur
        for frame, radius in zip(pixels, block.table.tolist(), strict=True):
            restored = self._restored(frame, _defocused(blur, radius))
            if blur.is_identity and radius < _FULL_RADIUS:
                share = max(radius - SMALLEST_RADIUS, 0) / (_FULL_RADIUS - SMALLEST_RADIUS)
                restored = share * restored + (1 - share) * to_float(frame)
            yield restored

    def _restored(self, frame: np.ndarray, blur: Blur) -> np.ndarray:
        given = blur, self._options.strength, self._noise
        sample = sample_noise([frame[None]], *given, may_have_overlays=self._may_have_overlays)
        frames, dtype = ArrayFrames(frame[None]), working_dtype(frame.dtype)
        problem = self._problem(frames, blur, sample.noise, dtype, sample=sample)
        return evaluated(self._method.restore(problem).frames)[0]


def _defocused(blur: Blur, radius: float) -> Blur:
    disk = psf.disk(radius)
    kernel = ndimage.convolve(np.pad(blur.kernel, len(disk) // 2), disk, mode="constant")
    return replace(blur, kernel=psf.normalised(kernel))
