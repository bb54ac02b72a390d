"""Bases in which a blur is diagonal, and the same for every frame."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from tvideo.algebra.tubes import mode_fft, tube_gains, tube_product
from tvideo.blur import psf
from tvideo.blur.operator import BlurOperator
from tvideo.blur.stencil import separable_terms

# For a longer side, dense products and their eigenvectors cost more than iterating.
_LONGEST_DENSE = 4096
_LEAST_VALUE = 1e-8  # the square root of the rounding error in an eigenvalue of A A^T


class Basis(ABC):
    """A factorisation ``A = U diag(values) V^T`` of a plane's blur, with orthonormal U and V."""

    values: np.ndarray

    @abstractmethod
    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None: ...

    @abstractmethod
    def analyse(self, planes: np.ndarray) -> np.ndarray:
        """Apply U^T to each plane."""

    @abstractmethod
    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Apply V to each plane, and return the part of the scene that the picture shows."""

    def energy(self, coefficients: np.ndarray) -> np.ndarray:
        """Return each coefficient's contribution to the squared norm."""
        return np.square(coefficients, dtype=np.float64)


class Diagonal:
    """A blur as ``U diag(values) V^T`` on frames of (channel, y, x).

    Attributes
    ----------
    values
        One plane for each Fourier slice of the channel mix, or one for all channels without a mix.
    """

    def __init__(self, operator: BlurOperator, basis: type[Basis], dtype: np.dtype) -> None:
        self._basis = basis(operator, dtype)
        mix = operator.blur.channel_mix
        self._gains, self._phases = np.ones(1) if mix is None else tube_gains(mix), None
        if np.iscomplexobj(self._gains):  # the phases go into V
            self._gains, self._phases = np.abs(self._gains), np.exp(-1j * np.angle(self._gains))
        self.shape = (len(self._gains), *self._basis.values.shape)

    @property
    def values(self) -> np.ndarray:
        return self._gains[:, None, None] * self._basis.values

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return self._basis.analyse(mode_fft(frames, 1))

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        slices = self._basis.synthesise(coefficients)
        if self._phases is not None:
            slices = tube_product(self._phases, slices, 1)
        return mode_fft(slices, 1)

    def add_energy(self, total: np.ndarray, coefficients: np.ndarray) -> None:
        for frame, channel in np.ndindex(coefficients.shape[:2]):
            total[channel % len(total)] += self._basis.energy(coefficients[frame, channel])


def basis_for(operator: BlurOperator, *, same_sides: bool) -> type[Basis] | None:
    """Return the basis that diagonalises a blur, or None. With `same_sides`, U must equal V."""
    blur, kernel = operator.blur, operator.blur.kernel
    if blur.frame_mix is not None:
        return None
    if (
        same_sides
        and blur.channel_mix is not None
        and np.iscomplexobj(tube_gains(blur.channel_mix))
    ):
        return None
    even = _equal(kernel, kernel[::-1]) and _equal(kernel, kernel[:, ::-1])
    if blur.boundary == "reflect" and even:
        return Cosines
    if blur.boundary == "periodic":
        return Fourier if not same_sides or _equal(kernel, kernel[::-1, ::-1]) else None
    if same_sides and not (even and blur.boundary == "zero"):
        return None
    short = max(operator.range_shape[2:]) <= _LONGEST_DENSE
    return Separable if short and len(separable_terms(kernel)) == 1 else None


class Cosines(Basis):
    """The DCT basis, for a reflected boundary and a kernel that is even along both axes."""

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        frequencies = (np.arange(n) / (2 * n) for n in operator.range_shape[2:])
        self.values = psf.transfer(operator.blur.kernel, *frequencies).real.copy()

    def analyse(self, planes: np.ndarray) -> np.ndarray:
        return scipy.fft.dctn(planes, axes=(-2, -1), norm="ortho")

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(coefficients, axes=(-2, -1), norm="ortho", overwrite_x=True)


class Fourier(Basis):
    """The Fourier basis, for a periodic boundary and any kernel, whose phase goes into V."""

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        kernel = operator.blur.kernel
        self._size = rows, columns = operator.range_shape[2:]
        response = psf.transfer(kernel, scipy.fft.fftfreq(rows), scipy.fft.rfftfreq(columns))
        self._counts = np.where(2 * np.arange(response.shape[1]) % columns == 0, 1.0, 2.0)
        self.values, self._phase = response.real.copy(), None
        if not _equal(kernel, kernel[::-1, ::-1]):
            self.values = np.abs(response)
            self._phase = np.exp(-1j * np.angle(response)).astype(np.result_type(dtype, 1j))

    def analyse(self, planes: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft2(planes, norm="ortho")

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        turned = coefficients if self._phase is None else coefficients * self._phase
        return scipy.fft.irfft2(turned, self._size, norm="ortho", overwrite_x=True)

    def energy(self, coefficients: np.ndarray) -> np.ndarray:
        return self._counts * np.square(np.abs(coefficients), dtype=np.float64)


class Separable(Basis):
    """The singular vectors of each axis, for a separable kernel and any boundary."""

    def __init__(self, operator: BlurOperator, dtype: np.dtype) -> None:
        ((down, across),) = separable_terms(operator.blur.kernel)
        _, y, x = operator.axes
        self._y = self._x = _Factor(y.matrix(down), dtype)
        if y != x or not _equal(down, across):
            self._x = _Factor(x.matrix(across), dtype)
        self.values = np.outer(self._y.values, self._x.values)

    def analyse(self, planes: np.ndarray) -> np.ndarray:
        return _both_sides(self._y.analysis, planes, self._x.analysis)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        return _both_sides(self._y.synthesis, coefficients, self._x.synthesis)


class _Factor:
    """A matrix as ``U diag(values) V^T``, where U is V if it is symmetric.

    Of a wide matrix's V, only the middle rows are kept, as many as U has.
    """

    def __init__(self, matrix: np.ndarray, dtype: np.dtype) -> None:
        if _equal(matrix, matrix.T):
            self.values, left = scipy.linalg.eigh(matrix, driver="evd")
            self.synthesis = left.astype(dtype)
            self.analysis = self.synthesis.T
            return
        # This is twice as fast as an SVD. The smallest values lose accuracy, but their error
        # cancels in V diag(values).
        banded = scipy.sparse.csr_array(matrix)
        squares, left = scipy.linalg.eigh((banded @ banded.T).toarray(), driver="evd")
        self.values = np.sqrt(np.maximum(squares, _LEAST_VALUE**2))
        margin = (matrix.shape[1] - len(matrix)) // 2
        right = (banded.T @ left)[margin : margin + len(matrix)] / self.values
        self.analysis, self.synthesis = left.T.astype(dtype), right.astype(dtype)


def _both_sides(down: np.ndarray, planes: np.ndarray, across: np.ndarray) -> np.ndarray:
    return down @ (planes.reshape(-1, planes.shape[-1]) @ across.T).reshape(planes.shape)


def _equal(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and bool(np.abs(a - b).max() <= 1e-13 * np.abs(a).max())
