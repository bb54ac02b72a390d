import numpy as np
import pytest
from scipy import ndimage

from tvideo.blur.smear import Smear, SmearOperator


def smooth(rng, shape, size):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 3, axes=(0, 1))
    return (size * field / field.std()).astype(np.float32)


@pytest.mark.parametrize("length", [0, 3, 40])
@pytest.mark.parametrize(("channels", "cell"), [((), 1), ((2,), 1), ((), 2)])
def test_the_adjoint_passes_the_dot_test(rng, length, channels, cell):
    smear = Smear(*(smooth(rng, (21, 34, 2), length) for _ in range(2)))
    operator = SmearOperator(smear, channels, cell)
    x, y = (rng.random(s, np.float32) - 0.5 for s in (operator.domain_shape, operator.range_shape))
    assert np.vdot(operator.apply(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-4)


def test_each_pixel_is_the_mean_along_its_own_curved_path(rng):
    chord, bend = (smooth(rng, (40, 50, 2), 4) for _ in range(2))
    operator = SmearOperator(Smear(chord, bend))
    scene = smooth(rng, operator.domain_shape, 1)
    pixels = np.indices((40, 50)) + operator.margin
    paths = (
        np.moveaxis(chord * t + bend * t**2, -1, 0)[::-1] for t in np.linspace(-0.49, 0.49, 50)
    )
    exact = np.mean(
        [ndimage.map_coordinates(scene, pixels - path, mode="nearest") for path in paths], 0
    )
    change = np.linalg.norm(exact - operator.cropped(scene))
    assert np.linalg.norm(operator.apply(scene) - exact) < 0.2 * change


def test_cells_and_channels_blur_as_single_pixels_and_planes_do(rng):
    fields = [smooth(rng, (12, 15, 2), 5) for _ in range(2)]
    coarse = SmearOperator(Smear(*fields), channels=(2,), cell=2)
    fine = SmearOperator(Smear(*(each.repeat(2, 0).repeat(2, 1) for each in fields)))
    scene = rng.random(coarse.domain_shape, np.float32)
    planes = [fine.apply(scene[..., channel].copy()) for channel in range(2)]
    np.testing.assert_allclose(coarse.apply(scene), np.dstack(planes), atol=1e-6)
