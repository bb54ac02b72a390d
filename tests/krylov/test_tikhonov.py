"""Fixed weights, rules, penalties, bounds and preconditioners, against dense solves and SciPy."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse.linalg

from tests.krylov.problems import blurred, dense, dense_tikhonov, ill_posed, photograph, smoothing
from tvideo.algebra import identity, norm
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.krylov import Choice, Stop, as_operator, gcv, gradient, l_curve
from tvideo.krylov import golub_kahan_tikhonov as tikhonov

close = partial(np.testing.assert_allclose, atol=1e-6)
DIFFERENCES = (identity(12, 3) - np.roll(identity(12, 3), 1, axis=1))[:-1]  # a T-product


@pytest.mark.parametrize("shape", [(12, 12), (15, 10), (10, 15)])
@pytest.mark.parametrize("guess", [0, 1])
def test_a_fixed_weight_gives_the_dense_solution(shape, guess, rng):
    operator, rhs, _, exact = ill_posed(rng, *shape)
    start = np.ones_like(exact) if guess else None
    result = tikhonov(operator, rhs, weight=1e-3, guess=start, rtol=1e-10)
    assert (result.weight, result.stopped) == (1e-3, Stop.CONVERGED)
    close(result.solution, dense_tikhonov(operator, rhs, 1e-3, guess=guess))
    assert result.residuals[-1] == pytest.approx(norm(operator @ result.solution - rhs))


@pytest.mark.parametrize("weight", [0, 0.01])
def test_a_fixed_weight_has_the_iterates_of_scipys_lsqr(weight, rng):
    operator, rhs, _, _ = ill_posed(rng)
    result = tikhonov(operator, rhs, weight=weight, max_steps=6)
    expected = scipy.sparse.linalg.lsqr(operator.as_scipy(), rhs.ravel(), weight**0.5, iter_lim=6)
    assert (result.steps, result.stopped) == (6, Stop.OUT_OF_STEPS)
    close(result.solution.ravel(), expected[0], atol=1e-9)
    assert result.residuals[-1] == pytest.approx(norm(operator @ result.solution - rhs))


def test_reorthogonalised_lsqr_ends_within_the_dimension(rng):
    values, rhs = np.geomspace(1, 1e-4, 30), rng.normal(size=30)
    solve = partial(tikhonov, np.diag(values), rhs, weight=0, rtol=1e-13)
    kept = solve(reorthogonalise=True)
    assert kept.steps <= 30 < solve().steps / 2
    close(kept.solution, rhs / values)


@pytest.mark.parametrize(
    ("penalty", "bounds"),
    [
        (gradient((12, 2, 3), axes=(0, 1)), None),
        (DIFFERENCES, None),
        (scipy.sparse.eye(71, 72) - scipy.sparse.eye(71, 72, 1), None),
        (None, (0, None)),
        (gradient((12, 2, 3), axes=0), (0.2, np.linspace(1, 2, 12)[:, None, None])),
    ],
)
@pytest.mark.parametrize("given", ["weight", "noise_norm", "rule"])
def test_penalties_and_bounds_give_the_dense_solution(penalty, bounds, given, rng):
    operator, rhs, noise, exact = ill_posed(rng)
    limits = [-np.inf, np.inf] if bounds is None else [bounds[0], np.inf]
    limits[1] = np.inf if bounds is None or bounds[1] is None else bounds[1]
    rhs = rhs + operator @ (exact.clip(*limits) - exact)
    way = {given: {"weight": 0.01, "noise_norm": noise, "rule": gcv}[given]}
    guess = np.full_like(exact, 0.1)
    settings = {"penalty": penalty, "bounds": bounds, "guess": guess, "max_steps": 5000}
    result = tikhonov(operator, rhs, rtol=1e-10, **settings, **way)
    rough = None if penalty is None else as_operator(penalty, exact.shape)
    assert result.stopped == Stop.CONVERGED
    close(result.solution, dense_tikhonov(operator, rhs, result.weight, rough, limits, guess))
    assert np.all((limits[0] <= result.solution) & (result.solution <= limits[1]))
    residual = norm(operator @ result.solution - rhs)
    assert result.residuals[-1] == pytest.approx(residual)
    if given != "weight":
        assert residual == pytest.approx(result.noise_norm, rel=1e-3)
        assert result.noise_norm == pytest.approx(noise, rel=0.3)


def test_the_search_says_when_the_noise_norm_is_out_of_reach(rng):
    operator, rhs, noise, _ = ill_posed(rng)
    assert tikhonov(operator, rhs, noise, bounds=(0, 0.5)).stopped == Stop.STAGNATED
    assert tikhonov(operator, rhs, 100, bounds=(0, 2)).stopped == Stop.BOUND_ABOVE_DATA
    assert tikhonov(operator, -abs(rhs), noise, bounds=(0, None)).stopped == Stop.STAGNATED
    limited = tikhonov(operator, rhs, noise, penalty=DIFFERENCES, weight_limits=(5, 9))
    assert (limited.stopped, limited.weight) == (Stop.WEIGHT_LIMIT, 5)


@pytest.mark.parametrize("settings", [{}, {"weight": 1}, {"bounds": (0, 1)}, {"rule": l_curve}])
def test_a_zero_right_hand_side(settings):
    result = tikhonov(smoothing(4, 5), np.zeros((4, 2, 3)), **settings)
    assert (result.stopped, result.steps) == (Stop.ZERO_RHS, 0)
    np.testing.assert_array_equal(result.solution, np.zeros((5, 2, 3)))


def test_the_weight_from_a_rule_of_ones_own_is_used_as_it_is(rng):
    operator, rhs, _, _ = ill_posed(rng)

    def mine(matrix, _):
        return Choice("mine", np.linalg.norm(matrix, 2) ** 2 / 50, np.ones(1), np.ones(1))

    result = tikhonov(operator, rhs, rule=mine, rtol=1e-10)
    assert result.weight == pytest.approx(np.linalg.norm(dense(operator), 2) ** 2 / 50, rel=1e-3)
    close(result.solution, dense_tikhonov(operator, rhs, result.weight))


def test_the_gcv_function_is_that_of_the_whole_problem(rng):
    values = np.geomspace(1, 1e-4, 4000)
    rhs = values**1.5 * rng.normal(size=4000) + rng.normal(0, 0.02, 4000)
    choice = tikhonov(scipy.sparse.diags(values), rhs).choice
    left = choice.weights[:, None] / (values**2 + choice.weights[:, None])
    exact = ((left * rhs) ** 2).sum(axis=1) / left.mean(axis=1) ** 2
    converged = choice.weights >= choice.weight
    close(choice.values[converged], exact[converged], rtol=0.05)
    assert np.interp(choice.weight, choice.weights, exact) < 1.01 * exact.min()


@pytest.mark.parametrize("level", [1e-3, 1e-2, 5e-2])
@pytest.mark.parametrize(
    ("name", "kernel"),
    [("camera", psf.gaussian(2)), ("astronaut", psf.disk(3)), ("coffee", psf.gaussian(1))],
)
def test_rules_come_close_to_the_discrepancy_principle(name, kernel, level, rng):
    exact = photograph(name)
    operator, rhs, noise = blurred(exact, kernel, level, rng)
    known = norm(tikhonov(operator, rhs, noise).solution - exact)
    for rule in (gcv, l_curve) if level == 1e-2 else (gcv,):
        result = tikhonov(operator, rhs, rule=rule)
        assert result.stopped == Stop.CONVERGED
        assert norm(result.solution - exact) < 1.15 * known


def test_bounds_halve_the_error_on_a_star_field(rng):
    exact = (rng.random((1, 1, 48, 48)) < 0.008) * rng.uniform(0.2, 1, (48, 48))
    operator, rhs, noise = blurred(exact, psf.gaussian(2), 0.01, rng, "zero")
    free, bounded = (tikhonov(operator, rhs, noise, bounds=b) for b in (None, (0, None)))
    assert norm(bounded.solution - exact) < 0.5 * norm(free.solution - exact)


@pytest.mark.parametrize(
    ("blur", "saving"),
    [
        (Blur(psf.disk(2), "reflect", np.array([0.7, 0.2, 0.1])), 20),
        (Blur(psf.motion(5, 30), "periodic"), 5),
        (Blur(psf.gaussian(1.5), "zero"), 2),
        (Blur(psf.disk(2), "open"), 1.2),
    ],
)
@pytest.mark.parametrize("smooth", [False, True])
def test_the_blurs_preconditioner_saves_steps_to_the_same_solution(blur, saving, smooth, rng):
    operator = BlurOperator(blur, (1, 3, 24, 28))
    penalty = gradient(operator.domain_shape, (2, 3)) if smooth else None
    rhs = operator @ rng.random(operator.domain_shape)
    solve = partial(tikhonov, operator, rhs, weight=3e-3, penalty=penalty, rtol=1e-8)
    plain, quick = solve(), solve(preconditioner=operator.preconditioner)
    close(quick.solution, plain.solution, atol=1e-3)
    assert quick.steps * saving < plain.steps


def test_the_exact_inverse_as_preconditioner_takes_one_step(rng):
    operator, rhs, _, _ = ill_posed(rng)
    inverse = np.linalg.inv(dense(operator).T @ dense(operator) + 0.01 * np.eye(72))
    view = scipy.sparse.linalg.aslinearoperator(inverse)
    result = tikhonov(operator, rhs, weight=0.01, preconditioner=view)
    assert result.steps == 1
    close(result.solution, dense_tikhonov(operator, rhs, 0.01))
