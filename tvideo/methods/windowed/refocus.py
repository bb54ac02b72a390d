"""The stage for focus that changes: each frame is restored by itself, with its own kernel."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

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

_FULL_RADIUS = 2.2  # the correction fades in up to this radius, so that it never jumps
_WORK_BYTES = 160  # for each value of a frame
_NETWORK_BYTES = 320  # for each pixel


class Refocus(Stage):
    """Undo, in each frame, the blur of `problem` and then a disk of that frame's radius."""

    name, whole_frames = "refocus", True
    dtype: np.dtype

    def __init__(self, problem: Problem, radii: np.ndarray, noise: float | None) -> None:
        self.dtype, self._radii, self._noise = problem.dtype, radii.astype(np.float16), noise
        # Without its frames, the problem pickles small.
        self._problem = replace(problem, frames=ArrayFrames(np.empty((0,) * 4)), sample=None)

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        blocks = chunks[0] * (source.dtype.itemsize + self.dtype.itemsize)
        has_network = self._problem.method == "learned"
        work = max(source.shape[1] * _WORK_BYTES, _NETWORK_BYTES * has_network)
        return math.prod(source.shape[2:]) * (source.shape[1] * blocks + work)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        blur = self._problem.blur
        for frame, radius in zip(pixels, self._radii[block.span].tolist(), strict=True):
            restored = self._restored(frame, _defocused(blur, radius))
            if blur.is_identity and radius < _FULL_RADIUS:
                share = max(radius - SMALLEST_RADIUS, 0) / (_FULL_RADIUS - SMALLEST_RADIUS)
                restored = share * restored + (1 - share) * to_float(frame)
            yield restored

    def _restored(self, frame: np.ndarray, blur: Blur) -> np.ndarray:
        frames, options = ArrayFrames(frame[None]), self._problem.options
        sample = sample_noise(frames, [0], blur, options.strength, self._noise, scheduler="sync")
        problem = replace(
            self._problem,
            frames=frames,
            blur=blur,
            noise=sample.noise,
            dtype=working_dtype(frame.dtype),
            sample=sample,
        )
        result = method_named(problem.method)(problem).frames
        return result.blocks(slice(0, 1), [result.whole_frame])[0].compute(scheduler="sync")[0]


def _defocused(blur: Blur, radius: float) -> Blur:
    disk = psf.disk(radius)
    kernel = ndimage.convolve(np.pad(blur.kernel, len(disk) // 2), disk, mode="constant")
    return replace(blur, kernel=psf.normalised(kernel))
