"""The request that a method makes of the collapse or the iteration, and their result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from dask.base import tokenize

from tvideo.frames.base import Frames
from tvideo.krylov.result import Callback, Result
from tvideo.krylov.system import System
from tvideo.methods.global_krylov.noise import Moments
from tvideo.methods.problem import Problem

_CHECKPOINT_FORMAT = 2  # raise it when a solver's sequence of passes changes


class Solver(Protocol):
    def solve(self, system: System, callback: Callback | None = None) -> Result: ...


@dataclass(frozen=True)
class GlobalTask:
    """One equation for the whole video.

    Attributes
    ----------
    solver
        Gives the solver, once the first pass has measured the data.
    tensors
        The most tensors of the video's size that the solver holds at once.
    guess
        Whether to start from `blur.guess.Guess`, and not from zero.
    same_sides
        Whether the solver mixes the operator's domain with its range, as Arnoldi does.
    """

    solver: Callable[[Moments], Solver]
    tensors: int
    guess: bool = False
    same_sides: bool = False


@dataclass(frozen=True)
class Solved:
    path: str
    result: Result
    moments: Moments
    frames: Frames


def signature(problem: Problem) -> str:
    """Return a token that differs between jobs that must not resume from each other's work."""
    blur, frames, options = problem.blur, problem.frames, problem.options
    arrays = [
        a if a is None else a.tolist() for a in (blur.kernel, blur.channel_mix, blur.frame_mix)
    ]
    solver = options.method, options.strength, options.restart, options.cycles
    noise = problem.noise, options.noise, options.relative_noise
    video = frames.shape, str(frames.dtype)
    return tokenize(repr((_CHECKPOINT_FORMAT, arrays, blur.boundary, solver, noise, video)))
