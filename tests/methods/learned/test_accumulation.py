"""Merging each restored frame with its neighbours."""

from types import SimpleNamespace

import cv2
import numpy as np

from tvideo.estimation.flow import Intervals
from tvideo.methods.learned.accumulation import merged_corrections
from tvideo.methods.learned.blurred_frames import BlurredFrames
from tvideo.methods.learned.schedules import PassSettings, Schedule
from tvideo.methods.learned.yuv_image import YuvImage

SHAPE, COUNT, OWN = (96, 128), 5, 2
INSIDE = np.s_[12:-12, 12:-12]


def panned(rng):
    scene = cv2.GaussianBlur(rng.random((96, 160), np.float32), (0, 0), 1.2)
    return [2 * scene[:, 4 * n : 4 * n + 128] - 0.5 for n in range(COUNT)]


def merged(lumas, cut_before=None, smears=(8,) * COUNT):
    """Return the middle frame's luma, merged after a last pass that restored these pictures."""
    frames = [YuvImage(luma, np.zeros((48, 64, 2), np.float32)) for luma in lumas]
    joins = [None if n in (0, COUNT, cut_before) else 1.0 for n in range(COUNT + 1)]
    intervals = list(map(Intervals, joins, joins[1:]))
    schedule = Schedule([PassSettings(1, 2, 2)], 1)
    run = BlurredFrames(frames.__getitem__, SHAPE, intervals, schedule, None)
    last = SimpleNamespace(
        shape=SHAPE,
        blurred=lambda n: frames[n] * 0.0,
        correction=frames.__getitem__,
        smear=lambda n: SimpleNamespace(doubled=np.full((24, 32, 2), (smears[n], 0), np.float32)),
    )
    return merged_corrections(run, last, 2)(OWN).luma


def error(picture, truth):
    return np.std((picture - truth)[INSIDE])


def test_errors_that_differ_from_frame_to_frame_are_averaged(rng):
    sharp = panned(rng)
    noisy = [each + rng.normal(0, 0.01, SHAPE).astype(np.float32) for each in sharp]
    assert error(merged(noisy), sharp[OWN]) < 0.7 * error(noisy[OWN], sharp[OWN])


def test_a_sharp_frame_among_soft_ones_fares_far_better_than_in_a_mean(rng):
    sharp = panned(rng)
    soft = [cv2.GaussianBlur(each, (0, 0), 1) for each in sharp]
    mean = (sharp[OWN] + 4 * soft[OWN]) / 5
    given = [*soft[:OWN], sharp[OWN], *soft[OWN + 1 :]]
    assert error(merged(given), sharp[OWN]) < 0.7 * error(mean, sharp[OWN])


def test_neighbours_that_were_smeared_further_count_less(rng):
    sharp = panned(rng)
    given = [each + rng.normal(0, 0.01, SHAPE).astype(np.float32) for each in sharp]
    given[OWN] = sharp[OWN]
    unequal = merged(given, smears=(12, 12, 1, 12, 12))
    assert error(unequal, sharp[OWN]) < 0.2 * error(merged(given), sharp[OWN])


def test_a_thing_that_only_the_neighbours_show_leaves_no_ghost(rng):
    frames = [each.copy() for each in panned(rng)]
    for number in (1, 3):
        frames[number][36:60, 50:74] = 1
    ghost = (merged(frames) - frames[OWN])[42:54, 56:68]
    assert np.abs(ghost).mean() < 0.01  # a plain mean would leave 0.2


def test_thin_lettering_that_stands_still_is_not_dragged_along(rng):
    frames, ink = [each.copy() for each in panned(rng)], np.zeros(SHAPE, np.uint8)
    cv2.putText(ink, "12:00:07", (30, 52), 0, 0.4, 255)
    for frame in frames:
        frame[ink > 127] = 0.9
    assert np.abs(merged(frames) - frames[OWN])[ink > 127].mean() < 0.03


def test_frames_beyond_a_cut_are_not_used(rng):
    frames = panned(rng)
    changed = [*frames[:3], *(each + np.float32(0.01) for each in frames[3:])]
    np.testing.assert_array_equal(merged(frames, cut_before=3), merged(changed, cut_before=3))
    assert error(merged(frames), merged(changed)) > 0
