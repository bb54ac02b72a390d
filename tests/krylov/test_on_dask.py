"""The solvers on Dask arrays: the same answers as on NumPy, from few tasks with known names."""

from collections import Counter
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from dask.utils import key_split
from distributed import get_task_stream

from tests.krylov.problems import dense_tikhonov, ill_posed, smoothing
from tvideo import krylov
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.krylov import golub_kahan_tikhonov as tikhonov

pytestmark = pytest.mark.filterwarnings("ignore:gmres is diverging")
BLUR = BlurOperator(Blur(psf.gaussian(1, 2), "reflect"), (1, 2, 12, 12))
TWO_SIDED = krylov.TProductOperator(smoothing(12, 12), smoothing(12, 12))
SOLVERS = {
    "gmres": partial(krylov.gmres, rule=krylov.gcv, cycles=1),
    "paper": partial(tikhonov, noise_norm=1e-4, max_steps=10),
    "lsqr": partial(tikhonov, weight=1e-6, max_steps=10),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("operator", "chunks"), [(TWO_SIDED, (6, 6, 3)), (TWO_SIDED, (3, 4, 3)), (BLUR, (1, 2, 4, 4))]
)
def test_a_solve_takes_at_most_14_tasks_a_block_and_step(solver, operator, chunks, rng):
    rhs, names = rng.normal(size=operator.range_shape), Counter()
    lazy = da.from_array(rhs, chunks)
    counting = Callback(pretask=lambda key, *_: names.update([key_split(key)]))
    with dask.config.set(scheduler="sync"), counting:
        result = SOLVERS[solver](operator, lazy)
        solution = result.solution.compute()
    np.testing.assert_allclose(solution, SOLVERS[solver](operator, rhs).solution, atol=1e-5)
    steps = lazy.npartitions * result.steps
    assert names.total() <= 14 * steps
    assert min(names["slice-product"] / steps, names["tree-sum"] / result.steps) >= 1


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": krylov.gcv},
        {"rule": krylov.l_curve, "reorthogonalise": True},
        {"noise_norm": 1.0, "penalty": krylov.gradient(BLUR.domain_shape, (2, 3))},
        {"weight": 0.1, "bounds": (0, np.full(12, 0.8)), "guess": np.ones(BLUR.domain_shape)},
        {"weight": 0.1, "preconditioner": BLUR.preconditioner},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_every_form_gives_the_answer_of_numpy(settings, rng):
    rhs = (BLUR @ rng.random(BLUR.domain_shape)).astype(np.float32)
    solve = partial(tikhonov, BLUR, max_steps=4, exact=rhs, **settings)
    with dask.config.set(scheduler="sync"):
        result, expected = solve(da.from_array(rhs, (1, 2, 7, 12))), solve(rhs)
    assert isinstance(result.solution, da.Array)
    assert result.solution.dtype == expected.solution.dtype == np.float32
    np.testing.assert_allclose(result.solution.compute(), expected.solution, atol=1e-4)
    np.testing.assert_allclose(result.errors, expected.errors, atol=1e-4)


def test_preconditioned_gmres_gives_the_dense_solution(rng):
    matrix, rhs = np.diag(np.arange(1.0, 7)) + rng.normal(0, 0.01, (6, 6)), rng.normal(size=(6, 2))
    inverse = np.diag(1 / matrix.diagonal())
    result = krylov.gmres(matrix, da.from_array(rhs, 3), preconditioner=inverse)
    np.testing.assert_allclose(result.solution.compute(), np.linalg.solve(matrix, rhs), atol=1e-5)


def test_a_rectangular_solve_on_a_cluster_gives_the_dense_solution(client, rng):
    operator, rhs, _, _ = ill_posed(rng, 15, 10)
    with get_task_stream(client) as stream:
        result = tikhonov(operator, da.from_array(rhs, (8, 1, 3)), weight=5, rtol=1e-5)
    np.testing.assert_allclose(
        result.solution.compute(), dense_tikhonov(operator, rhs, 5), atol=1e-4
    )
    names = {key_split(task["key"]) for task in stream.data}
    assert names >= {"mode-fft", "slice-product", "partial-sum", "tree-sum"}
