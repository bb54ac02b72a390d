import numpy as np
from scipy import fft, linalg

from tvideo.blur import psf
from tvideo.methods.windowed.spectral.extrapolation import BorderExtrapolation, _predictor


def test_the_predictor_solves_its_toeplitz_systems(rng):
    correlation = fft.ifft(rng.random((32, 3)) + 0.1, axis=0)[:6]
    for taps, column in zip(_predictor(correlation).T, correlation.T, strict=True):
        np.testing.assert_allclose(taps, linalg.solve_toeplitz(column[:-1], column[1:]))


def test_a_flat_picture_is_continued_flat():
    extrapolate = BorderExtrapolation(psf.disk(3), 50, 20, 64, 0.01, 1, np.dtype("f8"))
    rows = fft.rfft(np.full((extrapolate.depth, 64), 0.7))
    padding = np.empty((20, 33), complex)
    extrapolate(rows, rows, padding)
    np.testing.assert_allclose(fft.irfft(padding), 0.7)
