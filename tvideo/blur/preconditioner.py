"""A preconditioner for the normal equations of a blur."""

import numpy as np
import scipy.fft

from tvideo.algebra.arrays import Array, is_lazy
from tvideo.algebra.tubes import mode_fft, tube_gains
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked

# This fraction of the largest power is added, so that the inverse is finite at weight zero.
_LEAST_POWER = 1e-6


class SpectralInverse(Operator):
    """The inverse of ``A.T @ A + weight * L.T @ L`` as if both were diagonal in a fast transform.

    The transform is the DCT, or the FFT for the periodic boundary. The inverse is exact for the
    periodic boundary, and for the reflected one if the kernel is even along both axes. A frame mix
    is left out, and L is taken to act everywhere as it does in the middle of the scene.
    On Dask, each task transforms whole frames.
    """

    def __init__(
        self, blur: Blur, shape: tuple[int, ...], weight: float, penalty: Operator | None
    ) -> None:
        if not weight >= 0:
            raise InputError(f"weight cannot be {weight}; give 0 or more.")
        self.domain_shape = self.range_shape = shape
        self._periodic = blur.boundary == "periodic"
        down, across = (np.arange(n) / (2 * n) for n in shape[2:])
        if self._periodic:
            down, across = scipy.fft.fftfreq(shape[2]), scipy.fft.rfftfreq(shape[3])
        power = np.abs(psf.transfer(blur.kernel, down, across)) ** 2
        if not self._periodic:  # a cosine is the sum of waves along both diagonals
            power = (power + np.abs(psf.transfer(blur.kernel, down, -across)) ** 2) / 2
        mix = np.ones(1) if blur.channel_mix is None else np.abs(tube_gains(blur.channel_mix)) ** 2
        roughness = 1.0 if penalty is None else _spectrum(penalty, down, across)
        power = mix[:, None, None] * power + weight * roughness
        self._gains = 1 / (power + _LEAST_POWER * power.max())

    def apply(self, tensor: Array) -> Array:
        tensor = checked(tensor, self.domain_shape)
        if not is_lazy(tensor):
            return self._filtered(tensor)
        frames = tensor.rechunk({0: "auto", 1: -1, 2: -1, 3: -1})
        filtered = frames.map_blocks(self._filtered, meta=frames._meta, token="precondition")
        return filtered.rechunk(tensor.chunks)

    adjoint = apply

    def _filtered(self, frames: np.ndarray) -> np.ndarray:
        gains, mixed = self._gains.astype(frames.dtype), len(self._gains) > 1
        planes = mode_fft(frames, 1) if mixed else frames
        if self._periodic:
            planes = scipy.fft.irfft2(gains * scipy.fft.rfft2(planes), frames.shape[2:])
        else:
            planes = scipy.fft.idctn(gains * scipy.fft.dctn(planes, axes=(2, 3)), axes=(2, 3))
        return mode_fft(planes, 1) if mixed else planes


def _spectrum(penalty: Operator, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the frequency response of ``L.T @ L`` within a plane, from its impulse response."""
    impulse = np.zeros(penalty.domain_shape, np.float32)
    middle = tuple(length // 2 for length in impulse.shape)
    impulse[middle] = 1
    plane = np.asarray(penalty.adjoint(penalty.apply(impulse))[middle[:2]], np.float64)
    return np.abs(psf.transfer(plane, down, across).real)
