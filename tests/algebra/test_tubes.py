import numpy as np
import pytest

from tvideo.algebra import identity, tprod
from tvideo.algebra.tubes import mode_fft, tube_gains, tube_product


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 17, 18])
@pytest.mark.parametrize("axis", [0, 1])
def test_gains_on_the_slices_are_the_t_product_with_a_tube(depth, axis, rng):
    tube, tensor = rng.normal(size=depth), rng.normal(size=(4, 5, depth))
    slices = mode_fft(np.moveaxis(tensor, 2, axis), axis)
    assert np.linalg.norm(slices) == pytest.approx(np.linalg.norm(tensor))
    product = mode_fft(tube_product(tube_gains(tube), slices, axis), axis)
    expected = tprod(identity(4, 1) * tube, tensor)
    np.testing.assert_allclose(np.moveaxis(product, axis, 2), expected, atol=1e-12)
