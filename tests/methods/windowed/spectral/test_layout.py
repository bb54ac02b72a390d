import numpy as np
import pytest
from scipy import linalg

from tvideo.blur.model import Blur
from tvideo.frames.base import cut
from tvideo.methods.windowed.spectral.layout import Windows, channel_slices, channel_synthesis

POINT = np.ones((1, 1))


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
