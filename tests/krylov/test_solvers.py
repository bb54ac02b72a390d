from functools import partial

import dask.array as da
import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

from tests.krylov.problems import dense_tikhonov, ill_posed, smoothing
from tvideo.algebra import identity, norm, tprod
from tvideo.errors import InputError
from tvideo.krylov import (
    Stop,
    TProductOperator,
    gcv,
    gmres,
    golub_kahan_tikhonov,
    gradient,
    l_curve,
)

close = partial(np.testing.assert_allclose, atol=1e-8)
SOLVERS = {
    "gmres": partial(gmres, restart=3, cycles=2, rule=gcv),
    "golub-kahan": partial(golub_kahan_tikhonov, noise_norm=0.1),
}


@pytest.mark.parametrize("shape", [(12, 12), (15, 10), (10, 15)])
@pytest.mark.parametrize("from_zero", [True, False])
def test_golub_kahan_converges_to_the_dense_tikhonov_solution(shape, from_zero, rng):
    operator, rhs, noise, exact = ill_posed(rng, *shape)
    guess = None if from_zero else np.ones_like(exact)
    result = golub_kahan_tikhonov(operator, rhs, noise, guess=guess, eta=1 + 1e-12)
    start = 0 * exact if from_zero else guess
    expected = start + dense_tikhonov(operator, rhs - operator.apply(start), result.weight)
    close(result.solution, expected, atol=1e-5)
    assert norm(operator.apply(expected) - rhs) == pytest.approx(noise)


def test_golub_kahan_meets_the_discrepancy_principle_with_the_iterates_of_lsqr(rng):
    operator, rhs, noise, _ = ill_posed(rng)
    seen = []
    result = golub_kahan_tikhonov(operator, rhs, noise, callback=seen.append)
    assert result.stopped == Stop.CONVERGED
    assert noise <= result.residuals[-1] <= 1.1 * noise < result.residuals[-2]
    assert result.residuals[-1] == pytest.approx(norm(operator.apply(result.solution) - rhs))
    assert [(step.steps, step.residual) for step in seen] == list(enumerate(result.residuals, 1))
    view, damp = operator.as_scipy(), result.weight**0.5
    by_scipy = scipy.sparse.linalg.lsqr(view, rhs.ravel(), damp, 0, 0, iter_lim=result.steps)[0]
    by_pylops = pylops.lsqr(
        pylops.aslinearoperator(view), rhs.ravel(), damp=damp, niter=result.steps
    )
    close(result.solution.ravel(), by_scipy, atol=1e-6)
    close(result.solution.ravel(), by_pylops[0], atol=1e-6)


@pytest.mark.parametrize("weight", [1e-3, 50])
def test_equal_limits_fix_the_weight(weight, rng):
    operator, rhs, noise, _ = ill_posed(rng)
    result = golub_kahan_tikhonov(
        operator, rhs, noise, weight_limits=(weight, weight), eta=1 + 1e-13
    )
    assert (result.weight, result.stopped) == (weight, Stop.WEIGHT_LIMIT)
    close(result.solution, dense_tikhonov(operator, rhs, weight), atol=1e-5)


@pytest.mark.parametrize("depth", [3, 4])
def test_plain_gmres_has_the_iterates_of_scipy(depth, rng):
    a = rng.normal(size=(8, 8, depth)) + 9 * identity(8, depth)
    rhs, guess = rng.normal(size=(2, 8, 2, depth))
    result = gmres(a, rhs, guess=guess, restart=3, cycles=2)
    view = TProductOperator(a, columns=2).as_scipy()
    expected, _ = scipy.sparse.linalg.gmres(view, rhs.ravel(), guess.ravel(), restart=3, maxiter=2)
    close(result.solution.ravel(), expected)
    assert (result.steps, result.weight, result.stopped) == (6, 0, Stop.OUT_OF_STEPS)
    solved = gmres(a, rhs, cycles=100, rtol=1e-11)
    assert solved.stopped == Stop.CONVERGED
    close(tprod(a, solved.solution), rhs)


@pytest.mark.filterwarnings("ignore:gmres is diverging")
@pytest.mark.parametrize("rule", [partial(gcv, capped=False), l_curve])
def test_a_whole_cycle_of_regularised_gmres_is_the_dense_tikhonov_solution(rule, rng):
    operator, rhs, _, exact = ill_posed(rng)
    result = gmres(operator, rhs, restart=72, cycles=1, rule=rule)
    close(result.solution, dense_tikhonov(operator, rhs, result.weight), atol=1e-6)
    assert result.residuals[-1] == pytest.approx(norm(operator.apply(result.solution) - rhs))
    plain = gmres(operator, rhs, restart=72, cycles=1)
    assert norm(result.solution - exact) < norm(plain.solution - exact)


