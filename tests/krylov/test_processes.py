"""The operators, and the paper's propositions on Arnoldi, Golub-Kahan and the quadrature rules."""

from functools import partial

import dask.array as da
import numpy as np
import pytest

from tvideo.algebra import bcirc, combine, diamond, identity, norm, tprod
from tvideo.errors import InputError
from tvideo.krylov import Stop, TProductOperator, arnoldi, golub_kahan, residual_bounds

close = partial(np.testing.assert_allclose, atol=1e-10)


@pytest.mark.parametrize("depth", [3, 4])
@pytest.mark.parametrize("two_sided", [False, True])
def test_operator_against_its_dense_form(depth, two_sided, rng):
    a = rng.normal(size=(4, 3, depth))
    b = rng.normal(size=(2, 5, depth)) if two_sided else identity(2, depth)
    operator = TProductOperator(a, b) if two_sided else TProductOperator(a, columns=2)
    units = np.eye(3 * 2 * depth).reshape(-1, 3, 2, depth)
    first_columns = [(bcirc(a) @ bcirc(unit) @ bcirc(b))[:, : b.shape[1]] for unit in units]
    dense = np.array([c.reshape(depth, 4, -1).transpose(1, 2, 0).ravel() for c in first_columns]).T
    view = operator.as_scipy()
    close(view @ np.eye(view.shape[1]), dense)
    close(view.H @ np.eye(view.shape[0]), dense.T)
    x, y = rng.normal(size=operator.domain_shape), rng.normal(size=operator.range_shape)
    image, back = operator.apply(da.from_array(x, 2)), operator.adjoint(da.from_array(y, 3))
    close(np.vdot(image.compute(), y), np.vdot(x, back.compute()))


@pytest.mark.parametrize("depth", [3, 4])
def test_arnoldi_relations(depth, rng):
    a, start = rng.normal(size=(6, 6, depth)), rng.normal(size=(6, 2, depth))
    result = arnoldi(a, start, 5)
    basis, hessenberg, y = result.left, result.matrix, rng.normal(size=6)
    images = [tprod(a, tensor) for tensor in result.right]
    assert (hessenberg.shape, result.stopped) == ((6, 5), Stop.OUT_OF_STEPS)
    close(np.tril(hessenberg, -2), 0)
    close(result.norm * basis[0], start)
    close(result.right, basis[:5])
    close(diamond(basis, basis), np.eye(6))
    close(norm(combine(basis, y)), np.linalg.norm(y))
    close(images, combine(basis, hessenberg))
    close(diamond(basis, images), hessenberg)

    # The least residual is the last entry of Q^T beta e1, and lies along Q's last column.
    rhs = result.norm * np.eye(6)[0]
    residual = start - tprod(a, combine(result.right, np.linalg.lstsq(hessenberg, rhs)[0]))
    last = np.linalg.qr(hessenberg, "complete").Q[:, -1]
    close(residual, combine(basis, (last @ rhs) * last))
    close(result.residuals[-1], norm(residual))


@pytest.mark.parametrize("rows", [5, 9])
def test_golub_kahan_relations(rows, rng):
    operator = TProductOperator(rng.normal(size=(rows, 7, 4)), rng.normal(size=(2, 3, 4)))
    start, y = rng.normal(size=operator.range_shape), rng.normal(size=5)
    result = golub_kahan(operator, start, 5)
    left, right, matrix = result.left, result.right, result.matrix
    close(np.triu(matrix, 1) + np.tril(matrix, -2), np.zeros((6, 5)))
    close(diamond(left, left), np.eye(6))
    close(diamond(right, right), np.eye(5))
    close([operator.apply(tensor) for tensor in right], combine(left, matrix))
    close([operator.adjoint(tensor) for tensor in left[:5]], combine(right, matrix[:5].T))
    projected = np.linalg.norm(result.norm * np.eye(6)[0] - matrix @ y)
    close(norm(start - operator.apply(combine(right, y))), projected)


@pytest.mark.parametrize("process", [arnoldi, golub_kahan])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_breakdown_and_a_zero_start(process, dtype, rng):
    a = identity(6, 3) * np.array([1, 1, 2, 2, 3, 3])[:, None, None]
    start, seen = rng.normal(size=(6, 2, 3)).astype(dtype), []
    result = process(a, start, 10, callback=seen.append)
    assert (result.stopped, result.matrix.shape, len(seen)) == (Stop.BREAKDOWN, (3, 3), 3)
    close(np.linalg.svd(result.matrix, compute_uv=False), [3, 2, 1], atol=1e-5)
    assert result.left[0].dtype == dtype
    assert process(a, 0 * start, 10).stopped == Stop.ZERO_RHS


@pytest.mark.parametrize("weight", [0.1, 3, 100])
def test_quadrature_rules_close_in_on_the_residual_from_both_sides(weight, rng):
    operator = TProductOperator(rng.normal(size=(9, 8, 3)), columns=2)
    rhs, view = rng.normal(size=operator.range_shape), operator.as_scipy()
    dense = view @ np.eye(view.shape[1])
    exact = np.linalg.norm(np.linalg.solve(dense @ dense.T / weight + np.eye(54), rhs.ravel()))
    runs = [golub_kahan(operator, rhs, steps) for steps in (1, 2, 3, 4, 80)]
    lower, upper = np.transpose([residual_bounds(run, weight) for run in runs])
    assert np.all(np.diff([*lower[:-1], exact, *upper[-2::-1]]) > 0)
    close([lower[-1], upper[-1]], exact, rtol=1e-6)

    # The upper bound is the residual of the Tikhonov solution within the basis.
    run = runs[3]
    y = np.linalg.solve(run.matrix.T @ run.matrix + weight * np.eye(4), run.norm * run.matrix[0])
    close(norm(operator.apply(combine(run.right, y)) - rhs), upper[3])


def test_arnoldi_refuses_a_rectangular_operator():
    with pytest.raises(InputError, match="square"):
        arnoldi(np.ones((4, 3, 2)), np.ones((4, 1, 2)), 2)


def test_reorthogonalised_bases_stay_orthonormal(rng):
    matrix, start = np.diag(np.geomspace(1, 1e-6, 60)), rng.normal(size=60)
    plain, kept = (golub_kahan(matrix, start, 40, reorthogonalise=on) for on in (False, True))
    assert abs(diamond(plain.right, plain.right) - np.eye(40)).max() > 0.1
    close(diamond(kept.left, kept.left), np.eye(41))
    close(diamond(kept.right, kept.right), np.eye(40))
    close(np.array(kept.right) @ matrix, combine(kept.left, kept.matrix))
