"""T-products with a single tube, in real arithmetic and along any axis.

Such a product is a circular convolution along the mode. A real tensor's Fourier slices come in
conjugate pairs, so their real parts minus their imaginary parts (the Hartley transform) hold them
all, in the tensor's own shape and type.
"""

import numpy as np
import scipy.fft

_LONGEST_DENSE = 16  # up to this depth, a product with the DFT matrix beats a strided FFT


def mode_fft(tensor: np.ndarray, axis: int) -> np.ndarray:
    """Return the Hartley transform along `axis`, which is orthonormal and its own inverse."""
    depth = tensor.shape[axis]
    if depth > _LONGEST_DENSE:
        return _hartley(tensor, axis)
    tubes = tensor.reshape(*tensor.shape[: axis + 1], -1)
    return (_hartley(np.eye(depth), 0).astype(tensor.dtype) @ tubes).reshape(tensor.shape)


def tube_product(gains: np.ndarray, slices: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each slice of a `mode_fft` by its entry of `gains`, the FFT of a real tube."""
    factors = gains.reshape(-1, *(1,) * (slices.ndim - axis - 1))
    product = slices * factors.real.astype(slices.dtype)
    if np.iscomplexobj(gains):
        partners = slices.take(-np.arange(len(gains)), axis)
        partners *= factors.imag.astype(slices.dtype)
        product -= partners
    return product


def tube_gains(tube: np.ndarray) -> np.ndarray:
    """Return the FFT of a real tube, as real numbers if the tube is symmetric."""
    gains = scipy.fft.fft(np.asarray(tube, np.float64))
    return gains.real if np.abs(gains.imag).max() <= 1e-13 * np.abs(gains).max() else gains


def _hartley(tensor: np.ndarray, axis: int) -> np.ndarray:
    slices = scipy.fft.fft(tensor, axis=axis, norm="ortho")
    return np.ascontiguousarray(slices.real - slices.imag)
