import numpy as np
import pytest

from tvideo.methods.windowed.spectral.local_gain import LocalGain, _pooled, _stretched


@pytest.mark.parametrize("side", [2, 4])
def test_bins_pool_and_stretch_a_ramp_exactly(side):
    ramp = np.arange(6.0 * side)[:, None]
    np.testing.assert_allclose(_stretched(_pooled(ramp, side) / side, side), ramp[side:-side])


@pytest.mark.parametrize("share", [0.5, 1])
def test_detail_is_kept_by_the_wiener_gain_of_its_neighbourhood(rng, share):
    deviations = np.repeat([0.1, 1, 10], 50)[:, None]
    cautious, detail = rng.random((150, 30)), deviations * rng.choice([-1, 1], (150, 30))
    blended = cautious.copy()
    LocalGain(1, share).blend(blended, cautious + detail, noise=1)
    gains = ((blended - cautious) / detail)[[20, 75, 130]]
    np.testing.assert_allclose(gains[:, 10], [1 / 101, 1 / 2, 100 / 101], rtol=1e-6)
