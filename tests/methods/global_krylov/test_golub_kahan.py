import tracemalloc

import numpy as np
import pytest

from tests.methods.global_krylov.cases import footage, gain, pixels, problem_of, restored
from tvideo.blur import psf
from tvideo.blur.guess import Guess
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.errors import InputError, TVideoWarning
from tvideo.krylov import golub_kahan_tikhonov
from tvideo.methods.global_krylov import golub_kahan, layout
from tvideo.methods.global_krylov.space import BlockSpace
from tvideo.runtime.memory import Resources

pytestmark = pytest.mark.filterwarnings("error::tvideo.errors.TVideoWarning")

SHAPE = (3, 3, 21, 26)
GAUSSIAN, DISK = psf.gaussian(1.5, 3), psf.disk(2.6)
LOPSIDED = psf.normalised(np.outer([1, 3, 2, 1], [2, 4, 1]))
SHAKE = psf.normalised(np.random.default_rng(0).random((6, 7)) ** 3)
MIX, TAPS = np.array([0.7, 0.2, 0.1]), np.array([0.2, 0.7, 0.1])


@pytest.mark.parametrize(
    ("blur", "path"),
    [
        (Blur(GAUSSIAN, "zero"), "collapse"),
        (Blur(GAUSSIAN, "open", MIX), "collapse"),
        (Blur(LOPSIDED, "open"), "collapse"),
        (Blur(LOPSIDED, "zero", MIX), "collapse"),
        (Blur(LOPSIDED, "reflect"), "collapse"),
        (Blur(DISK, "reflect", MIX), "collapse"),
        (Blur(DISK, "periodic"), "collapse"),
        (Blur(SHAKE, "periodic", MIX), "collapse"),
        (Blur(SHAKE, "open", MIX), "iteration"),
        (Blur(SHAKE, "zero"), "iteration"),
        (Blur(DISK, "zero", MIX), "iteration"),
        (Blur(DISK, "open"), "iteration"),
        (Blur(SHAKE, "reflect"), "iteration"),
        (Blur(GAUSSIAN, "open", MIX, TAPS), "iteration"),
        (Blur(DISK, "periodic", None, TAPS), "iteration"),
    ],
)
def test_every_path_gives_the_iterates_of_the_plain_solver(blur, path):
    video, _ = footage(blur, SHAPE, 0.01)
    operator = BlurOperator(blur, SHAPE)
    guess = None if blur.boundary == "zero" else Guess(operator).apply(video)
    plain = golub_kahan_tikhonov(operator, video, 0.01 * np.sqrt(video.size), guess=guess)
    result, solution = restored(video, blur, noise=0.01)
    assert (solution.path, solution.steps) == (path, plain.steps)
    assert solution.weight == pytest.approx(plain.weight, rel=1e-7)
    np.testing.assert_allclose(solution.residuals, plain.residuals, rtol=1e-7)
    np.testing.assert_allclose(result, plain.solution[operator.picture], atol=1e-7)
    assert np.interp(solution.weight, solution.curve.weights, solution.curve.values) == (
        pytest.approx(solution.residuals[-1])
    )


@pytest.mark.parametrize("kernel", [GAUSSIAN, SHAKE])
@pytest.mark.parametrize("error", [0.6, 1, 1.5])
def test_a_wrong_noise_estimate_still_improves_the_video_and_its_border(kernel, error):
    video, sharp = footage(Blur(kernel), (2, 3, 60, 70), 0.01, np.float32)
    result, _ = restored(video, Blur(kernel), estimate=0.01 * error)
    border = np.pad(np.zeros((54, 64), bool), 3, constant_values=True)
    assert gain(result, video, sharp) > 2
    assert gain(*(a[..., border] for a in (result, video, sharp))) > 0.5
    assert result.mean() == pytest.approx(sharp.mean(), abs=1 / 255)


def test_strength_divides_the_weight_by_its_square():
    video, _ = footage(Blur(GAUSSIAN), SHAPE, 0.01)
    weights = [
        restored(video, Blur(GAUSSIAN), noise=0.01, strength=s)[1].weight for s in (0.5, 1, 2)
    ]
    np.testing.assert_allclose(np.divide(weights, weights[1]), [4, 1, 0.25], rtol=0.35)


