"""The global Golub-Kahan process."""

from collections.abc import Iterator

from tvideo.algebra.arrays import Array
from tvideo.krylov.operator import Operator
from tvideo.krylov.process import Direction, Extension, factorise
from tvideo.krylov.result import Callback, Factorisation
from tvideo.krylov.space import Space, Terms
from tvideo.krylov.system import BREAKDOWN, finite, system_of


def golub_kahan(
    operator: Operator | Array, start: Array, steps: int, *, callback: Callback | None = None
) -> Factorisation:
    """Run the global Golub-Kahan bidiagonalisation.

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
        Bases of the operator's range and domain, and the lower bidiagonal matrix between them.

    Raises
    ------
    InputError
        If `start` does not fit the operator.

    Notes
    -----
    The bases are not reorthogonalised, so they lose orthogonality once a singular value has
    converged.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra, krylov
    >>> rng = np.random.default_rng(0)
    >>> a = rng.normal(size=(8, 8, 3)) + 10 * algebra.identity(8, 3)
    >>> b = rng.normal(size=(8, 2, 3))
    >>> found = krylov.golub_kahan(a, b, 3)
    >>> image = algebra.tprod(a, found.right[2])
    >>> np.allclose(image, algebra.combine(found.left, found.matrix[:, 2]))
    True
    """
    return factorise(golub_kahan_steps, system_of(operator, start), steps, callback)


def golub_kahan_steps(space: Space, left: Direction) -> Iterator[Extension]:
    """Steps until a breakdown, each of two passes over the data, holding two tensors."""
    earlier: Terms = ()
    largest = 0.0
    while left.norm:
        right, alpha = space.product(1 / left.norm, left.vector, earlier, adjoint=True)
        earlier = ()
        largest = max(largest, finite(alpha))
        negligible = BREAKDOWN * space.precision * largest
        if alpha <= negligible:
            return
        left = Direction(*space.product(1 / alpha, right, [(-alpha / left.norm, left.vector)]))
        if finite(left.norm) <= negligible:
            left = Direction(left.vector, 0.0)
        earlier = [(-left.norm / alpha, right)]
        yield Extension(Direction(right, alpha), left, (alpha, left.norm))
