import warnings

import numpy as np
import pytest

from tests.methods.global_krylov.cases import footage, gain, restored
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.errors import TVideoWarning
from tvideo.krylov import gcv, gmres

pytestmark = pytest.mark.filterwarnings("error::tvideo.errors.TVideoWarning")

SHAPE = (3, 3, 31, 36)
GAUSSIAN, DISK = psf.gaussian(1.5), psf.disk(2.6)
EVEN_MIX, UNEVEN_MIX = np.array([0.8, 0.1, 0.1]), np.array([0.7, 0.2, 0.1])


@pytest.mark.parametrize(
    ("blur", "path"),
    [
        (Blur(GAUSSIAN, "zero", EVEN_MIX), "collapse"),
        (Blur(DISK, "reflect"), "collapse"),
        (Blur(psf.motion(5, 30), "periodic"), "collapse"),
        (Blur(GAUSSIAN, "zero", UNEVEN_MIX), "iteration"),
        (Blur(DISK, "zero"), "iteration"),
        (Blur(psf.motion(5, 30), "reflect", None, UNEVEN_MIX), "iteration"),
    ],
)
def test_every_path_gives_the_iterates_of_the_plain_solver(blur, path):
    video, _ = footage(blur, SHAPE, 0.01)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "gmres is diverging")
        plain = gmres(BlurOperator(blur, SHAPE), video, restart=4, cycles=3, rule=gcv)
        result, solution = restored(video, blur, method="gmres", restart=4, cycles=3)
    assert (solution.path, solution.steps, solution.curve.rule) == (path, 12, "gcv")
    np.testing.assert_allclose(solution.residuals, plain.residuals, rtol=1e-5)
    np.testing.assert_allclose(result, plain.solution, atol=1e-6)


def test_cycles_that_amplify_the_noise_are_warned_of():
    blur = Blur(GAUSSIAN, "zero", EVEN_MIX)
    video, sharp = footage(blur, SHAPE, 0.01)
    with pytest.warns(TVideoWarning, match="diverging"):
        result, _ = restored(video, blur, method="gmres", restart=4, cycles=3)
    assert gain(result, video, sharp) < 0


def test_without_cycles_it_stops_at_the_noise_level():
    blur = Blur(GAUSSIAN, "zero")
    video, sharp = footage(blur, SHAPE, 0.003)
    result, solution = restored(video, blur, method="gmres", noise=0.003, restart=3)
    *earlier, last = solution.residuals[2::3]  # at the end of each cycle
    assert last <= 1.1 * 0.003 * np.sqrt(video.size) < min(earlier)
    assert gain(result, video, sharp) > 3


@pytest.mark.parametrize("kernel", [GAUSSIAN, DISK])
def test_a_low_noise_estimate_does_not_run_away(kernel):
    blur = Blur(kernel, "reflect")
    video, sharp = footage(blur, SHAPE, 0.005)
    assert gain(restored(video, blur, method="gmres", estimate=0.003)[0], video, sharp) > 0


def test_warns_when_it_cannot_reach_the_noise_level():
    blur = Blur(GAUSSIAN, "reflect")
    with pytest.warns(TVideoWarning, match="noise level"):
        restored(footage(blur, SHAPE, 0.01)[0], blur, method="gmres", noise=0)


@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("cycles", [None, 3])
def test_a_constant_video_stays(level, cycles):
    video = np.full(SHAPE, level, np.float32)
    result, _ = restored(video, Blur(DISK, "reflect"), method="gmres", cycles=cycles)
    np.testing.assert_allclose(result, level, atol=1e-5)
