"""The global Golub-Kahan process."""

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from tvideo.algebra.arrays import Array
from tvideo.algebra.reductions import inner
from tvideo.errors import TVideoWarning
from tvideo.krylov.process import Direction, Extension, factorise, orthogonalised
from tvideo.krylov.result import Callback, Factorisation
from tvideo.krylov.space import Space, Terms
from tvideo.krylov.system import BREAKDOWN, equation_of, finite
from tvideo.options import switch

# A loss of orthogonality above this fraction of the matrix's largest entry shows a wrong adjoint.
# Rounding leaves far less.
_SKEW = 1e-3


def golub_kahan(
    operator: Any,
    start: Array,
    steps: int,
    *,
    reorthogonalise: bool = False,
    callback: Callback | None = None,
) -> Factorisation:
    """Run the global Golub-Kahan bidiagonalisation.

    Parameters
    ----------
    operator : Operator, or anything that `as_operator` takes
        The linear map A. A tensor stands for the T-product with it.
    start : array
        The first tensor of the basis, of any norm, in the range of the operator.
    steps : int
        How many steps to take, unless the space is exhausted sooner.
    reorthogonalise : bool, default False
        Orthogonalise each new tensor against its whole basis. Without that, the bases lose
        orthogonality once a singular value has converged.
    callback : callable, optional
        Called with a `Step` after every step. It may raise `StopIteration` to end the work.

    Returns
    -------
    Factorisation
        Bases of the operator's range and domain, and the lower bidiagonal matrix between them.

    Raises
    ------
    InputError
        If `start` does not fit the operator.

    Warns
    -----
    TVideoWarning
        If the bases show that the operator's adjoint is wrong.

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
    process = partial(golub_kahan_steps, reorthogonalise=switch("reorthogonalise", reorthogonalise))
    found = factorise(process, equation_of(operator, start).system(), steps, callback)
    if len(found.left) > found.steps > 0:
        # With a true adjoint, neighbours in a basis stay orthogonal however long the process runs.
        skew = abs(float(inner(*found.left[-2:]))) * found.matrix[-1, -1]
        if skew > _SKEW * found.matrix.max():
            message = "The operator's adjoint is wrong, and so are the bases; see krylov.dot_test."
            warnings.warn(message, TVideoWarning, stacklevel=2)
    return found


def golub_kahan_steps(
    space: Space, left: Direction, reorthogonalise: bool = False, norms: Iterable[float] = ()
) -> Iterator[Extension]:
    """Yield steps until a breakdown. Each is two passes over the data, and holds two tensors.

    `norms` are alpha_1, beta_2, alpha_2 and so on, where an earlier run has found them.
    """
    known = iter(norms)
    bases: dict[bool, list[Direction]] = {False: [left] if reorthogonalise else [], True: []}

    def following(last: Direction, earlier: Terms, adjoint: bool) -> Direction:
        scale, norm = 1 / last.norm, next(known, None)
        new = Direction(*space.product(scale, last.vector, earlier, adjoint=adjoint, norm=norm))
        finite(new.norm)
        if reorthogonalise:
            if bases[adjoint]:
                new, _ = orthogonalised(space, bases[adjoint], new.vector)
            bases[adjoint].append(new)
        return new

    earlier: Terms = ()
    largest = 0.0
    while left.norm:
        right = following(left, earlier, adjoint=True)
        earlier, alpha = (), right.norm
        largest = max(largest, alpha)
        negligible = BREAKDOWN * space.precision * largest
        if alpha <= negligible:
            return
        left = following(right, [(-alpha / left.norm, left.vector)], adjoint=False)
        if left.norm <= negligible:
            left = Direction(left.vector, 0.0)
        earlier = [(-left.norm / alpha, right.vector)]
        yield Extension(right, left, (alpha, left.norm))