def test_relative_noise_is_a_share_of_the_norm():
    video, _ = footage(Blur(GAUSSIAN), SHAPE, 0.01)
    _, solution = restored(video, Blur(GAUSSIAN), estimate=5.0, relative_noise=0.02)
    assert 1 <= solution.residuals[-1] / (0.02 * np.linalg.norm(video)) <= 1.1


@pytest.mark.parametrize("kernel", [GAUSSIAN, SHAKE])
@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("noise", [None, 0, 0.01])
def test_a_constant_video_stays(kernel, level, noise):
    result, _ = restored(np.full(SHAPE, level, np.float32), Blur(kernel), noise=noise)
    np.testing.assert_allclose(result, level, atol=1e-5)


def test_no_noise_in_whole_numbers_means_their_rounding():
    video, sharp = footage(Blur(GAUSSIAN), SHAPE, 0)
    result, _ = restored(np.rint(255 * video).astype(np.uint8), Blur(GAUSSIAN), noise=0)
    assert result.dtype == np.uint8
    assert gain(result / 255, video, sharp) > 3


@pytest.mark.parametrize(("noise", "message"), [(0, "did not reach"), (3, "sharpened nothing")])
def test_warns_of_a_noise_level_that_cannot_be_right(noise, message):
    video, _ = footage(Blur(GAUSSIAN), SHAPE, 0.01)
    with pytest.warns(TVideoWarning, match=message):
        result, _ = restored(video, Blur(GAUSSIAN), noise=noise)
    assert np.isfinite(result).all()


@pytest.mark.parametrize("kernel", [GAUSSIAN, SHAKE])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_refuses_nan(kernel):
    with pytest.raises(InputError, match="NaN"):
        restored(np.full(SHAPE, np.nan), Blur(kernel), noise=0.01)


@pytest.mark.parametrize("kernel", [GAUSSIAN, SHAKE])
@pytest.mark.parametrize("chunks", [None, (2, 15, 20)])
def test_the_result_serves_any_span_and_tiles(kernel, chunks):
    video, _ = footage(Blur(kernel), SHAPE, 0.02, np.float32)
    problem = problem_of(video, Blur(kernel), noise=0.02, dtype=np.uint16, chunks=chunks)
    frames = golub_kahan.restore(problem).frames
    tiles = [(slice(0, 9), slice(4, 26)), (slice(5, 21), slice(0, 7))]
    with frames.in_order() as ordered:
        for block, tile in zip(ordered.blocks(slice(1, 3), tiles), tiles, strict=True):
            assert block.compute().dtype == np.uint16
            np.testing.assert_array_equal(block.compute(), pixels(frames)[1:3, :, *tile])


def test_planes_that_do_not_fit_are_iterated_on():
    video, _ = footage(Blur(GAUSSIAN), (1, 1, 60, 70), 0.02)
    expected, _ = restored(video, Blur(GAUSSIAN), noise=0.02)
    result, solution = restored(video, Blur(GAUSSIAN), noise=0.02, resources=Resources(1, 300_000))
    assert solution.path == "iteration"
    np.testing.assert_allclose(result, expected, atol=1e-9)


def test_a_kept_basis_saves_the_second_run_and_gives_its_answer(monkeypatch):
    video, _ = footage(Blur(SHAKE), SHAPE, 0.01)
    calls, product = [], BlockSpace.product
    monkeypatch.setattr(
        BlockSpace, "product", lambda *a, **k: calls.append(None) or product(*a, **k)
    )
    kept, solution = restored(video, Blur(SHAKE), noise=0.01)
    assert len(calls) == 1 + 2 * solution.steps
    calls.clear()
    monkeypatch.setattr(layout, "spare_vectors", lambda *_: solution.steps - 1)
    np.testing.assert_allclose(restored(video, Blur(SHAKE), noise=0.01)[0], kept, atol=1e-12)
    assert len(calls) == 1 + 4 * solution.steps


def test_past_the_spare_room_memory_does_not_grow_with_the_steps(monkeypatch):
    monkeypatch.setattr("tvideo.krylov.space._MOST_SPARE_BYTES", 3_000_000)  # three vectors

    def peak(noise):
        video, _ = footage(Blur(SHAKE), (8, 3, 60, 70), noise)
        tracemalloc.start()
        steps = restored(video, Blur(SHAKE), noise=noise)[1].steps
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return steps, most / video.nbytes

    (few, low), (many, high) = peak(0.01), peak(0.0005)
    assert many > few + 20
    assert high < low + 1
