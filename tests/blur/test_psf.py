import numpy as np
import pytest
from scipy import ndimage, signal

from tvideo.blur import psf
from tvideo.errors import InputError


def test_gaussian_is_scipys():
    impulse = np.pad([[1.0]], 5)
    expected = ndimage.gaussian_filter(impulse, 1.7, radius=5, mode="constant")
    np.testing.assert_allclose(psf.gaussian(1.7, 5), expected)
    assert psf.gaussian(2).shape == (17, 17)


@pytest.mark.parametrize("radius", [2.5, 4, 9.3])
def test_disk_spreads_evenly_over_its_area(radius):
    kernel = psf.disk(radius)
    assert kernel.max() == pytest.approx(1 / (np.pi * radius**2), rel=0.005)
    np.testing.assert_array_equal(kernel, kernel.T)
    np.testing.assert_array_equal(kernel, kernel[::-1])


def test_level_motion_is_a_box():
    np.testing.assert_allclose(psf.motion(5, 0), np.full((1, 5), 0.2))
    np.testing.assert_allclose(psf.motion(4, 90)[:, 0], np.array([1, 2, 2, 2, 1]) / 8)


@pytest.mark.parametrize("degrees", [20, 45, 110, 160])
def test_motion_turns_counter_clockwise_on_screen(degrees):
    kernel = psf.motion(31, degrees)
    rows, columns = np.indices(kernel.shape)
    points = (columns - kernel.shape[1] // 2) - 1j * (rows - kernel.shape[0] // 2)
    moment = (kernel * points**2).sum()
    assert np.angle(moment, deg=True) / 2 % 180 == pytest.approx(degrees, abs=0.5)
    assert np.sqrt(12 * abs(moment)) == pytest.approx(31, rel=0.02)


@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (6, 1)])
def test_normalising_moves_nothing(rng, shape):
    taps, picture = np.pad(rng.random(shape), ((0, 2), (3, 0))), rng.random((20, 20))
    kernel = psf.normalised(taps)
    assert kernel.shape[0] % 2 == kernel.shape[1] % 2 == 1
    expected = ndimage.convolve(picture, taps / taps.sum(), mode="constant")
    np.testing.assert_allclose(signal.convolve2d(picture, kernel, "same"), expected)


def test_transfer_is_the_fft_of_the_centred_kernel(rng):
    kernel, frequencies = rng.random((3, 5)), np.fft.fftfreq(9)
    expected = np.fft.fft2(np.fft.ifftshift(np.pad(kernel, ((3, 3), (2, 2)))))
    np.testing.assert_allclose(psf.transfer(kernel, frequencies, frequencies), expected)


@pytest.mark.parametrize(
    ("taps", "cause"),
    [
        ([[0, 0]], "sums to zero"),
        ([[-1, -2]], "zero or less"),
        ([[1, np.nan]], "row 1, column 2"),
        ([], "shape"),
        (np.ones(2000), "limit is 512"),
    ],
)
def test_unusable_taps_are_refused(taps, cause):
    with pytest.raises(InputError, match=cause):
        psf.normalised(taps)
