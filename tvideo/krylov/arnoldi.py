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
    """Run the global Arnoldi process on a square operator.

    Parameters
    ----------
    operator : Operator or array
        The linear map A. A tensor stands for the T-product with it.
    start : array
        The first tensor of the basis, of any norm, in the range of the operator.
    steps : int
        How many steps to take, unless the space is exhausted sooner.
    callback : callable, optional
        Called with a `Step` after every step.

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
