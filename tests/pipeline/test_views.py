import numpy as np
import pytest

from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.estimation.spectra import spread
from tvideo.frames.base import ArrayFrames
from tvideo.pipeline.views import Crop, Paste, SeparateFields, Weave, field_blur


@pytest.mark.parametrize("chunks", [(9, 99, 99), (2, 3, 4), (1, 1, 9)])
@pytest.mark.parametrize("height", [8, 9])
@pytest.mark.parametrize("first", [0, 1])
def test_fields_are_split_in_time_order_and_woven_again(rng, first, height, chunks):
    video = rng.random((3, 2, height, 5))
    fields = SeparateFields(first)(ArrayFrames(video))
    split = fields.to_dask(chunks).compute()
    np.testing.assert_array_equal(split[::2, :, :4], video[:, :, first:8:2])
    np.testing.assert_array_equal(split[1::2, :, :4], video[:, :, 1 - first : 8 : 2])
    np.testing.assert_array_equal(Weave(first, height)(fields).to_dask(chunks).compute(), video)


def test_a_fields_kernel_is_half_as_high():
    kernel = field_blur(Blur(psf.gaussian(3))).kernel
    assert spread(kernel.sum(axis=1, keepdims=True)) == pytest.approx(1.5, rel=0.01)
    assert spread(kernel.sum(axis=0, keepdims=True)) == pytest.approx(3, rel=0.01)


def test_a_frame_mix_joins_only_fields_of_the_same_rows():
    mix = field_blur(Blur(psf.gaussian(1), frame_mix=np.array([0.2, 0.5, 0.3]))).frame_mix
    np.testing.assert_allclose(mix, [0.2, 0, 0.5, 0, 0.3])


@pytest.mark.parametrize("chunks", [(9, 99, 99), (2, 3, 4)])
def test_only_the_cropped_part_is_replaced(rng, chunks):
    video, area = rng.random((3, 4, 12, 10)), (slice(4, 9), slice(1, 10))
    picture = Crop(area, 3)(ArrayFrames(-video))
    expected = video.copy()
    expected[:, :3, 4:9, 1:] *= -1
    pasted = Paste(area, video.dtype)(ArrayFrames(video), picture).to_dask(chunks)
    np.testing.assert_array_equal(pasted.compute(), expected)
