"""The operators A * X and A * X * B for tensors that are given in full."""

import math
from functools import partial
from typing import Any

import numpy as np

from tvideo.algebra.arrays import Array, chunked, cut_like, inexact, is_lazy, third_order
from tvideo.algebra.fourier import are_real, from_slices, slice_product, to_slices
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked
from tvideo.krylov.space import ArraySpace, Space, Vector


class TProductOperator(Operator):
    """``X -> left * X``, or ``X -> left * X * right``, under the T-product.

    Parameters
    ----------
    left, right : array
        Real NumPy or Dask tensors of one depth; they need not be square.
    columns : int, optional
        How many columns X has. Needed only without `right`.

    Notes
    -----
    Solvers stay in the Fourier domain of mode 3 from their first step to their last.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> operator = krylov.TProductOperator(np.ones((4, 3, 5)), np.ones((2, 6, 5)))
    >>> operator.domain_shape, operator.range_shape
    ((3, 2, 5), (4, 6, 5))
    """

    def __init__(self, left: Array, right: Array = None, *, columns: int | None = None) -> None:
        factors = [inexact(third_order(a)) for a in ([left] if right is None else [left, right])]
        rows_out, rows_in, depth = factors[0].shape
        if right is not None:
            columns_in, columns_out, other = factors[1].shape
        elif columns is not None and columns >= 1:
            columns_in, columns_out, other = columns, columns, depth
        else:
            raise InputError("The shape of X is open; give `columns`, 1 or more, or `right`.")
        if other != depth or columns not in (None, columns_in):
            raise InputError(
                f"Shapes {factors[0].shape} and {factors[1].shape} do not fit one X; "
                "give one depth, and leave `columns` out."
            )
        if not are_real(*factors):
            raise InputError("A factor is complex, and operators are real; give real tensors.")
        self.domain_shape = (rows_in, columns_in, depth)
        self.range_shape = (rows_out, columns_out, depth)
        self._slices = [to_slices(factor, real=True) for factor in factors]

    def apply(self, tensor: Array) -> Array:
        return self._map(self._slices, checked(tensor, self.domain_shape))

    def adjoint(self, tensor: Array) -> Array:
        return self._map(_adjoints(self._slices), checked(tensor, self.range_shape))

    def space(self, like: Array) -> Space:
        return _FourierSpace(self._slices, self.range_shape[2], like)

    def _map(self, factors: list[Array], tensor: Array) -> Array:
        slices = _product(factors, to_slices(tensor, real=True))
        return from_slices(slices, self.range_shape[2], real=True)


class _FourierSpace(ArraySpace):
    """Vectors are the distinct Fourier slices, scaled so that inner products are unchanged."""

    def __init__(self, factors: list[Array], depth: int, like: Array) -> None:
        dtype = like.dtype
        factors = [a.astype(np.result_type(dtype, np.complex64)) for a in factors]
        self._chunks: dict[bool, Any] = {}
        if is_lazy(like, *factors):
            factors = self._cut(factors, like)
        # Both are persisted, so that products need not transpose the factors or send them again.
        factors = [_held(a) for a in factors]
        adjoints = [_held(a) for a in _adjoints(factors)]
        columns = factors[1].shape[1] if len(factors) == 2 else (*like.shape, 1, 1)[1]
        size = 2 * len(factors[0]) * factors[0].shape[2] * columns
        super().__init__(partial(_product, factors), partial(_product, adjoints), like, size)
        self._depth = depth
        counts = [1 if 2 * k % depth == 0 else 2 for k in range(depth // 2 + 1)]
        self._scales = np.array([math.sqrt(n / depth) for n in counts], dtype)[:, None, None]

    def enter(self, tensor: Array, *, domain: bool) -> Vector:
        if not self._chunks:
            return to_slices(tensor, real=True) * self._scales
        _, rows, columns = self._chunks[domain]
        tensor = chunked(tensor, (rows, columns, (self._depth,))).persist()
        slices = to_slices(tensor, real=True)
        return slices.map_blocks(
            partial(np.multiply, self._scales), meta=slices._meta, token="mode-fft"
        ).persist()

    def leave(self, vector: Vector, *, domain: bool) -> Array:
        return from_slices(vector / self._scales, self._depth, real=True)

    def _cut(self, factors: list[Array], like: Array) -> list[Array]:
        """Choose the vectors' chunks, and cut the factors so that no product has to rechunk."""
        given = like.chunks if is_lazy(like) else (None, None)
        slices = factors[0].shape[:1]
        rows_out, rows_in = _sides(factors[0], given[0])
        cut = [chunked(factors[0], (slices, rows_out, rows_in))]
        columns_out = columns_in = given[1] or -1
        if len(factors) == 2:
            columns_out, columns_in = _sides(factors[1].swapaxes(1, 2), given[1])
            cut.append(chunked(factors[1], (slices, columns_in, columns_out)))
        self._chunks = {True: (slices, rows_in, columns_in), False: (slices, rows_out, columns_out)}
        return cut


def _sides(factor: Array, given: tuple[int, ...] | None) -> tuple[Any, Any]:
    """Return chunks for a factor's rows and columns: the finer of its own and the data's."""
    _, rows, columns = factor.chunks if is_lazy(factor) else [(size,) for size in factor.shape]
    rows = max(given or rows, rows, key=len)
    if sum(rows) == sum(columns):
        return rows, rows
    return rows, cut_like(max(rows, columns, key=len), sum(columns))


def _held(array: Array) -> Array:
    return array.persist() if is_lazy(array) else array


def _adjoints(factors: list[Array]) -> list[Array]:
    return [slices.conj().swapaxes(1, 2) for slices in factors]


def _product(factors: list[Array], slices: Array) -> Array:
    slices = slice_product(factors[0], slices)
    return slice_product(slices, factors[1]) if len(factors) == 2 else slices
