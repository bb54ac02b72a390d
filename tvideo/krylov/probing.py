"""The dot test of an operator's adjoint, and the reproducible white noise that it uses."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from tvideo.algebra.arrays import Array, chunks_like, is_lazy
from tvideo.errors import InputError
from tvideo.krylov.adapters import as_operator
from tvideo.krylov.space import Space, Vector
from tvideo.krylov.system import finite

# The tolerance allows for an operator that rounds to float32 inside. An adjoint that is wrong only
# at the edges still exceeds it.
ADJOINT_TOLERANCE = 1e-4
_SPLITMIX = (0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)


def dot_test(operator: Any, *, tolerance: float = ADJOINT_TOLERANCE) -> float:
    """Check that ``inner(A(x), y) == inner(x, adjoint(y))`` for pseudo-random x and y.

    Parameters
    ----------
    operator : Operator, or anything that `as_operator` takes
        The linear map A.
    tolerance : float, default 1e-4
        The largest mismatch that passes.

    Returns
    -------
    float
        The mismatch, relative to the usual size of the two sides. It estimates the relative
        error of the adjoint in the Frobenius norm.

    Raises
    ------
    InputError
        If the mismatch is above `tolerance`.

    Examples
    --------
    >>> from tvideo import krylov
    >>> krylov.dot_test(krylov.gradient((5, 6))) < 1e-12
    True
    """
    operator, like = as_operator(operator), np.empty(0)
    space = operator.space(like)
    x = space.enter(white_noise(operator.domain_shape, like, seed=1), domain=True)
    y = space.enter(white_noise(operator.range_shape, like, seed=2), domain=False)
    return check_adjoint(space, x, y, tolerance)


def check_adjoint(
    space: Space, x: Vector, y: Vector, tolerance: float = ADJOINT_TOLERANCE, name: str = "operator"
) -> float:
    """Run the dot test in a space, on vectors of `white_noise`."""
    image, length = space.product(1.0, x)
    back, back_length = space.product(1.0, y, adjoint=True)
    there, here = space.inner([image], y)[0], space.inner([back], x)[0]
    # The entries have unit variance, so either length estimates the operator's Frobenius norm.
    mismatch = float(abs(there - here) / (max(finite(length), finite(back_length)) or 1.0))
    if mismatch > tolerance:
        raise InputError(
            f"The {name}'s adjoint is wrong: inner(A(x), y) is {there:.6g} but "
            f"inner(x, adjoint(y)) is {here:.6g}; make `adjoint` the exact transpose of `apply`."
        )
    return mismatch


def white_noise(shape: Sequence[int], like: Array, seed: int) -> Array:
    """Return uniform noise of zero mean and unit variance, of the kind and precision of `like`.

    Each entry is a hash of its index, so that NumPy and Dask give the same values in any chunks.
    """
    if not is_lazy(like):
        return _hashed([(0, length) for length in shape], shape, seed, like.dtype)

    def block(block_info: Any = None) -> np.ndarray:
        return _hashed(block_info[None]["array-location"], shape, seed, like.dtype)

    meta = np.empty((0,) * len(shape), like.dtype)
    return da.map_blocks(block, chunks=chunks_like(like, shape), meta=meta, token="white-noise")


def _hashed(box: Sequence[tuple[int, int]], shape: Sequence[int], seed: int, dtype: Any) -> Any:
    index = np.ravel_multi_index(np.ix_(*(np.arange(*span) for span in box)), shape)
    bits = index.astype(np.uint64) + np.uint64(seed << 56)
    for factor, shift in _SPLITMIX:
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(shift)
    return bits.view(np.int64).astype(dtype) * (math.sqrt(3) / 2**63)