def test_rules_agree_with_their_definitions(rng):
    matrix = smoothing(20, 20)[:, :, 0]
    rhs = matrix @ np.sin(np.linspace(0, 4, 20)) + rng.normal(0, 0.01, 20)
    weights = np.geomspace(1e-7, 1, 1500)
    inverses = np.linalg.solve(matrix.T @ matrix + weights[:, None, None] * np.eye(20), matrix.T)
    misfits = np.linalg.norm(inverses @ rhs @ matrix.T - rhs, axis=1)
    scores = (misfits / (20 - np.trace(matrix @ inverses, axis1=1, axis2=2))) ** 2
    chosen = gcv(matrix, rhs, capped=False).weight
    assert chosen == pytest.approx(weights[scores.argmin()], rel=0.02)
    assert gcv(matrix, rhs).weight <= 1.001 * np.linalg.svd(matrix, compute_uv=False)[-1] ** 2

    dx, dy = (
        np.gradient(np.log(misfits)),
        np.gradient(np.log(np.linalg.norm(inverses @ rhs, axis=1))),
    )
    curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    corner = l_curve(matrix, rhs)
    assert corner.weight == pytest.approx(weights[curvature.argmax()], rel=0.02)
    inside = (corner.weights > 1e-6) & (corner.weights < 0.5)
    close(
        corner.values[inside],
        np.interp(corner.weights[inside], weights, curvature),
        rtol=0.02,
        atol=1e-3,
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dask_gives_the_same_answer(solver, dtype, rng):
    _, rhs, _, _ = ill_posed(rng)
    a, rhs = smoothing(12, 12), rhs.astype(dtype)
    expected = SOLVERS[solver](a, rhs)
    result = SOLVERS[solver](da.from_array(a, (7, 8, 3)), da.from_array(rhs, (7, 2, 3)))
    assert isinstance(result.solution, da.Array)
    assert (result.steps, result.solution.dtype, expected.solution.dtype) == (
        expected.steps,
        dtype,
        dtype,
    )
    close(result.solution.compute(), expected.solution, atol=np.finfo(dtype).eps ** 0.5 * 10)


def test_the_graph_does_not_grow_with_the_steps(rng):
    operator, rhs, _, _ = ill_posed(rng)
    runs = [golub_kahan_tikhonov(operator, da.from_array(rhs, 6), 0, max_steps=n) for n in (1, 6)]
    assert [(run.steps, run.stopped) for run in runs] == [(n, Stop.OUT_OF_STEPS) for n in (1, 6)]
    assert len(runs[0].solution.dask) == len(runs[1].solution.dask)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_zero_right_hand_side(solver):
    result = SOLVERS[solver](smoothing(4, 4), np.zeros((4, 2, 3)))
    assert (result.stopped, result.steps) == (Stop.ZERO_RHS, 0)
    np.testing.assert_array_equal(result.solution, np.zeros((4, 2, 3)))


def test_a_noise_bound_above_the_data():
    result = golub_kahan_tikhonov(smoothing(4, 5), np.ones((4, 2, 3)), 100)
    assert result.stopped == Stop.BOUND_ABOVE_DATA
    np.testing.assert_array_equal(result.solution, np.zeros((5, 2, 3)))


@pytest.mark.parametrize("solver", [gmres, partial(golub_kahan_tikhonov, noise_norm=1e-3)])
@pytest.mark.parametrize("diagonal", [[2, 2, 0], [0, 0, 0]])
def test_breakdown_on_a_singular_operator_leaves_the_least_residual(solver, diagonal):
    a, rhs = identity(3, 2) * np.reshape(diagonal, (3, 1, 1)), np.ones((3, 1, 2))
    result = solver(a, rhs)
    assert result.stopped == Stop.BREAKDOWN
    close(tprod(a, result.solution)[:, 0, 0], np.sign(diagonal))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, b: gmres(a, b * np.nan), "NaN"),
        (lambda a, b: golub_kahan_tikhonov(a * np.nan, b, 1), "NaN"),
        (lambda a, b: gmres(a, b[:2]), "operator needs"),
        (lambda a, b: gmres(a, b, restart=0), "restart cannot be 0"),
        (lambda a, b: gmres(a, b, rule="gcv"), "give the function"),
        (lambda a, b: golub_kahan_tikhonov(a, b, -1), "noise_norm cannot be"),
        (lambda a, b: golub_kahan_tikhonov(a, b, 1, weight_limits=(2, 1)), "weight_limits"),
        (lambda a, b: golub_kahan_tikhonov(a, b, 1, weight=1), "noise_norm and weight each"),
        (lambda a, b: golub_kahan_tikhonov(a, b, rule="gcv"), "give the function"),
        (lambda a, b: golub_kahan_tikhonov(a, b, weight=-1), "weight cannot be -1"),
        (lambda a, b: golub_kahan_tikhonov(a, b, weight=np.nan), "weight cannot be nan"),
        (lambda a, b: golub_kahan_tikhonov(a, b * np.nan), "NaN"),
        (lambda a, b: golub_kahan_tikhonov(a, b * np.nan, 1, bounds=(0, 1)), "NaN"),
        (lambda a, b: golub_kahan_tikhonov(a, b, bounds=(1, 0)), "lower <= upper"),
        (lambda a, b: golub_kahan_tikhonov(a, b, bounds=0), "bounds must be"),
        (lambda a, b: golub_kahan_tikhonov(a, b, bounds=(np.zeros(5), None)), "broadcasts"),
        (lambda a, b: golub_kahan_tikhonov(a, b, penalty=gradient((4, 2))), "The penalty maps"),
        (lambda a, b: golub_kahan_tikhonov(a, b, 1, preconditioner=-np.eye(4)), "positive def"),
        (lambda a, b: golub_kahan_tikhonov(a, b, exact=b[:1]), "operator needs"),
    ],
)
def test_says_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call(smoothing(4, 4), np.ones((4, 2, 3)))
