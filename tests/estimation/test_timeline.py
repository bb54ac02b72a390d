import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.handheld import SIZE, blended, filmed
from tests.scenes import leaves
from tvideo.blur import psf
from tvideo.estimation.flow import optical_flow
from tvideo.estimation.scan import records, timetable
from tvideo.estimation.timeline import timeline_of


def timeline(video, times=None):
    times = np.arange(len(video), dtype=float) if times is None else np.array(times, float)
    lumas = video.mean(axis=3, dtype=np.float32) / (255 if video.dtype == np.uint8 else 1)
    found = records(lumas, slice(0, len(video)), timetable(times))
    return timeline_of(np.array(list(found)), times, None)


def defocused(video, radii):
    kernels = (psf.disk(radius)[..., None] if radius else np.ones((1, 1, 1)) for radius in radii)
    return np.stack(list(map(ndimage.convolve, video, kernels)))


@pytest.mark.parametrize(("shutter", "speed"), [(1, 3), (1, 10), (0.5, 6), (0.4, 11)])
def test_the_shutter_is_found(shutter, speed):
    found = timeline(filmed(16, shutter, speed)[0])
    assert found.shutter == pytest.approx(shutter, rel=0.15, abs=0.6 / speed)
    assert not found.defocus.any()


@pytest.mark.parametrize("radius", [0, 3])
def test_fast_motion_with_a_short_exposure_has_no_shutter(radius):
    assert not timeline(defocused(filmed(12, 0, 10)[0], [radius] * 12)).shutter.any()


def test_a_fence_is_no_smear():
    places = np.arange(SIZE[1]) + 9 * np.arange(10)[:, None]
    fence = 0.5 + 0.3 * np.sin(2 * np.pi * places / 13)[:, None, :, None]
    sharp = np.stack([leaves(96, 220)[:, 9 * t : 9 * t + SIZE[1]] for t in range(10)])
    assert not timeline(0.7 * fence + 0.3 * sharp).shutter.any()


def test_a_shutter_that_drifts_is_followed():
    long, short = filmed(range(26), 0.9, 7)[0], filmed(range(26, 56), 0.5, 7)[0]
    found = timeline(np.concatenate([long, short]))
    assert not found.cuts[1:].any()
    assert found.shutter[[2, -3]] == pytest.approx([0.9, 0.5], rel=0.15)


def test_each_shot_has_its_own_shutter():
    shots = [filmed(10, shutter, 8, seed)[0] for seed, shutter in enumerate((1, 0, 0.5))]
    found = tvideo.estimate(np.concatenate(shots), quiet=True).shots
    assert [shot.start for shot in found] == [0, 10, 20]
    assert [shot.shutter or 0 for shot in found] == pytest.approx([360, 0, 180], rel=0.15)


def test_a_gentle_fade_is_neither_a_cut_nor_a_loss_of_focus():
    found = timeline(filmed(16, 0, 2)[1] * np.linspace(1, 0.22, 16)[:, None, None, None])
    assert not found.cuts[1:].any()
    assert not found.defocus.any()


def test_a_repeat_that_stands_for_a_lost_frame_doubles_the_next_interval():
    video = np.stack([leaves(96, 220)[:, 6 * t : 6 * t + SIZE[1]] for t in range(12)])
    video[6] = video[5]
    found = timeline(video)
    assert np.flatnonzero(found.repeats).tolist() == [6]
    assert found.intervals[5:9].tolist() == [1, 1, 2, 1]


@pytest.mark.parametrize("step", [5 / 6, 4 / 5, 2 / 5, 1], ids=["25", "24", "24 to 60", "filmed"])
def test_frames_that_a_change_of_rate_has_mixed_are_found(step):
    found = timeline(blended(filmed(16, 0.8)[0] / 255, step)[:18])
    assert (found.blends == (step < 1)).all()


def test_a_clip_that_turns_back_on_itself_is_not_blended():
    video = filmed(8, 0.8)[0]
    assert not timeline(np.concatenate([video, video[-2::-1]])).blends.any()


def test_focus_that_hunts_is_measured_in_each_frame():
    radii = 4 * np.abs(np.sin(np.pi * np.arange(30) / 20))
    found = timeline(defocused(filmed(30, 0, 1)[0], radii * (radii > 0.6)))
    assert found.defocus[radii > 2] == pytest.approx(radii[radii > 2], rel=0.2)
    assert not found.defocus[radii < 0.6].any()


def test_a_long_sharp_pan_never_drifts_out_of_focus():
    scene = leaves(96, 330)
    lefts = np.abs(np.arange(260) * 6 % 400 - 200)
    assert not timeline(np.stack([scene[:, x : x + 128] for x in lefts])).defocus.any()


def test_a_background_that_goes_soft_behind_a_sharp_subject_is_left():
    sharp = filmed(20, 0, 0)[0]
    video = defocused(sharp, np.linspace(0.7, 4, 20))
    video[:, 28:72, 40:92] = sharp[:, 28:72, 40:92]
    assert not timeline(video).defocus.any()


@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (11, 40), (40, 11), (17, 300)])
def test_the_flow_of_tiny_frames_does_not_crash(rng, shape):
    frame = rng.random(shape, np.float32)
    assert np.abs(optical_flow(frame, frame)).max() < 0.1
