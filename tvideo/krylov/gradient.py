"""The difference operator, for penalties that favour smooth solutions."""

from collections.abc import Sequence

import numpy as np

from tvideo.algebra.arrays import Array
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked


def gradient(shape: Sequence[int], axes: int | Sequence[int] | None = None) -> Operator:
    """Return the operator that takes forward differences along some axes of a tensor.

    Parameters
    ----------
    shape : tuple of int
        The shape of the tensors that it acts on.
    axes : int or tuple of int, optional
        The axes to take differences along. Default: all.

    Returns
    -------
    Operator
        Its result has the shape ``(len(axes), *shape)``. The last difference along each axis is
        zero, so a constant tensor has no gradient.

    Raises
    ------
    InputError
        If the axes are not distinct axes of `shape`.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo import krylov
    >>> krylov.gradient((4,)) @ np.array([1, 2, 4, 8])
    array([[1., 2., 4., 0.]])
    """
    order = len(shape)
    given = list(range(order)) if axes is None else np.atleast_1d(axes).tolist()
    chosen = [axis % order for axis in given if isinstance(axis, int) and -order <= axis < order]
    if not given or len(set(chosen)) != len(given):
        raise InputError(f"axes cannot be {axes}; give distinct axes of shape {tuple(shape)}.")
    return _Gradient(tuple(shape), chosen)


class _Gradient(Operator):
    def __init__(self, shape: tuple[int, ...], axes: list[int]) -> None:
        self.domain_shape, self.range_shape, self._axes = shape, (len(axes), *shape), axes

    def apply(self, tensor: Array) -> Array:
        tensor = checked(tensor, self.domain_shape)
        return np.stack([_forward(tensor, axis) for axis in self._axes])

    def adjoint(self, tensor: Array) -> Array:
        tensor = checked(tensor, self.range_shape)
        first, *rest = (_backward(tensor[n], axis) for n, axis in enumerate(self._axes))
        return sum(rest, first)


def _forward(tensor: Array, axis: int) -> Array:
    following = [_part(tensor, axis, slice(1, None)), _part(tensor, axis, slice(-1, None))]
    return _joined(following, axis, tensor) - tensor


def _backward(tensor: Array, axis: int) -> Array:
    used = _part(tensor, axis, slice(-1))
    zero = np.zeros_like(_part(tensor, axis, slice(1)))
    return _joined([zero, used], axis, tensor) - _joined([used, zero], axis, tensor)


def _part(tensor: Array, axis: int, part: slice) -> Array:
    return tensor[(*[slice(None)] * axis, part)]


def _joined(parts: list[Array], axis: int, like: Array) -> Array:
    joined = np.concatenate(parts, axis)
    return joined if isinstance(joined, np.ndarray) else joined.rechunk(like.chunks)
