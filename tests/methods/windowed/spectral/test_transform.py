import numpy as np
from scipy import ndimage

from tvideo.blur import psf
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.methods.windowed.spectral.transform import Transform

LOPSIDED = psf.normalised(np.random.default_rng(0).random((4, 5)))


def test_the_transform_correlates_with_the_kernel(rng):
    frame = rng.random((3, 40, 50))
    transform = Transform(LOPSIDED, Grid((40, 50), 1, frame.dtype), 16, np.full((1, 1), 0.01))
    spectra, plane = transform.empty(3), np.empty((40, transform.padded[1]))
    transform.forward(frame, spectra)
    transform.inverse(spectra[1], plane)
    expected = ndimage.correlate(frame[1], LOPSIDED)
    np.testing.assert_allclose(plane[3:37, 3:47], expected[3:37, 3:47])
