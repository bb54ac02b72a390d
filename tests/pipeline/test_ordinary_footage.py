"""With no options, ordinary variations of handheld footage gain, and their sharp parts stay."""

import tracemalloc

import cv2
import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.handheld import blended, camera_path, filmed
from tests.scenes import as_bytes, frame_gains, leaves, psnr
from tvideo.frames.base import ArrayFrames
from tvideo.frames.stage import evaluated
from tvideo.methods.learned import motion
from tvideo.networks import shipped

COUNT, SHUTTER, SPEED = 10, 0.9, 10


def restored(video, **options):
    return tvideo.restore(as_bytes(video), quiet=True, **options).video


def handheld():
    blurred, sharp = filmed(COUNT, SHUTTER, SPEED)
    return blurred / np.float32(255), sharp


def test_dark_and_noisy_footage_gains(rng):
    blurred, sharp = (0.4 * each for each in handheld())
    noisy = as_bytes(blurred + rng.normal(0, 4 / 255, blurred.shape[:3])[..., None])
    assert frame_gains(restored(noisy), noisy, sharp).mean() > 1


def test_stabilised_footage_gains():
    path = np.array([camera_path(time, SPEED) for time in range(COUNT)])
    shake = path - np.linspace(path[0], path[-1], COUNT) * [0, 1]
    offsets = np.round(shake.max(axis=0) - shake).astype(int)
    rows, columns = np.array([96, 128]) - offsets.max(axis=0)
    blurred, sharp = (
        np.stack([f[y : y + rows, x : x + columns] for f, (y, x) in zip(v, offsets, strict=True)])
        for v in handheld()
    )
    assert frame_gains(restored(blurred), blurred, sharp).mean() > 1


def test_a_moving_subject_gains_and_the_still_background_is_untouched():
    background, subject = leaves(128, 256), leaves(64, 64, seed=3)

    def instant(time):
        frame, left = background.copy(), round(20 + 12 * time)
        frame[48:112, left : left + 64] = subject
        return frame

    moments = np.linspace(-0.46, 0.46, 12)
    blurred = as_bytes(np.stack([np.mean([instant(t + m) for m in moments], 0) for t in range(8)]))
    result = restored(blurred)
    assert frame_gains(result, blurred, np.stack([instant(t) for t in range(8)])).mean() > 1
    np.testing.assert_array_equal(as_bytes(result[:, :, 224:]), blurred[:, :, 224:])


def test_rolling_credits_stay_whole():
    blurred, sharp = handheld()
    ink = np.zeros((COUNT, 96, 128), np.uint8)
    for number, mask in enumerate(ink):
        cv2.putText(mask, "Best boy", (24, 80 - 3 * number), 0, 0.55, 255, 1, cv2.LINE_AA)
    blurred, sharp = (v + ink[..., None] / 255 * (1 - v) for v in (blurred, sharp))
    result = restored(blurred)
    assert np.abs(result - blurred)[ink > 200].mean() < 3 / 255
    assert frame_gains(result, blurred, sharp).mean() > 0.7


def test_crisp_railings_before_a_smeared_scene_do_not_ring():
    blurred, sharp = handheld()
    bars = ndimage.gaussian_filter1d(((np.arange(128) + 5 * np.c_[:COUNT]) % 14 < 4) * 1.0, 0.6)
    for video in (blurred, sharp):
        video[:, 56:] += bars[:, None, :, None] * (0.1 - video[:, 56:])
    lower = np.s_[:, 56:]
    assert frame_gains(restored(blurred)[lower], blurred[lower], sharp[lower]).min() > -0.5


def test_blended_frames_are_left_alone_and_the_report_says_why():
    video = as_bytes(blended(filmed(14, SHUTTER, SPEED)[0], 5 / 6) / 255)
    result = tvideo.restore(video, quiet=True)
    np.testing.assert_array_equal(as_bytes(result.video), video)
    (shot,) = result.report.shots
    assert shot.blended
    assert not shot.stages
    assert "change of frame rate" in shot.left[0]


def test_a_clip_of_three_frames_gains():
    blurred, sharp = (each[3:6] for each in handheld())
    assert frame_gains(restored(blurred), blurred, sharp).min() > 1


def test_more_effort_gives_a_better_picture():
    blurred, sharp = handheld()
    scores = [psnr(restored(blurred, effort=e), sharp) for e in ("fast", "normal", "best")]
    assert psnr(blurred, sharp) + 2 < scores[0] < scores[1] < scores[2]


def with_network(monkeypatch, network):
    monkeypatch.setattr(motion, "shipped", lambda n: network if n == "motion" else shipped(n))


def test_the_network_gains_on_the_golub_kahan_step_that_it_is_given(monkeypatch):
    blurred, sharp = handheld()
    full = psnr(restored(blurred), sharp)
    with_network(monkeypatch, lambda fine, coarse: fine[2] * np.float32([[[1]], [[0]], [[0]]]))
    assert full > psnr(restored(blurred), sharp) + 0.5


def test_a_result_that_rings_fades_back_to_the_input(monkeypatch):
    def ringing(fine, coarse):
        waves = np.zeros((3, *fine[0].shape), np.float32)
        waves[0] = 0.4 * np.sin(np.arange(waves.shape[2]))
        return waves

    with_network(monkeypatch, ringing)
    blurred, _ = handheld()
    assert np.std(restored(blurred) - blurred) < 0.1  # without the guard, it would be over 0.5


@pytest.mark.parametrize("effort", ["fast", "best"])
def test_the_motion_stage_keeps_to_the_memory_that_it_states(monkeypatch, effort):
    stages, made = [], motion.Motion.__init__
    monkeypatch.setattr(motion.Motion, "__init__", lambda *a: stages.append(a[0]) or made(*a))
    video = np.tile(filmed(COUNT, SHUTTER, SPEED)[0], (1, 2, 2, 1))
    restored(video, effort=effort)
    source = ArrayFrames(np.moveaxis(video, 3, 1).copy())
    tracemalloc.start()
    evaluated(stages[0](source))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.3 < peak / stages[0].peak_bytes(source, (COUNT, *video.shape[1:3])) < 1
