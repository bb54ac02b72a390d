import numpy as np
import pytest
from scipy import fft, linalg, ndimage

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.frames.base import cut
from tvideo.methods.windowed.spectral.extrapolation import BorderExtrapolation, _predictor
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.methods.windowed.spectral.layout import Windows, channel_slices, channel_synthesis
from tvideo.methods.windowed.spectral.local_gain import _pooled, _stretched
from tvideo.methods.windowed.spectral.transform import Transform

POINT = np.ones((1, 1))
LOPSIDED = psf.normalised(np.random.default_rng(0).random((4, 5)))


@pytest.mark.parametrize("count", [1, 2, 7, 8, 9, 12, 13, 31])
@pytest.mark.parametrize("step", [1, 3, 4, 100])
def test_the_windows_of_any_span_sum_to_one(count, step):
    windows = Windows(count, Blur(POINT))
    for span in cut(count, step):
        total = np.zeros(count)
        for window in windows.over(span):
            total[window] += windows.synthesis(window).sum(axis=1)
        np.testing.assert_allclose(total[span], 1)


def test_the_channel_mix_is_undone():
    mix = np.array([0.7, 0.2, 0.1])
    undone = channel_synthesis(3, Blur(POINT, channel_mix=mix)) @ channel_slices(3)
    np.testing.assert_allclose(undone @ linalg.circulant(mix), np.eye(3), atol=1e-12)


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


def test_the_transform_correlates_with_the_kernel(rng):
    frame = rng.random((3, 40, 50))
    transform = Transform(LOPSIDED, Grid((40, 50), 1, frame.dtype), 16, np.full((1, 1), 0.01))
    spectra, plane = transform.empty(3), np.empty((40, transform.padded[1]))
    transform.forward(frame, spectra)
    transform.inverse(spectra[1], plane)
    expected = ndimage.correlate(frame[1], LOPSIDED)
    np.testing.assert_allclose(plane[3:37, 3:47], expected[3:37, 3:47])


@pytest.mark.parametrize("side", [2, 4])
def test_bins_pool_and_stretch_a_ramp_exactly(side):
    ramp = np.arange(6.0 * side)[:, None]
    np.testing.assert_allclose(_stretched(_pooled(ramp, side) / side, side), ramp[side:-side])


@pytest.mark.parametrize("share", [0.25, 0.375, 0.5, 0.625, 0.75])
def test_a_grid_samples_ramps_and_slow_waves_and_drops_fast_ones(share):
    grid = Grid((141, 203), share, np.dtype("f8"))

    def scene(y, x):
        return np.stack([0.003 * y - 0.002 * x, np.sin(share * (1.5 * x + 0.7 * y))])

    fine = scene(*np.indices((141, 203)))
    expected = scene(*((np.indices(grid.size) + 0.5) / share - 0.5))
    coarse = grid.reduced(fine)
    again = grid.enlarged(coarse, np.empty_like(fine))
    np.testing.assert_allclose(coarse[0], expected[0], atol=1e-4)
    np.testing.assert_allclose(again[0], fine[0], atol=1e-4)
    np.testing.assert_allclose(coarse[1, 6:-6, 6:-6], expected[1, 6:-6, 6:-6], atol=3e-3)
    fast = np.cos(2 * np.pi * 0.66 * share * np.arange(203)) * np.ones((1, 141, 1))
    assert np.abs(grid.reduced(fast)[..., 6:-6]).max() < 5e-3
