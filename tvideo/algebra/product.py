"""The T-product of third-order tensors, and the operations that define it."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from tvideo.algebra.arrays import Array, as_array, is_lazy, third_order
from tvideo.algebra.fourier import are_real, from_slices, slice_product, to_slices
from tvideo.errors import InputError


def tprod(a: Array, b: Array) -> Array:
    """Return the T-product of two third-order tensors.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.
    b : array of shape (n2, m, n3)
        Another; its chunks need not match.

    Returns
    -------
    array of shape (n1, m, n3)
        Lazy if either tensor is a Dask array.

    Raises
    ------
    InputError
        If the shapes do not fit.

    Notes
    -----
    Equal to ``fold(bcirc(a) @ unfold(b), n3)``, and computed as one matrix product for each of
    the ``n3 // 2 + 1`` distinct Fourier slices along mode 3.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.array([[[1, 2, 3]]])  # one tube
    >>> algebra.tprod(a, np.array([[[0, 1, 0]]])).round(9)  # a circular convolution
    array([[[3., 1., 2.]]])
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
    """Return the transpose under the T-product.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.

    Returns
    -------
    array of shape (n2, n1, n3)
        Each frontal slice transposed (and conjugated), and all but the first in reverse order.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.array([[[1, 2, 3]]])  # one tube
    >>> algebra.transpose(a).tolist() == [[[1, 3, 2]]]
    True
    """
    a = third_order(a)
    flipped = a[:, :, -np.arange(a.shape[2]) % a.shape[2]].transpose(1, 0, 2)
    return flipped if are_real(a) else flipped.conj()


def identity(
    size: int, depth: int, dtype: DTypeLike = np.float64, *, chunks: int | None = None
) -> Array:
    """Return the identity under the T-product.

    Parameters
    ----------
    size, depth : int
        The side of a frontal slice, and the number of slices.
    dtype : data type, default float64
        The type of the entries.
    chunks : int, optional
        Make a Dask array, with so many rows and columns in a chunk.

    Returns
    -------
    array of shape (size, size, depth)
        Its first frontal slice is the identity matrix, and the others are zero.

    Examples
    --------
    >>> from tvideo import algebra
    >>> algebra.identity(1, 3)
    array([[[1., 0., 0.]]])
    """
    if size < 1 or depth < 1:
        raise InputError(f"There is no identity of size {size} and depth {depth}; give 1 or more.")
    eye = np.eye(size, dtype=dtype) if chunks is None else da.eye(size, chunks, dtype=dtype)
    return eye[:, :, None] * (np.arange(depth) == 0)


def bcirc(a: Array) -> Array:
    """Return the block circulant matrix of the frontal slices.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.

    Returns
    -------
    array of shape (n1 n3, n2 n3)
        Its first block column is ``unfold(a)``.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.array([[[1, 2, 3]]])  # one tube
    >>> algebra.bcirc(a).astype(int)
    array([[1, 3, 2],
           [2, 1, 3],
           [3, 2, 1]])
    """
    a = third_order(a)
    depth = np.arange(a.shape[2])
    return np.concatenate([unfold(a[:, :, np.roll(depth, shift)]) for shift in depth], axis=1)


def unfold(a: Array) -> Array:
    """Stack the frontal slices into a matrix.

    Parameters
    ----------
    a : array of shape (n1, n2, n3)
        A NumPy or Dask tensor.

    Returns
    -------
    array of shape (n1 n3, n2)
        The slices from top to bottom.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> algebra.unfold(np.ones((4, 3, 5))).shape
    (20, 3)
    """
    a = third_order(a)
    return np.concatenate([a[:, :, k] for k in range(a.shape[2])])


def fold(matrix: Array, depth: int) -> Array:
    """Cut a matrix into the frontal slices of a tensor: the inverse of `unfold`.

    Parameters
    ----------
    matrix : array of shape (n1 depth, n2)
        The slices from top to bottom.
    depth : int
        The number of slices.

    Returns
    -------
    array of shape (n1, n2, depth)
        The tensor that unfolds to `matrix`.

    Raises
    ------
    InputError
        If the number of rows is no multiple of `depth`.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a = np.random.default_rng(0).normal(size=(4, 3, 5))
    >>> np.array_equal(algebra.fold(algebra.unfold(a), 5), a)
    True
    """
    matrix = as_array(matrix)
    if matrix.ndim != 2 or depth < 1 or matrix.shape[0] % depth:
        raise InputError(
            f"Shape {matrix.shape} does not fold into {depth} slices; "
            "give a matrix whose rows are a multiple of the depth."
        )
    rows = matrix.shape[0] // depth
    return np.stack([matrix[k * rows : (k + 1) * rows] for k in range(depth)], axis=2)


def block(rows: Sequence[Sequence[Array]]) -> Array:
    """Join a table of tensors into a block tensor.

    Parameters
    ----------
    rows : sequence of sequences of arrays
        Tensors of one depth, such as ``[[a, b], [c, d]]``.

    Returns
    -------
    array
        Lazy if any block is a Dask array.

    Raises
    ------
    InputError
        If the blocks do not fit together.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import algebra
    >>> a, b = np.ones((2, 3, 5)), np.ones((2, 1, 5))
    >>> algebra.block([[a, b], [b, a]]).shape
    (4, 4, 5)
    """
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
