"""Small problems for the tests of the paper's methods."""

import numpy as np
import scipy.ndimage

from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.frames.base import ArrayFrames, Frames
from tvideo.methods.global_krylov import gmres, golub_kahan, layout
from tvideo.methods.problem import Problem
from tvideo.options import Options
from tvideo.runtime.memory import Resources
from tvideo.storage import journal
from tvideo.storage.scratch import Scratch

ROOMY = Resources(threads=2, task_bytes=10**9)


def overflow(monkeypatch):
    """Leave no memory for the solver's tensors, without changing their blocks."""
    monkeypatch.setattr(layout, "_FILL", 0)


def checkpoint_often(monkeypatch):
    monkeypatch.setattr(journal, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(journal, "_WORK_PER_SAVE", 0)


def footage(blur: Blur, shape, noise, dtype=np.float64):
    """A blurred and noisy video of soft shapes with sharp edges, and the sharp one."""
    rng = np.random.default_rng(3)
    operator = BlurOperator(blur, shape)
    field = scipy.ndimage.gaussian_filter(rng.normal(size=operator.domain_shape), (1, 1, 4, 4))
    scene = 0.5 + 0.25 * np.tanh(4 * field / field.std())
    blurred = operator.apply(scene) + rng.normal(0, noise, shape)
    return blurred.astype(dtype), scene[operator.picture]


def problem_of(video, blur, estimate=0.0, resources=ROOMY, scratch=None, dtype=None, **options):
    options = Options(**{"method": "golub-kahan", "quiet": True, **options})
    frames = video if isinstance(video, Frames) else ArrayFrames(video)
    noise = estimate if options.noise is None else options.noise
    dtype = np.dtype(dtype or frames.dtype)
    return Problem(frames, blur, noise, dtype, options, resources, scratch or Scratch(None, None))


def pixels(frames):
    return frames.blocks(slice(0, frames.shape[0]), [frames.whole_frame])[0].compute()


def restored(video, blur, **settings):
    problem = problem_of(video, blur, **settings)
    result = (gmres if problem.options.method == "gmres" else golub_kahan).restore(problem)
    return pixels(result.frames), result.solution


def gain(result, video, sharp):
    """In decibels."""
    return 20 * np.log10(np.linalg.norm(video - sharp) / np.linalg.norm(result - sharp))
