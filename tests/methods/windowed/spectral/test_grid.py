import numpy as np
import pytest

from tvideo.methods.windowed.spectral.grid import Grid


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
