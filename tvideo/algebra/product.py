"""The T-product of third-order tensors, and the operations that define it."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from tvideo.algebra.arrays import Array, as_array, is_lazy, third_order
from tvideo.algebra.fourier import are_real, from_slices, slice_product, to_slices
from tvideo.errors import InputError


def tprod(a: Array, b: Array) -> Array:
    """The T-product of tensors of shapes (n1, n2, n3) and (n2, m, n3), of shape (n1, m, n3).

    It is lazy if either is a Dask array, whatever their chunks.

    Notes
    -----
    Equal to ``fold(bcirc(a) @ unfold(b), n3)``, and computed as one matrix product for each of
    the ``n3 // 2 + 1`` distinct Fourier slices along mode 3.
    """
    a, b = third_order(a), third_order(b)
    if (a.shape[1], a.shape[2]) != (b.shape[0], b.shape[2]):
        raise InputError(
            f"Shapes {a.shape} and {b.shape} have no T-product; give (n1, n2, n3) and (n2, m, n3)."
        )
    real = are_real(a, b)
    slices = slice_product(to_slices(a, real=real), to_slices(b, real=real))
    return from_slices(slices, a.shape[2], real=real)


def transpose(a: Array) -> Array:
    """Each frontal slice transposed (and conjugated), and all but the first in reverse order."""
    a = third_order(a)
    flipped = a[:, :, -np.arange(a.shape[2]) % a.shape[2]].transpose(1, 0, 2)
    return flipped if are_real(a) else flipped.conj()


def identity(
    size: int, depth: int, dtype: DTypeLike = np.float64, *, chunks: int | None = None
) -> Array:
    """The tensor whose first frontal slice is the identity; lazy if `chunks` is given."""
    if size < 1 or depth < 1:
        raise InputError(f"There is no identity of size {size} and depth {depth}; give 1 or more.")
    eye = np.eye(size, dtype=dtype) if chunks is None else da.eye(size, chunks, dtype=dtype)
    return eye[:, :, None] * (np.arange(depth) == 0)


def bcirc(a: Array) -> Array:
    """The block circulant matrix of the frontal slices, of shape (n1 n3, n2 n3)."""
    a = third_order(a)
    depth = np.arange(a.shape[2])
    return np.concatenate([unfold(a[:, :, np.roll(depth, shift)]) for shift in depth], axis=1)


def unfold(a: Array) -> Array:
    """The frontal slices stacked from top to bottom, as a matrix of shape (n1 n3, n2)."""
    a = third_order(a)
    return np.concatenate([a[:, :, k] for k in range(a.shape[2])])


def fold(matrix: Array, depth: int) -> Array:
    """The tensor of `depth` frontal slices that unfolds to `matrix`."""
    matrix = as_array(matrix)
    if matrix.ndim != 2 or depth < 1 or matrix.shape[0] % depth:
        raise InputError(
            f"Shape {matrix.shape} does not fold into {depth} slices; "
            "give a matrix whose rows are a multiple of the depth."
        )
    rows = matrix.shape[0] // depth
    return np.stack([matrix[k * rows : (k + 1) * rows] for k in range(depth)], axis=2)


def block(rows: Sequence[Sequence[Array]]) -> Array:
    """The block tensor of a table of tensors, such as ``[[a, b], [c, d]]``."""
    table = [[[third_order(tensor)] for tensor in row] for row in rows]
    lazy = is_lazy(*(cell[0] for row in table for cell in row))
    try:
        return da.block(table) if lazy else np.block(table)
    except ValueError:
        shapes = [[cell[0].shape for cell in row] for row in table]
        raise InputError(
            f"Shapes {shapes} do not fit together; give equal heights within a row, "
            "rows of equal width, and one depth."
        ) from None
