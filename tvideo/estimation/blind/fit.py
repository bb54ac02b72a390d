"""Fitting the model `scene * blur + noise` to a power spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from tvideo.estimation.blind.spectrum import Band, Spectrum
from tvideo.estimation.blind.terms import SCENE_LEVEL, STRETCH, VARIANCE, Softness, terms_of

# A function from a band and a blur's shape parameters to its squared gain on that band.
Response = Callable[[Band, np.ndarray], np.ndarray]

# The weight of the data against the priors. It is not the number of bins, because they are far from
# independent.
_DATA_WEIGHT = 1500.0
_OUTLIER = 0.5  # a larger residual of log power is penalised linearly, not quadratically
_NOTCH_DEPTH = 1e-4
_SHAPE_STEP = 0.02  # the finite-difference step for shape parameters, in pixels
_MOST_STEPS = 40
_LEAST_GAIN = 0.02


@dataclass(frozen=True)
class Fit:
    """The fitted parameters of one model of a spectrum, with their cost.

    Attributes
    ----------
    factors, shape
        The factors of the scene's and the noise's terms, and the blur's own parameters.
    residual, signal_share
        For each bin: log power left unexplained, and the part of the model that is not noise.
    """

    cost: float
    factors: np.ndarray
    shape: np.ndarray
    residual: np.ndarray
    signal_share: np.ndarray

    @property
    def variance(self) -> float:
        """The variance of the Gaussian fall-off, in square pixels."""
        return float(self.factors[VARIANCE])

    @property
    def stretch(self) -> complex:
        """The fall-off's extra variance along its major axis, with twice that axis's angle as
        phase.
        """
        return complex(*self.factors[STRETCH])


class SpectrumModel:
    """A model of a spectrum: a Gaussian fall-off, times a blur's response if one is given.

    Notes
    -----
    Log power is modelled as ``log(exp(S a) * response(shape) + exp(N b))``, where S and N hold
    the scene's and the noise's terms. Levenberg-Marquardt steps minimise a pseudo-Huber loss of
    the residual, which is robust to the spikes of repeating textures, plus the priors of a and b.
    The variance is kept from going below zero.
    """

    def __init__(self, spectrum: Spectrum, softness: Softness, response: Response | None = None):
        self._band, self._data = spectrum.band, spectrum.log_power
        self._terms, self._response = terms_of(spectrum.band, softness), response
        self._weights = spectrum.band.weights * np.float32(_DATA_WEIGHT)
        self._first_noise = len(self._terms.scene)

    def fit(
        self, like: Fit | None = None, variance: float = 0.3, shape: Sequence[float] = ()
    ) -> Fit:
        """Return the local optimum that is reached from `variance` and `shape`.

        The other parameters start from the fit `like`, or else from their priors.
        """
        current = self._start(like, variance, np.array(shape, dtype=np.float64))
        count, damping = len(current.factors), 1e-3
        for _ in range(_MOST_STEPS):
            curvature, descent = self._normal_equations(current)
            while True:
                step = np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), descent)
                trial = self._at(current.factors + step[:count], current.shape + step[count:])
                if trial.cost < current.cost:
                    break
                if damping > 100:
                    return current
                damping = max(10 * damping, 1e-3)
            if current.cost - trial.cost < _LEAST_GAIN:
                return trial
            current, damping = trial, damping / 10
        return current

    def _start(self, like: Fit | None, variance: float, shape: np.ndarray) -> Fit:
        factors = (like.factors if like else self._terms.mean).copy()
        factors[VARIANCE], factors[STRETCH] = variance, 0
        if like is None:
            factors[self._first_noise] = np.median(self._data[self._band.radius > 0.3])
        scene = factors[: self._first_noise] @ self._terms.scene + self._log_response(shape)
        coarse = self._band.radius < max(0.04, 3 / self._band.side)
        factors[SCENE_LEVEL] += (self._data - scene)[coarse].mean()
        return self._at(factors, shape)

    def _at(self, factors: np.ndarray, shape: np.ndarray) -> Fit:
        factors[VARIANCE] = max(factors[VARIANCE], 0)
        of_scene, of_noise = np.split(factors.astype(np.float32), [self._first_noise])
        scene = of_scene @ self._terms.scene + self._log_response(shape)
        noise = of_noise @ self._terms.noise
        share = special.expit(scene - noise)
        residual = self._data - np.maximum(scene, noise) + np.log(np.maximum(share, 1 - share))
        loss = _OUTLIER * (np.sqrt(_OUTLIER**2 + residual**2) - _OUTLIER)
        prior = self._terms.precision @ (factors - self._terms.mean) ** 2 / 2
        return Fit(float(self._weights @ loss + prior), factors, shape, residual, share)

    def _log_response(self, shape: np.ndarray) -> np.ndarray | float:
        return np.log(self._response(self._band, shape) + _NOTCH_DEPTH) if self._response else 0.0

    def _normal_equations(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(self._weights * _OUTLIER / np.sqrt(_OUTLIER**2 + fit.residual**2))
        signal, here = root * fit.signal_share, self._log_response(fit.shape)
        by_shape = [
            (self._log_response(fit.shape + nudge) - here) / _SHAPE_STEP * signal
            for nudge in _SHAPE_STEP * np.eye(len(fit.shape))
        ]
        jacobian = np.vstack(
            [self._terms.scene * signal, self._terms.noise * (root - signal), *by_shape]
        )
        no_prior = np.zeros(len(fit.shape))
        curvature = jacobian @ jacobian.T + np.diag(np.r_[self._terms.precision, no_prior] + 1e-6)
        pull = self._terms.precision * (self._terms.mean - fit.factors)
        descent = jacobian @ (root * fit.residual) + np.r_[pull, no_prior]
        if fit.variance <= 0 and descent[VARIANCE] < 0:
            curvature[VARIANCE, VARIANCE] *= 1e9  # hold it at its bound
        return curvature, descent
