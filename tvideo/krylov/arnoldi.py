"""The global Arnoldi process."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.krylov.process import Direction, Extension, factorise, orthogonalised
from tvideo.krylov.result import Callback, Factorisation
from tvideo.krylov.space import Space
from tvideo.krylov.system import BREAKDOWN, equation_of, finite


def arnoldi(
    operator: Any, start: Array, steps: int, *, callback: Callback | None = None
) -> Factorisation:
    """Run the global Arnoldi process on a square operator.

    Parameters
    ----------
    operator : Operator, or anything that `as_operator` takes
        The linear map A. A tensor stands for the T-product with it.
    start : array
        The first tensor of the basis, of any norm, in the range of the operator.
    steps : int
        How many steps to take, unless the space is exhausted sooner.
    callback : callable, optional
        Called with a `Step` after every step. It may raise `StopIteration` to end the work.

    Returns
    -------
    Factorisation
        An orthonormal basis of the Krylov space, and its Hessenberg matrix.

    Raises
    ------
    InputError
        If the operator is not square, or `start` does not fit it.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra, krylov
    >>> rng = np.random.default_rng(0)
    >>> a = rng.normal(size=(8, 8, 3)) + 10 * algebra.identity(8, 3)
    >>> b = rng.normal(size=(8, 2, 3))
    >>> found = krylov.arnoldi(a, b, 3)
    >>> image = algebra.tprod(a, found.right[2])
    >>> np.allclose(image, algebra.combine(found.left, found.matrix[:, 2]))
    True
    """
    system = equation_of(operator, start, square=True).system()
    return factorise(arnoldi_steps, system, steps, callback)


def arnoldi_steps(space: Space, start: Direction) -> Iterator[Extension]:
    """Yield steps until a breakdown.

    Classical Gram-Schmidt, done twice, keeps the basis orthogonal to rounding in four passes
    over the data a step. The modified form needs two passes for every tensor of the basis.
    """
    basis = [start]
    largest = 0.0
    while basis[-1].norm:
        image, length = space.product(1 / basis[-1].norm, basis[-1].vector)
        largest = max(largest, finite(length))
        column = np.zeros(len(basis))
        for _ in range(2):
            (image, length), components = orthogonalised(space, basis, image)
            column += components
        if length <= BREAKDOWN * space.precision * largest:
            length = 0.0
        basis.append(Direction(image, length))
        yield Extension(basis[-2], basis[-1], (*column, length))
