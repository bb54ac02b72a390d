import numpy as np
import pytest
import xarray as xr

import tvideo
from tests.scenes import as_bytes, pan, psnr, through_lens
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


@pytest.mark.parametrize("chunks", [(9, 99, 99), (2, 3, 4)])
def test_only_the_cropped_part_is_replaced(rng, chunks):
    video, area = rng.random((3, 4, 12, 10)), (slice(4, 9), slice(1, 10))
    picture = Crop(area, 3)(ArrayFrames(-video))
    expected = video.copy()
    expected[:, :3, 4:9, 1:] *= -1
    pasted = Paste(area, video.dtype)(ArrayFrames(video), picture).to_dask(chunks)
    np.testing.assert_array_equal(pasted.compute(), expected)


def labelled(video, **info):
    return xr.DataArray(video, dims=("time", "y", "x", "channel"), attrs={"tvideo": info})


def test_interlaced_video_is_restored_field_by_field():
    blurred, sharp = through_lens(pan(12, 120, 140, speed=5), psf.gaussian(2))
    for video in (blurred, sharp):
        video[::2, 1::2] = video[1::2, 1::2]
    blurred, sharp = blurred[::2], sharp[::2]
    by_fields = tvideo.restore(labelled(blurred, interlaced="tff"), "gaussian:2", quiet=True)
    by_frames = tvideo.restore(blurred, "gaussian:2", quiet=True)
    assert psnr(by_fields.video.values, sharp) > psnr(blurred, sharp) + 2
    assert psnr(by_fields.video.values, sharp) > psnr(by_frames.video, sharp) + 2


def test_alpha_passes_through(rng):
    blurred, sharp = through_lens(pan(2, 70, 80), psf.disk(3))
    alpha = rng.random((*blurred.shape[:3], 1), dtype="f4")
    video = labelled(np.concatenate([blurred, alpha], axis=3), has_alpha=True)
    result = tvideo.restore(video, "disk:3", quiet=True).video.values
    np.testing.assert_array_equal(result[..., 3:], alpha)
    assert psnr(result[..., :3], sharp) > psnr(blurred, sharp) + 3


@pytest.mark.parametrize("method", ["adaptive", "golub-kahan"])
@pytest.mark.parametrize("bars", [(14, 15, 0, 0), (0, 0, 20, 20), (9, 9, 12, 12)])
def test_black_bars_do_no_harm(bars, method):
    blurred = as_bytes(through_lens(pan(3, 90, 120), psf.disk(3))[0])
    barred = np.pad(blurred, ((0, 0), bars[:2], bars[2:], (0, 0)))
    plain, result = (
        tvideo.restore(v, "disk:3", method=method, quiet=True) for v in (blurred, barred)
    )
    expected = np.pad(plain.video, ((0, 0), bars[:2], bars[2:], (0, 0)))
    np.testing.assert_allclose(result.video, expected, atol=1e-4)
    assert result.report.picture[::2] == bars[::2]


def test_a_dark_sky_is_no_bar():
    scene = pan(3, 90, 120)
    scene[:, :30] = 0
    blurred, _ = through_lens(scene, psf.disk(3))
    assert tvideo.restore(blurred, "disk:3", quiet=True).report.picture == (0, 84, 0, 114)
