import numpy as np
import pytest

from tvideo.frames.yuv import YuvFormat, in_chroma, in_pixels, luma_of, put_luma


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_cell_holds_its_four_lumas_row_by_row(rng, dtype):
    luma = rng.integers(np.iinfo(dtype).max, size=(3, 6, 10), dtype=dtype, endpoint=True)
    packed = np.zeros((6, 3, 3, 5), dtype)
    put_luma(luma, packed)
    for sample, (y, x) in enumerate(np.ndindex(2, 2)):
        np.testing.assert_array_equal(packed[sample], luma[:, y::2, x::2])
    assert not packed[4:].any()
    np.testing.assert_array_equal(luma_of(packed[..., 1:4]), luma[..., 2:8])


@pytest.mark.parametrize(
    ("yuv", "black", "red"),
    [  # from the colour bars of BT.601, BT.709 at 10 bits, and JPEG
        (YuvFormat(0.299, 0.114, 8, False, (0, 0)), (16, 128, 128), (81, 90, 240)),
        (YuvFormat(0.2126, 0.0722, 10, False, (0, 0)), (64, 512, 512), (250, 409, 960)),
        (YuvFormat(0.299, 0.114, 8, True, (0, 0)), (0, 128, 127.5), (76, 85, 255)),
    ],
)
def test_red_has_its_standard_code(yuv, black, red):
    np.testing.assert_allclose(yuv.from_rgb @ [1, 0, 0] + black, red, atol=0.5)


def test_a_tile_is_in_chroma_samples_only_if_its_edges_are_even():
    tile = slice(4, 10), slice(0, 6)
    assert in_pixels(in_chroma(tile)) == tile
    assert in_chroma((slice(3, 10), slice(0, 6))) is None
    assert in_chroma((slice(4, 10), slice(0, 7))) is None
