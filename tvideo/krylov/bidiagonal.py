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
    """Bases of an operator's range and domain, and the lower bidiagonal matrix between them.

    `operator` may be a tensor, which stands for the T-product with it. The bases are not
    reorthogonalised, so they lose orthogonality once a singular value has converged.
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
