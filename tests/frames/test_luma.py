import numpy as np
import pytest
from PIL import Image

from tvideo.frames.luma import brightened, brightness
from tvideo.frames.yuv import YuvFormat


def test_brightness_is_the_grey_of_pillow(rng):
    picture = rng.integers(0, 256, (5, 7, 3), np.uint8)
    found = brightness(np.moveaxis(picture, -1, 0), None)
    np.testing.assert_allclose(255 * found, Image.fromarray(picture).convert("F"), atol=1e-3)


@pytest.mark.parametrize(("depth", "dtype"), [(8, "u1"), (10, "u2")])
def test_yuv_is_brightened_between_its_black_and_white_and_keeps_its_chroma(depth, dtype):
    yuv, unit = YuvFormat(0.299, 0.114, depth, False, (0, 0)), 2 ** (depth - 8)
    black = (unit * np.array([16, 16, 16, 16, 100, 140], dtype))[:, None, None]
    change = np.array([[0, 1], [1 / 3, 2]], np.float32)
    result = brightened(black, change, yuv)
    expected = [16 * unit, 235 * unit, 89 * unit, 2**depth - 1, 100 * unit, 140 * unit]
    assert result.ravel().tolist() == expected
    np.testing.assert_allclose(brightness(result, yuv).ravel()[:3], [0, 1, 1 / 3], atol=1e-6)
