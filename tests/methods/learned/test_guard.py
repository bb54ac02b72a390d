"""The guard keeps a true correction, and takes back one that makes or sharpens stripes."""

import numpy as np
import pytest
from scipy import ndimage

from tests.scenes import leaves
from tvideo.blur.smear import Smear, SmearOperator
from tvideo.methods.learned.guard import plausible_share

SHAPE, LENGTH = (96, 128), 7
INSIDE = np.s_[16:-16, 16:-16]


def share_of(blurred, result, is_rough):
    chord = np.broadcast_to(np.float32([LENGTH, 0]), (*SHAPE, 2)).copy()
    operator = SmearOperator(Smear(chord, 0 * chord))
    return plausible_share(operator, blurred, result - blurred, is_rough)[INSIDE].mean()


def stripes(period):
    return np.tile(np.cos(2 * np.pi / period * np.arange(SHAPE[1], dtype="f4")), (SHAPE[0], 1))


@pytest.mark.parametrize("is_rough", [False, True])
def test_a_true_correction_is_kept(is_rough):
    for sharp in (leaves(*SHAPE)[..., 1].astype("f4"), 0.5 + 0.2 * stripes(16)):
        assert share_of(ndimage.uniform_filter1d(sharp, LENGTH), sharp, is_rough) > 0.95


def test_stripes_that_the_smear_would_have_wiped_out_are_left_alone():
    assert share_of(0.5 + 0.05 * stripes(LENGTH), 0.5 + 0.2 * stripes(LENGTH), False) < 0.05


def test_a_rough_correction_of_stripes_must_agree_with_the_input():
    blurred, overdone = (0.5 + contrast * stripes(16) for contrast in (0.1, 0.3))
    assert share_of(blurred, overdone, True) < 0.3 < 0.9 < share_of(blurred, overdone, False)
