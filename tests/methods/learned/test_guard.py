"""The guard keeps a true correction, and takes back one that makes or sharpens stripes."""

import numpy as np
from scipy import ndimage

from tests.scenes import leaves
from tvideo.blur.smear import Smear, SmearOperator
from tvideo.methods.learned.guard import plausible_share

SHAPE, LENGTH = (96, 128), 7
INSIDE = np.s_[24:-24, 24:-24]


def share_of(blurred, result, part=INSIDE, is_rough=False):
    chord = np.broadcast_to(np.float32([LENGTH, 0]), (*SHAPE, 2)).copy()
    operator = SmearOperator(Smear(chord, 0 * chord))
    return plausible_share(operator, blurred, result - blurred, (48, 64), is_rough)[part].mean()


def stripes(period):
    return np.tile(np.cos(2 * np.pi / period * np.arange(SHAPE[1], dtype="f4")), (SHAPE[0], 1))


def test_a_true_correction_is_kept():
    for sharp in (leaves(*SHAPE)[..., 1].astype("f4"), 0.5 + 0.2 * stripes(16)):
        assert share_of(ndimage.uniform_filter1d(sharp, LENGTH), sharp) > 0.95


def test_stripes_of_which_the_input_shows_nothing_are_not_added():
    assert share_of(0.5 + 0 * stripes(LENGTH), 0.5 + 0.06 * stripes(LENGTH)) < 0.05


def test_a_correction_of_stripes_must_agree_with_the_input():
    assert share_of(0.5 + 0.1 * stripes(16), 0.5 + 0.22 * stripes(16)) < 0.3


def test_a_lamp_is_restored_less_boldly_at_the_border_and_under_a_rough_smear():
    sharp = np.zeros(SHAPE, "f4")
    sharp[4:8, 60:62] = sharp[46:50, 60:62] = 3
    blurred = ndimage.uniform_filter1d(sharp, LENGTH, axis=1)
    near, far = (share_of(blurred, sharp, np.s_[y : y + 4, 60:62]) for y in (4, 46))
    assert near < 0.6 < 0.95 < far
    assert share_of(blurred, sharp, np.s_[46:50, 60:62], is_rough=True) < 0.6


def test_a_long_straight_edge_is_not_taken_for_stripes():
    sharp = np.full(SHAPE, 0.2, "f4")
    sharp[:, 60:68] = 0.8
    blurred = ndimage.uniform_filter1d(sharp, 2 * LENGTH, axis=1)  # longer than the guard is told
    assert share_of(blurred, sharp, np.s_[24:-24, 52:76]) > 0.9
