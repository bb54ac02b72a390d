"""How regularised GMRES stops on noisy data, and its preconditioner."""

import numpy as np
import pytest

from tests.krylov.problems import blurred, photograph
from tvideo.algebra import identity, norm, tprod
from tvideo.blur import psf
from tvideo.errors import TVideoWarning
from tvideo.krylov import Stop, gcv, gmres, l_curve

pytestmark = pytest.mark.filterwarnings("error::tvideo.errors.TVideoWarning")


@pytest.mark.parametrize("rule", [gcv, l_curve])
@pytest.mark.parametrize("level", [1e-3, 1e-2])
@pytest.mark.parametrize("kernel", [psf.gaussian(1), psf.gaussian(2), psf.disk(3)])
def test_without_cycles_it_improves_a_photograph(kernel, level, rule, rng):
    exact = photograph("camera")
    operator, rhs, _ = blurred(exact, kernel, level, rng)
    result = gmres(operator, rhs, rule=rule)
    assert result.stopped in (Stop.NOISE, Stop.OUT_OF_STEPS)
    assert norm(result.solution - exact) < 0.95 * norm(rhs - exact)
    assert result.residuals[-1] == pytest.approx(norm(operator @ result.solution - rhs))


def test_given_cycles_are_all_run_with_a_warning_if_they_diverge(rng):
    exact = photograph("camera")
    operator, rhs, _ = blurred(exact, psf.gaussian(2), 0.01, rng)
    assert gmres(operator, rhs, rule=gcv).stopped == Stop.NOISE
    assert gmres(operator, rhs, rule=gcv, restart=4, cycles=1).steps == 4
    with pytest.warns(TVideoWarning, match="diverging"):
        result = gmres(operator, rhs, rule=gcv, cycles=10)
    assert result.steps == 100
    assert norm(result.solution - exact) > norm(rhs - exact)


def test_a_well_posed_system_still_converges_with_a_rule(rng):
    a, x = rng.normal(size=(20, 20, 3)) + 11 * identity(20, 3), rng.normal(size=(20, 2, 3))
    result = gmres(a, tprod(a, x), rule=gcv)
    np.testing.assert_array_equal(
        result.solution, gmres(a, tprod(a, x), rule=gcv, cycles=10).solution
    )
    np.testing.assert_allclose(result.solution, x, atol=1e-3)


def test_a_preconditioner_saves_steps_to_the_dense_solution(rng):
    diagonal = np.geomspace(1, 1e3, 40)
    matrix = (np.eye(40) + rng.normal(0, 0.03, (40, 40))) * diagonal
    rhs, guess = rng.normal(size=(2, 40))
    result = gmres(matrix, rhs, guess=guess, preconditioner=np.diag(1 / diagonal), rtol=1e-11)
    assert result.steps < 30 < gmres(matrix, rhs, rtol=1e-11).steps
    np.testing.assert_allclose(result.solution, np.linalg.solve(matrix, rhs), atol=1e-9)
