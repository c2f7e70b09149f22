"""EDNN."""

from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, saved

import bumpcli
from bumpcli.networks.methods.ednn.plan import EdnnPlan
from bumpcli.runs.scoring import Comparison

pytestmark = pytest.mark.long

WALLS = """\
domain: {x: [0, 1], t: [0, 1]}
define: {g: exp(-t)*cos(x) + t*x}
equations: [u_t = u_xx + x]
conditions: [u = g at t = 0, u = g at x = 0, %s at x = 1]
exact: g
"""


def test_heat2d_evolves_36_of_252_parameters_to_a_millionth(train, monkeypatch):
    monkeypatch.setattr("bumpcli.networks.methods.verification.STRICTEST", 1e-3)  # only the true error counts
    metrics = train("problem=heat2d", "method=ednn", figures=True)
    assert (metrics["n_parameters"], metrics["n_evolving"]) == (252, 36)
    assert metrics["rel_l2_final"] < 1e-6
    assert Path("run/error_over_time.png").exists()
    want = np.sin(1) * np.sin(-2) * np.exp(-2 * 0.3217)
    assert bumpcli.load("run")(1, -2, 0.3217) == pytest.approx(want, rel=1e-5)


@pytest.mark.parametrize("problem", ["heat", "advection", "rd"])
@pytest.mark.long
def test_ednn_solves_forced_periodic_and_nonlinear_problems(train, problem):
    assert train(f"problem={problem}", "method=ednn")["rel_l2"] < 1e-4


@pytest.mark.parametrize(
    ("wall", "overrides"),
    [
        ("u = g", "method.integrator=rk3 model.grid=[6]"),
        ("u_x = g_x", "method.integrator=implicit"),
        ("u = g", "method.evolve=all model.grid=[6]"),
        ("u = g", "model=mlp model.layers=[8]"),
        ("u = g", "model=spinn model.grid=[12] prune=on"),
    ],
)
def test_ednn_follows_moving_walls_and_holds_their_values_exactly(train, wall, overrides):
    assert train(saved(WALLS % wall), "method=ednn", *overrides.split())["rel_l2"] < 1e-3
    t = np.linspace(0, 1, 7)
    np.testing.assert_allclose(bumpcli.load("run")(0, t), np.exp(-t), rtol=1e-13)


@pytest.mark.parametrize("model", ["model=mlp model.layers=[10,10] trainer.steps=10", "method.evolve=all"])
def test_weights_that_all_evolve_need_few_time_steps(train, monkeypatch, model):
    monkeypatch.setattr("bumpcli.networks.methods.ednn.plan.MOST_STEPS", 100)  # between two stored times
    assert train("problem=heat", "method=ednn", *model.split())["rel_l2"] < 1e-5


def test_a_poor_basis_is_still_exactly_periodic_and_is_warned_of(train):
    metrics = train("problem=advection", "method=ednn", "model.grid=[2]", "trainer.steps=0")
    assert "projection residual" in " ".join(metrics["advice"])
    solution = bumpcli.load("run")
    assert solution(0, 0.01) == pytest.approx(solution(2 * np.pi, 0.01), abs=1e-12)


def test_rk3_error_falls_eightfold_when_the_step_halves():
    errors = []
    for steps in (200, 400):
        job = job_of("problem=advection", "method=ednn", "method.step_tolerance=0.5", "model.grid=[12]")
        plan = EdnnPlan.start(job.task)
        plan.times = np.linspace(0, 1, steps + 1)  # the tolerance is so loose that each is one step
        while plan.advance() is None:
            pass
        errors.append(Comparison.of(job, plan.solution()).metrics()["rel_l2_final"])
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.1)
