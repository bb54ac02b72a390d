import numpy as np
import pytest
from PIL import Image

from tvideo.frames.luma import brightness
from tvideo.frames.yuv import YuvFormat


def test_brightness_is_the_grey_of_pillow(rng):
    picture = rng.integers(0, 256, (5, 7, 3), np.uint8)
    found = brightness(np.moveaxis(picture, -1, 0), None)
    np.testing.assert_allclose(255 * found, Image.fromarray(picture).convert("F"), atol=1e-3)


@pytest.mark.parametrize(("depth", "dtype"), [(8, "u1"), (10, "u2")])
def test_the_brightness_of_yuv_runs_from_its_black_to_its_white(depth, dtype):
    yuv, unit = YuvFormat(0.299, 0.114, depth, False, (0, 0)), 2 ** (depth - 8)
    frame = (unit * np.array([16, 235, 89, 255, 100, 140], dtype))[:, None, None]
    np.testing.assert_allclose(brightness(frame, yuv).ravel(), [0, 1, 1 / 3, 239 / 219], atol=1e-6)
