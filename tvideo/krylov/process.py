"""Turns the steps of a Krylov process into its bases and its small matrix."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.algebra.reductions import combine
from tvideo.krylov.result import Callback, Factorisation, Step, Stop, stops
from tvideo.krylov.space import Space, Vector
from tvideo.krylov.system import System, require_at_least


class Direction(NamedTuple):
    """A basis tensor ``vector / norm``, kept undivided to save a pass over the data."""

    vector: Vector
    norm: float


class Extension(NamedTuple):
    """One step: ``A(right)`` is the left basis, now ending in `left`, weighted by `column`.

    `column` holds the last weights only, where those before them are zero. At a breakdown the
    last weight and the norm of `left` are 0.
    """

    right: Direction
    left: Direction
    column: tuple[float, ...]


Process = Callable[[Space, Direction], Iterator[Extension]]


def factorise(
    process: Process, system: System, steps: int, callback: Callback | None
) -> Factorisation:
    require_at_least(1, steps=steps)
    space, start = system.space, Direction(*system.residual(None))
    if start.norm == 0:
        return Factorisation([], [], np.zeros((0, 0)), 0.0, (), Stop.ZERO_RHS)

    def tensor(direction: Direction, *, domain: bool) -> Array:
        return space.leave(direction.vector, domain=domain) * (1 / direction.norm)

    def iterate(matrix: np.ndarray) -> Array:
        rhs = start.norm * np.eye(1, len(matrix))[0]
        return combine(right[: matrix.shape[1]], np.linalg.lstsq(matrix, rhs)[0])

    left, residuals = [tensor(start, domain=False)], []
    right: list[Array] = []
    matrix, stopped = np.zeros((1, 0)), None
    for extension in islice(process(space, start), steps):
        matrix = extended(matrix, extension)
        right.append(tensor(extension.right, domain=True))
        if extension.left.norm:
            left.append(tensor(extension.left, domain=False))
        residuals.append(start.norm * abs(float(np.linalg.qr(matrix, "complete").Q[0, -1])))
        if stops(callback, Step(len(right), 0.0, residuals[-1], partial(iterate, matrix))):
            stopped = Stop.CALLBACK
            break
    stopped = stopped or (Stop.OUT_OF_STEPS if len(left) > steps else Stop.BREAKDOWN)
    return Factorisation(left, right, matrix[: len(left)], start.norm, tuple(residuals), stopped)


def orthogonalised(
    space: Space, basis: Sequence[Direction], vector: Vector
) -> tuple[Direction, np.ndarray]:
    """Run classical Gram-Schmidt once, and return what is left and the components taken out."""
    vectors, norms = [d.vector for d in basis], np.array([d.norm for d in basis])
    components = space.inner(vectors, vector) / norms
    terms = zip((-components / norms).tolist(), vectors, strict=True)
    return Direction(*space.combine([(1.0, vector), *terms])), components


def extended(matrix: np.ndarray, extension: Extension) -> np.ndarray:
    matrix = np.pad(matrix, (0, 1))
    matrix[-len(extension.column) :, -1] = extension.column
    return matrix
