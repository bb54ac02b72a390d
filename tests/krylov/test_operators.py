"""Operators from elsewhere, their algebra, the gradient and the dot test."""

from functools import partial

import dask.array as da
import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

from tests.krylov.problems import dense
from tvideo import krylov
from tvideo.errors import InputError, TVideoWarning

close = partial(np.testing.assert_allclose, atol=1e-8)
KINDS = [
    np.asarray,
    partial(da.from_array, chunks=4),
    scipy.sparse.csr_array,
    scipy.sparse.coo_matrix,
    scipy.sparse.linalg.aslinearoperator,
    pylops.MatrixMult,
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(6,), (6, 2)])
def test_matrices_and_foreign_operators_are_solved(kind, shape, rng):
    tall, rhs = rng.normal(size=(6, 3)), rng.normal(size=shape)
    result = krylov.golub_kahan_tikhonov(kind(tall), rhs, weight=0)
    close(result.solution, np.linalg.lstsq(tall, rhs)[0])
    operator = krylov.as_operator(kind(tall), range_shape=shape)
    close((operator.T @ da.from_array(rhs, 4)).compute(), tall.T @ rhs)


def test_a_pylops_operator_keeps_its_shapes(rng):
    theirs = pylops.Restriction((4, 6), [0, 2, 5], axis=1)
    rhs = rng.normal(size=(4, 3))
    close(krylov.golub_kahan_tikhonov(theirs, rhs, weight=0).solution, theirs.H @ rhs)
    assert krylov.golub_kahan_tikhonov(theirs, rhs.ravel(), weight=0).solution.shape == (24,)


def test_gmres_needs_no_adjoint(rng):
    matrix, rhs = np.eye(6) + rng.normal(0, 0.1, (6, 6)), rng.normal(size=(2, 3))
    forward = scipy.sparse.linalg.LinearOperator((6, 6), matrix.__matmul__)
    solution = krylov.gmres(forward, rhs, rtol=1e-12).solution
    close(solution, np.linalg.solve(matrix, rhs.ravel()).reshape(2, 3))
    with pytest.raises(InputError, match="no adjoint"):
        krylov.golub_kahan_tikhonov(forward, rhs, 0.1)


def test_operators_compose_as_their_matrices_do(rng):
    a, b, c = rng.normal(size=(5, 4)), rng.normal(size=(5, 4)), rng.normal(size=(4, 4))
    first, second = krylov.as_operator(a), krylov.as_operator(b)
    sparse = scipy.sparse.csr_array(c)
    composed = c @ ((np.float64(2) * first - second / 4).T @ (-first + b) @ sparse) - c
    expected = c @ (2 * a - b / 4).T @ (b - a) @ c - c
    close(dense(composed), expected)
    close(dense(composed.T), expected.T)
    close(dense(sparse @ first.T), c @ a.T)
    assert (composed @ np.ones(4, np.float32)).dtype == np.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a @ a, "have no product"),
        (lambda a: a + a.T, "have no sum"),
        (lambda a: a * a, "use @"),
        (lambda a: a @ np.ones(5), "operator needs"),
        (lambda _: krylov.as_operator(np.ones((5, 4)), (3,)), "cannot map"),
        (lambda _: krylov.as_operator(np.ones(4)), "give a matrix"),
        (lambda _: krylov.as_operator(1j * np.eye(4)), "complex"),
        (lambda _: krylov.gradient((3, 4), (0, -2)), "distinct axes"),
        (lambda _: krylov.gradient((3, 4), 2), "distinct axes"),
    ],
)
def test_says_what_does_not_fit(call, message):
    with pytest.raises(InputError, match=message):
        call(krylov.as_operator(np.ones((5, 4))))


@pytest.mark.parametrize("lazy", [False, True])
def test_the_gradient_and_its_adjoint(lazy, rng):
    operator = krylov.gradient((5, 1, 4), axes=(0, 1, -1))
    x, y = rng.normal(size=(5, 1, 4)), rng.normal(size=(3, 5, 1, 4))
    kind = partial(da.from_array, chunks=2) if lazy else np.asarray
    expected = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(3)]
    close(operator @ kind(x), expected)
    close(np.ravel(operator.T @ kind(y)), dense(operator).T @ y.ravel())


class WrongAtTheEdge(krylov.Operator):
    """A running mean with zeros outside, whose adjoint wraps around instead."""

    domain_shape = range_shape = (200,)

    def apply(self, tensor):
        return (tensor + np.append(0, tensor[:-1])) / 2

    def adjoint(self, tensor):
        return (tensor + np.roll(tensor, -1)) / 2


def test_a_wrong_adjoint_is_reported(rng):
    wrong, rhs = WrongAtTheEdge(), rng.random(200)
    with pytest.raises(InputError, match="adjoint is wrong"):
        krylov.dot_test(wrong)
    for settings in ({"noise_norm": 0.1}, {"weight": 0}, {}, {"bounds": (0, 1)}):
        with pytest.raises(InputError, match="operator's adjoint is wrong"):
            krylov.golub_kahan_tikhonov(wrong, rhs, **settings)
    with pytest.raises(InputError, match="penalty's adjoint is wrong"):
        krylov.golub_kahan_tikhonov(np.eye(200), rhs, penalty=wrong)
    with pytest.warns(TVideoWarning, match="adjoint is wrong"):
        krylov.golub_kahan(wrong, rhs, 5)


def test_an_operator_that_rounds_to_float32_passes_the_dot_test(rng):
    a = rng.normal(size=(300, 200)).astype("f4")
    maps = [lambda x, matrix=matrix: matrix @ x.astype("f4") for matrix in (a, a.T)]
    assert 0 < krylov.dot_test(scipy.sparse.linalg.LinearOperator(a.shape, *maps)) < 1e-5
