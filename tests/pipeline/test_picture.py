import numpy as np
import pytest
import xarray as xr

import tvideo
from tests.scenes import as_bytes, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.media import open_source
from tvideo.pipeline.picture import PictureView, tagged_scan


def labelled(video, **info):
    return xr.DataArray(video, dims=("time", "y", "x", "channel"), attrs={"tvideo": info})


@pytest.mark.parametrize("top", [0, 1, 2])
@pytest.mark.parametrize(("order", "earlier"), [("tff", 0), ("bff", 1)])
def test_fields_come_in_time_order_wherever_the_picture_starts(order, earlier, top):
    times = 2.0 * np.arange(3)[:, None] + (np.arange(10) % 2 != earlier)  # (frame, row)
    video = open_source(labelled(np.tile(times[..., None, None], (4, 1)), interlaced=order))
    area = slice(top, top + 8), slice(0, 4)
    fields = PictureView(video.frames, 1, area, tagged_scan(video)).frames.to_dask((6, 4, 4))
    np.testing.assert_array_equal(fields.compute(), np.indices((6, 1, 4, 4))[0])


def test_interlaced_video_is_restored_field_by_field():
    blurred, sharp = through_lens(pan(12, 120, 140, speed=5), psf.gaussian(2))
    for video in (blurred, sharp):
        video[::2, 1::2] = video[1::2, 1::2]
    blurred, sharp = blurred[::2], sharp[::2]
    tagged = tvideo.restore(labelled(blurred, interlaced="tff"), "gaussian:2", quiet=True)
    assert psnr(tagged.video.values, sharp) > psnr(blurred, sharp) + 2
    untagged = tvideo.restore(blurred, "gaussian:2", quiet=True)
    np.testing.assert_array_equal(untagged.video, tagged.video)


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
