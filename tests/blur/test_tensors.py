import numpy as np
import pytest

from tests.blur.test_operator import BOUNDARIES, KERNELS, MIXES, by_scipy
from tvideo.algebra import bcirc, fold, tprod, transpose, unfold
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.blur.tensors import BlurTensors
from tvideo.errors import InputError


def by_bcirc(a, b):
    return fold(bcirc(a) @ unfold(b), a.shape[2])


@pytest.mark.parametrize("product", [tprod, by_bcirc])
@pytest.mark.parametrize("mixes", [{}, MIXES], ids=["plain", "mixed"])
@pytest.mark.parametrize("kernel", ["off-centre", "disk"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_t_products_blur_as_scipy_does(boundary, kernel, mixes, product, rng):
    blur = Blur(KERNELS[kernel], boundary, **mixes)
    operator = BlurOperator(blur, (2, 3, 5, 7))
    scene, tensors = rng.normal(size=operator.domain_shape), BlurTensors(operator)
    total = sum(product(product(a, tensors.embed(scene)), b) for a, b in tensors.terms)
    np.testing.assert_allclose(tensors.extract(total), by_scipy(blur, scene), atol=1e-12)


def test_a_picture_has_the_tensors_of_the_paper(rng):
    operator = BlurOperator(Blur(KERNELS["gaussian"], "zero", MIXES["channel_mix"]), (1, 3, 6, 6))
    tensors = BlurTensors(operator)
    ((a, b),) = tensors.terms
    np.testing.assert_allclose(a, b[:, :, :1] * MIXES["channel_mix"], atol=1e-15)
    assert not b[:, :, 1:].any()
    y = rng.normal(size=operator.range_shape)
    back = tprod(tprod(transpose(a), tensors.embed(y)), transpose(b))
    np.testing.assert_allclose(tensors.extract(back), operator.adjoint(y), atol=1e-12)
    with pytest.raises(InputError, match=r"needs \(1, 3, 6, 6\)"):
        tensors.embed(y[0])
