"""The stage for focus that changes: each frame is restored by itself, with its own kernel."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np
from scipy import signal

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.estimation.focus import SMALLEST_RADIUS
from tvideo.frames.base import ArrayFrames, Frames
from tvideo.frames.pixels import to_float, working_dtype
from tvideo.frames.stage import Block, Stage
from tvideo.methods import method_named
from tvideo.methods.problem import Problem
from tvideo.methods.windowed.sample import sample_noise
from tvideo.options import Chunks

_FULL_RADIUS = 1.8  # the correction fades in up to this radius, so that it never jumps
_WORK_BYTES = 160  # for each value of a frame
_NETWORK_BYTES = 320  # for each pixel


class Refocus(Stage):
    """Undo, in each frame, the blur of `problem` and then a disk of that frame's radius."""

    name, whole_frames = "refocus", True
    dtype: np.dtype

    def __init__(self, problem: Problem, radii: np.ndarray, noise: float | None) -> None:
        self._blur, self._options, self.dtype = problem.blur, problem.options, problem.dtype
        self._method = str(problem.options.method)
        self._radii, self._noise = radii.astype(np.float16), noise
        kept = {field.name: getattr(problem, field.name) for field in fields(problem)}
        self._problem = partial(Problem, **kept | {"frames": None, "sample": None})

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        blocks = chunks[0] * (source.dtype.itemsize + self.dtype.itemsize)
        work = max(source.shape[1] * _WORK_BYTES, _NETWORK_BYTES * (self._method == "learned"))
        return math.prod(source.shape[2:]) * (source.shape[1] * blocks + work)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        for frame, radius in zip(pixels, self._radii[block.span].tolist(), strict=True):
            restored = self._restored(frame, _defocused(self._blur, radius))
            if self._blur.is_identity and radius < _FULL_RADIUS:
                share = max(radius - SMALLEST_RADIUS, 0) / (_FULL_RADIUS - SMALLEST_RADIUS)
                restored = share * restored + (1 - share) * to_float(frame)
            yield restored

    def _restored(self, frame: np.ndarray, blur: Blur) -> np.ndarray:
        frames, options = ArrayFrames(frame[None]), self._options
        sample = sample_noise(frames, [0], blur, options.strength, self._noise, scheduler="sync")
        problem = self._problem(
            frames=frames,
            blur=blur,
            noise=sample.noise,
            dtype=working_dtype(frame.dtype),
            sample=sample,
        )
        result = method_named(self._method)(problem).frames
        return result.blocks(slice(0, 1), [result.whole_frame])[0].compute(scheduler="sync")[0]


def _defocused(blur: Blur, radius: float) -> Blur:
    return replace(blur, kernel=psf.normalised(signal.convolve2d(blur.kernel, psf.disk(radius))))
