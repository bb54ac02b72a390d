import dask.array as da
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.blur.stencil import Stencil
from tvideo.errors import InputError

BOUNDARIES = ["open", "reflect", "zero", "periodic"]
TAPS = np.random.default_rng(1).random((9, 9))
KERNELS = {
    "gaussian": psf.gaussian(1.2, 2),
    "disk": psf.disk(2.6),
    "motion": psf.motion(5, 30),
    "even": psf.normalised(TAPS[:4, :2]),
    "off-centre": psf.normalised(np.pad(np.outer(TAPS[0, :4], TAPS[1, :3]), ((3, 0), (0, 2)))),
    "longer than the signal": psf.normalised(np.tile(TAPS, (3, 3))),
    "none": np.ones((1, 1)),
}
MIXES = {"channel_mix": np.array([0.7, 0.2, 0.1]), "frame_mix": np.array([0.1, 0.2, 0.4, 0.3, 0])}


def by_scipy(blur, scene):
    taps = np.ones(1) if blur.frame_mix is None else blur.frame_mix
    if blur.boundary != "open":
        mode = {"reflect": "symmetric", "zero": "constant", "periodic": "wrap"}[blur.boundary]
        t, y, x = blur.halo
        scene = np.pad(scene, [(t, t), (0, 0), (y, y), (x, x)], mode)
    blurred = scipy.signal.convolve(scene, taps[:, None, None, None] * blur.kernel, "valid")
    if blur.channel_mix is None:
        return blurred
    return np.einsum("ij,tjyx->tiyx", scipy.linalg.circulant(blur.channel_mix), blurred)


@pytest.mark.parametrize("mixes", [{}, MIXES], ids=["plain", "mixed"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_is_a_convolution_with_an_exact_adjoint_however_chunked(boundary, kernel, mixes, rng):
    blur = Blur(KERNELS[kernel], boundary, **mixes)
    operator = BlurOperator(blur, (2, 3, 7, 10))
    x, y = rng.normal(size=operator.domain_shape), rng.normal(size=operator.range_shape)
    image, back = operator.apply(x), operator.adjoint(y)
    np.testing.assert_allclose(image, by_scipy(blur, x), atol=1e-12)
    assert np.vdot(image, y) == pytest.approx(np.vdot(x, back), abs=1e-11)

    def ragged(array):  # one chunk of rows and one of columns are thinner than the halo
        t, _, rows, columns = array.shape
        return da.from_array(array, ((1, t - 1), 2, (3, 1, rows - 4), (columns - 1, 1)))

    lazy = da.compute(operator.apply(ragged(x)), operator.adjoint(ragged(y)), scheduler="sync")
    np.testing.assert_allclose(lazy[0], image, atol=1e-12)
    np.testing.assert_allclose(lazy[1], back, atol=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_adjoint_is_the_transpose_of_the_dense_form(boundary):
    blur = Blur(KERNELS["even"], boundary, MIXES["channel_mix"], np.array([0.5, 0.3, 0.2]))
    operator = BlurOperator(blur, (2, 3, 3, 2))
    view = operator.as_scipy()
    units = np.eye(view.shape[1]).reshape(-1, *operator.domain_shape)
    dense = np.array([by_scipy(blur, unit).ravel() for unit in units]).T
    np.testing.assert_allclose(view.H @ np.eye(view.shape[0]), dense.T, atol=1e-13)


@pytest.mark.parametrize(
    ("kernel", "means"),
    [
        (psf.motion(3, 45), "shifts"),
        (psf.gaussian(2), "bands"),
        (psf.gaussian(1, 5) + psf.gaussian(3, 5), "bands"),
        (TAPS, "fft"),
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_stencil_agrees_with_scipy_and_keeps_the_precision(kernel, means, dtype, rng):
    planes = rng.random((9, 2, 90, 101)).astype(dtype)
    stencil = Stencil(kernel)
    result = stencil(planes)
    assert (stencil.algorithm, result.dtype) == (means, dtype)
    expected = scipy.signal.fftconvolve(planes.astype(float), kernel[None, None], "valid")
    np.testing.assert_allclose(result, expected, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("blur", "shape", "message"),
    [
        (Blur(TAPS), (8, 8), "time, channel, y, x"),
        (Blur(TAPS[:4]), (1, 1, 8, 8), "odd sizes"),
        (Blur(TAPS, "mirror"), (1, 1, 8, 8), "no boundary"),
        (Blur(TAPS, channel_mix=np.ones(2)), (1, 3, 8, 8), "one weight a channel"),
    ],
)
def test_refuses_what_does_not_fit(blur, shape, message):
    with pytest.raises(InputError, match=message):
        BlurOperator(blur, shape)


def test_refuses_a_tensor_of_another_shape():
    with pytest.raises(InputError, match=r"needs \(1, 1, 16, 16\)"):
        BlurOperator(Blur(TAPS), (1, 1, 8, 8)).apply(np.ones((1, 1, 8, 8)))
