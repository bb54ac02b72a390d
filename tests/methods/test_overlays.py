"""Sharp graphics over a blurred picture get no correction, and spoil no estimate."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.scenes import as_bytes, decode, encode, frame_gains, pan, psnr, through_lens
from tvideo.blur import psf

ELSEWHERE = np.s_[:, :76]


def titled(video):
    video = as_bytes(video).copy()
    for number, frame in enumerate(video):
        cv2.putText(frame, f"Camera 4 12:00:{number:02}", (20, 116), 0, 0.5, (255,) * 3, 1, 16)
    return video


def restored(video, blur="auto", **options):
    return tvideo.restore(video, blur, quiet=True, **options)


@pytest.mark.parametrize(
    ("blur", "kernel", "method"),
    [
        ("disk:3", psf.disk(3), "learned"),
        ("gaussian:2", psf.gaussian(2), "adaptive"),
        ("motion:11,20", psf.motion(11, 20), "tv"),
    ],
)
def test_a_title_is_kept_and_costs_nothing_elsewhere(blur, kernel, method):
    blurred, sharp = through_lens(pan(4, 150, 210), kernel)
    video = titled(blurred)
    plain, result = (restored(each, blur, method=method) for each in (as_bytes(blurred), video))
    is_ink = (video == 255).all(axis=3)
    assert np.abs(255 * result.video - video)[is_ink].mean() < 1
    assert result.report.noise == pytest.approx(plain.report.noise, rel=0.25)
    assert psnr(result.video[ELSEWHERE], sharp[ELSEWHERE]) > (
        psnr(plain.video[ELSEWHERE], sharp[ELSEWHERE]) - 0.3
    )


def test_the_lens_is_found_under_a_title_in_a_video_file(tmp_path):
    blurred, sharp = through_lens(pan(6, 150, 214), psf.disk(3))
    source = encode(titled(blurred), tmp_path / "in.mp4", "-crf 10")
    report = tvideo.restore_file(source, tmp_path / "out.mp4", crf=0, quiet=True)
    assert report.estimate.size == pytest.approx(3, rel=0.1)
    assert report.rgb_stages == ()
    given, result = decode(source), decode(tmp_path / "out.mp4")
    is_ink = (titled(blurred) == 255).all(axis=3)
    assert np.abs(result[is_ink] - given[is_ink].astype(int)).mean() < 1
    assert psnr(result[ELSEWHERE], sharp[ELSEWHERE]) > psnr(given[ELSEWHERE], sharp[ELSEWHERE]) + 2


def test_tiles_that_cut_a_title_leave_no_seam():
    video = titled(through_lens(pan(2, 150, 210), psf.disk(3))[0])
    whole, tiled = (
        restored(video, "disk:3", method="adaptive", chunks=chunks).video
        for chunks in (None, (2, 109, 77))
    )
    assert np.abs(whole - tiled).max() < 1 / 255


def test_a_title_that_comes_and_goes_is_kept_whatever_the_blocks():
    video = as_bytes(through_lens(pan(24, 150, 210), psf.disk(3))[0]).copy()
    video[13:15] = titled(video[13:15])
    whole, blocks = (
        restored(video, "disk:3", method="adaptive", chunks=(count, 150, 210)).video
        for count in (24, 4)
    )
    is_ink = (video == 255).all(axis=3)
    assert np.abs(255 * blocks - video)[is_ink].mean() < 1
    assert np.abs(whole - blocks).max() < 1 / 255


@pytest.mark.parametrize("softness", [0.6, 0.7, 0.8, 0.9])
def test_sharper_railings_before_a_soft_scene_do_not_ring(softness):
    blurred, sharp = (each.copy() for each in through_lens(pan(4, 150, 210), psf.disk(3.5)))
    bars = ndimage.gaussian_filter1d((np.arange(blurred.shape[2]) % 18 < 5) * 1.0, softness)
    for video in (blurred, sharp):
        video[:, 80:] += bars[:, None] * (0.1 - video[:, 80:])
    assert frame_gains(restored(as_bytes(blurred)).video, blurred, sharp).min() > -0.5


@pytest.mark.parametrize("step", [0, 7], ids=["slide", "scrolling"])
def test_crisp_screen_content_is_left_alone(rng, step):
    page = np.full((260, 300, 3), 245, np.uint8)
    for top in range(14, 260, 15):
        words = "".join(rng.choice(list("etaoin shrdlu cmfw"), 38))
        cv2.putText(page, words, (8, top), 0, 0.42, (20, 20, 20), 1, cv2.LINE_AA)
    video = np.stack([page[step * n : step * n + 170] for n in range(10)])
    np.testing.assert_array_equal(as_bytes(restored(video).video), video)
