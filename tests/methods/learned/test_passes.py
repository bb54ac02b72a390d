"""The sizes of the passes over motion blur, and their Golub-Kahan step."""

import numpy as np
import pytest

from tvideo.blur.smear import Smear, SmearOperator
from tvideo.methods.learned.fusion import deconvolved
from tvideo.methods.learned.schedules import schedules_for

SIZES = [rows * rows * 16 // 9 for rows in (180, 270, 360, 540, 720, 1080, 2160)]


def finest_pixels(effort, pixels, smear):
    return pixels / schedules_for(effort, pixels, smear)[0].passes[-1].shrink ** 2


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
@pytest.mark.parametrize("smear", [2, 5, 10, 20, 40, 80])
def test_a_small_video_never_gets_a_larger_pass_than_a_large_one(effort, smear):
    sizes = np.array([finest_pixels(effort, pixels, smear) for pixels in SIZES])
    assert (sizes[1:] > 0.93 * sizes[:-1]).all()  # factors are rounded


def test_a_long_smear_at_4k_costs_what_it_does_at_720p():
    at_720p = finest_pixels("normal", SIZES[4], 20)
    assert finest_pixels("normal", SIZES[-1], 60) == pytest.approx(at_720p)


def test_a_misfit_too_small_to_divide_by_gives_no_correction():
    operator = SmearOperator(Smear(*np.zeros((2, 16, 16, 2), np.float32)))
    black = np.zeros((16, 16), np.float32)
    assert not np.any(deconvolved(operator, black + np.float32(1e-41), black, 2))
