"""Iterates, stopping from a callback, errors, plots and progress."""

import pickle
from functools import partial

import numpy as np
import pytest

from tests.krylov.problems import ill_posed
from tvideo import krylov
from tvideo.algebra import norm
from tvideo.krylov import golub_kahan_tikhonov as tikhonov
from tvideo.krylov import monitor, space

SOLVERS = {
    "gmres": partial(krylov.gmres, restart=2, cycles=3),
    "paper": partial(tikhonov, noise_norm=0.085),
    "rule": tikhonov,
    "lsqr": partial(tikhonov, weight=0.01),
    "bounded": partial(tikhonov, noise_norm=0.085, bounds=(-1, 2)),
}
PROCESSES = {name: partial(getattr(krylov, name), steps=5) for name in ("arnoldi", "golub_kahan")}


@pytest.mark.parametrize("spare_bytes", [0, 2**20])
@pytest.mark.parametrize("solver", [*SOLVERS, *PROCESSES])
def test_each_iterate_has_its_steps_residual_even_later(solver, spare_bytes, rng, monkeypatch):
    monkeypatch.setattr(space, "_MOST_SPARE_BYTES", spare_bytes)
    operator, rhs, _, _ = ill_posed(rng)
    seen = []
    result = (SOLVERS | PROCESSES)[solver](operator, rhs, callback=seen.append)
    residuals = [norm(operator @ step.solution - rhs) for step in seen]
    np.testing.assert_allclose(residuals, result.residuals, rtol=1e-6)
    assert pickle.loads(pickle.dumps(seen)) == seen


def test_an_iterate_that_is_not_read_is_not_made(rng, monkeypatch):
    operator, rhs, noise, _ = ill_posed(rng)
    made, add_up = [], space.ArraySpace.sum
    monkeypatch.setattr(space.ArraySpace, "sum", lambda *a: made.append(1) or add_up(*a))
    seen = []
    tikhonov(operator, rhs, noise, callback=seen.append)
    assert len(made) == 1
    assert seen[1].solution is seen[1].solution
    assert len(made) == 2


@pytest.mark.parametrize("solver", [*SOLVERS, *PROCESSES])
def test_only_stop_iteration_stops_a_solver(solver, rng):
    operator, rhs, _, _ = ill_posed(rng)
    seen = []

    def callback(step):
        seen.append(step.solution)
        if step.steps == 3:
            raise StopIteration
        return True  # as the `update` of a progress bar does

    result = (SOLVERS | PROCESSES)[solver](operator, rhs, callback=callback)
    assert (result.steps, result.stopped) == (3, krylov.Stop.CALLBACK)
    if solver in SOLVERS:
        np.testing.assert_allclose(result.solution, seen[-1])


@pytest.mark.parametrize(
    ("settings", "function"),
    [
        ({}, "GCV function"),
        ({"rule": krylov.l_curve}, "Curvature"),
        ({"noise_norm": 0.085}, "Residual's norm"),
        ({"noise_norm": 0.085, "bounds": (-1, 2)}, "Residual's norm"),
    ],
)
def test_the_plot_shows_histories_the_rule_and_the_l_curve(settings, function, rng):
    operator, rhs, _, exact = ill_posed(rng)
    result = tikhonov(operator, rhs, exact=exact, **settings)
    drawn = {axes.get_title(): axes.lines[0].get_data() for axes in result.plot().axes}
    assert list(drawn) == ["Residual", "Error", function, "L-curve"]
    assert drawn["Error"][1][-1] == pytest.approx(norm(result.solution - exact) / norm(exact))
    weight, point = result.choice.weights[-1], np.array(drawn["L-curve"])[:, -1]
    x = tikhonov(operator, rhs, weight=weight, bounds=settings.get("bounds")).solution
    np.testing.assert_allclose(point, [norm(operator @ x - rhs), norm(x)], rtol=0.02)


def test_only_a_long_solve_shows_progress(rng, capsys, monkeypatch):
    operator, rhs, noise, _ = ill_posed(rng)
    tikhonov(operator, rhs, noise)
    monkeypatch.setattr(monitor, "_SILENT_SECONDS", 0)
    tikhonov(operator, rhs, noise, quiet=True)
    assert capsys.readouterr().err == ""
    steps = tikhonov(operator, rhs, noise).steps
    assert f"Solving: {steps} steps" in capsys.readouterr().err
