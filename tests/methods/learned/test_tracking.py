"""Means of frames along the flow, against scenes whose motion is known."""

import numpy as np
import pytest
from scipy import fft, ndimage

from tests.scenes import leaves
from tvideo.methods.learned.tracking import MOST_MOTION, QUICK, THOROUGH, flows_between, tracked
from tvideo.methods.learned.yuv_image import YuvImage

RADIUS = THOROUGH.radius
COUNT, NOISE = 2 * RADIUS + 1, 3 / 255
INSIDE = np.s_[24:-24, 24:-24]


def drifting(speed, seed=0):
    """Shifted by the Fourier transform, so that a part of a pixel softens nothing."""
    spectrum = fft.fft2(ndimage.gaussian_filter(leaves(128, 160, seed)[..., 1], 0.8, mode="wrap"))
    shifts = np.outer(np.arange(COUNT), speed)
    return np.stack([fft.ifft2(ndimage.fourier_shift(spectrum, by)).real for by in shifts])


def views_of(sharp, own=RADIUS, flows=None, tracking=THOROUGH):
    """First results that are right but for noise, and blurred frames with noise of their own."""
    random = np.random.default_rng(0)
    estimates, blurred = (
        [
            YuvImage(frame.astype(np.float32), np.zeros((64, 80, 2), np.float32))
            for frame in video + random.normal(0, NOISE, video.shape)
        ]
        for video in (sharp, ndimage.gaussian_filter(sharp, (0, 1.5, 1.5), mode="wrap"))
    )
    step = tracking.flow_shrink
    small = (each.luma.reshape(-1, step, 160 // step, step).mean((1, 3)) for each in blurred)
    flows = flows or flows_between(small, tracking)
    return tracked(estimates.__getitem__, blurred.__getitem__, own, flows, NOISE, tracking.radius)


def error(picture, truth):
    return np.sqrt(np.mean((picture.luma - truth)[INSIDE] ** 2)) / NOISE


@pytest.mark.parametrize("speed", [(0, 0), (0.3, -0.6), (-2.4, 3.7)])
@pytest.mark.parametrize(("own", "most"), [(RADIUS, 0.5), (0, 0.65), (COUNT - 1, 0.65)])
def test_errors_fall_with_the_number_of_frames(speed, own, most):
    sharp = drifting(speed)
    views = views_of(sharp, own)
    wide, alone, near = (error(each, sharp[own]) for each in (views.initial, *views.others))
    assert alone == pytest.approx(1, abs=0.03)
    assert wide < most
    assert wide < near < 0.8


def test_a_coarser_flow_still_follows_the_scene():
    sharp = drifting((-2.4, 3.7))
    assert error(views_of(sharp, tracking=QUICK).initial, sharp[RADIUS]) < 0.7


def test_nothing_comes_through_a_cut():
    sharp = np.concatenate([drifting((1, 1), seed=1)[:RADIUS], drifting((0.3, 1.2))[RADIUS:]])
    views = views_of(sharp)
    assert error(views.initial, sharp[RADIUS]) < 0.7
    assert np.abs(views.initial.luma - sharp[RADIUS])[INSIDE].max() < 6 * NOISE


def test_what_has_moved_out_of_a_tiles_reach_is_left_out():
    def weights(speed):
        step = np.broadcast_to(np.float32([speed / 2, 0]), (64, 80, 2))
        flows = [np.stack([step, -step])] * (COUNT - 1)
        return views_of(np.full((COUNT, 128, 160), 0.5), flows=flows).weights

    assert weights(0.6 * MOST_MOTION).max() <= 3
    assert weights(0.6 * MOST_MOTION).mean() > 2
    assert weights(MOST_MOTION).max() == 1
