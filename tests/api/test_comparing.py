import numpy as np
import pytest
from skimage import metrics

import tvideo
from tests.scenes import pan, through_lens
from tvideo.blur import psf


@pytest.fixture(scope="module")
def footage():
    return through_lens(pan(10, 76, 92), psf.gaussian(1.5))


@pytest.mark.parametrize("chunks", [None, (3, 20, 29), (10, 2, 80)])
def test_compare_agrees_with_scikit_image(footage, chunks):
    blurred, sharp = (video.astype(float) for video in footage)
    measured = tvideo.compare(blurred, sharp, chunks=chunks, quiet=True)
    ssim = [
        metrics.structural_similarity(*pair, data_range=1, channel_axis=2)
        for pair in zip(blurred, sharp, strict=True)
    ]
    assert measured.ssim == pytest.approx(np.mean(ssim))
    assert measured.psnr == pytest.approx(
        metrics.peak_signal_noise_ratio(sharp, blurred, data_range=1)
    )
    assert measured.relative_error == pytest.approx(metrics.normalized_root_mse(sharp, blurred))
    assert measured.snr == pytest.approx(
        10 * np.log10(sharp.var() / np.mean((blurred - sharp) ** 2))
    )


def test_compare_takes_a_part_and_refuses_other_sizes(footage):
    blurred, sharp = footage
    part = tvideo.compare(blurred[2:5], sharp[2:5], quiet=True)
    assert tvideo.compare(blurred[2:5], sharp, frames="2:5", quiet=True) == part
    assert tvideo.compare(blurred, sharp, frames="2:5", quiet=True) == part
    with pytest.raises(tvideo.InputError, match="3 frames of 80 x 64 x 3 and the original 10"):
        tvideo.compare(blurred[:3], sharp)
