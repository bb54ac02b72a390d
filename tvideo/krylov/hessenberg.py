"""The global Arnoldi process."""

from collections.abc import Iterator

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.krylov.operator import Operator
from tvideo.krylov.process import Direction, Extension, factorise
from tvideo.krylov.result import Callback, Factorisation
from tvideo.krylov.space import Space
from tvideo.krylov.system import BREAKDOWN, finite, system_of


def arnoldi(
    operator: Operator | Array, start: Array, steps: int, *, callback: Callback | None = None
) -> Factorisation:
    """An orthonormal basis of the Krylov space of a square operator, and its Hessenberg matrix.

    `operator` may be a tensor, which stands for the T-product with it.
    """
    return factorise(arnoldi_steps, system_of(operator, start, square=True), steps, callback)


def arnoldi_steps(space: Space, start: Direction) -> Iterator[Extension]:
    """Steps until a breakdown.

    Classical Gram-Schmidt, done twice, keeps the basis orthogonal to rounding in four passes
    over the data a step. The modified form needs two passes for every tensor of the basis.
    """
    basis = [start]
    largest = 0.0
    while basis[-1].norm:
        vectors, norms = [d.vector for d in basis], np.array([d.norm for d in basis])
        image, length = space.product(1 / basis[-1].norm, basis[-1].vector)
        largest = max(largest, finite(length))
        column = np.zeros(len(basis))
        for _ in range(2):
            shares = space.inner(vectors, image) / norms
            terms = zip((-shares / norms).tolist(), vectors, strict=True)
            image, length = space.combine([(1.0, image), *terms])
            column += shares
        if length <= BREAKDOWN * space.precision * largest:
            length = 0.0
        basis.append(Direction(image, length))
        yield Extension(basis[-2], basis[-1], (*column, length))
