"""EDNN, DeepONet and the reference solver."""

from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, problem_of, read_csv, saved

import bumpcli
from bumpcli.methods.deeponet.plan import DeepOnetPlan
from bumpcli.methods.ednn.plan import EdnnPlan
from bumpcli.problems import reference
from bumpcli.runs.scoring import Comparison

pytestmark = pytest.mark.slow

WALLS = """\
domain: {x: [0, 1], t: [0, 1]}
define: {g: exp(-t)*cos(x) + t*x}
equations: [u_t = u_xx + x]
conditions: [u = g at t = 0, u = g at x = 0, %s at x = 1]
exact: g
"""
SMALL_OPERATOR = "problem=rd", "method=deeponet", "points.interior=400", "method.functions=300"


def test_heat2d_evolves_36_of_252_parameters_to_a_millionth(train, monkeypatch):
    monkeypatch.setattr("bumpcli.methods.verification.STRICTEST", 1e-3)  # the true error is what is tested
    metrics = train("problem=heat2d", "method=ednn", figures=True)
    assert (metrics["n_parameters"], metrics["n_evolving"]) == (252, 36)
    assert metrics["rel_l2_final"] < 1e-6
    assert Path("run/error_over_time.png").exists()
    want = np.sin(1) * np.sin(-2) * np.exp(-2 * 0.3217)
    assert bumpcli.load("run")(1, -2, 0.3217) == pytest.approx(want, rel=1e-5)


@pytest.mark.parametrize("problem", ["heat", "advection", "rd"])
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
    monkeypatch.setattr("bumpcli.methods.ednn.plan.MOST_STEPS", 100)  # between two stored times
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


def test_the_reference_solver_is_of_second_order():
    problem = problem_of(
        "domain: {x: [0, 1], t: [0, 1]}\ninputs: {f: {of: x, length: 0.2}}\ndefine: {g: t*sin(pi*x)}\n"
        "equations: [u_t = 0.1*u_xx + u^2 + f - 0.1*g_xx - g^2]\n"
        "conditions: [u = 0 at t = 0, u = 0 on boundary]"
    )
    errors = []
    for cells in (25, 50, 100):
        found = reference.solve(problem, np.sin(np.pi * problem.input.sensors)[None], cells)
        errors.append(np.abs(found.fields[0][0] - found.x[1] * np.sin(np.pi * found.x[0])).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)


def test_the_reference_error_is_far_below_the_operators():
    problem = job_of("problem=rd").task.problem
    coarse, fine = (reference.solve(problem, problem.readings[None], n).fields[0] for n in (400, 1_600))
    assert np.mean((coarse - fine) ** 2) < 1e-9


def test_input_functions_have_the_stated_covariance():
    field = job_of("problem=rd").task.problem.input
    distance = field.sensors[:, None] - field.sensors
    np.testing.assert_allclose(field.modes.T @ field.modes, np.exp(-(distance**2) / 0.08), atol=1e-9)


def test_the_gradients_of_trunk_and_branch_match_differences():
    plan = DeepOnetPlan.start(job_of(*SMALL_OPERATOR, "model.grid=[4,4]").task)
    plan.net = plan.solution().net
    for objective in (plan.trunk_objective, plan.branch_objective):
        start, slope = objective.vector(), objective.gradient()[1]
        direction, losses = np.random.default_rng(0).normal(size=len(start)), []
        for step in (1e-7, -1e-7):
            objective.assign(start + step * direction)
            losses.append(objective.gradient()[0])
        assert (losses[0] - losses[1]) / 2e-7 == pytest.approx(slope @ direction, rel=1e-4)


def test_the_branch_follows_a_reaction_that_no_linear_map_can():
    job = job_of(*SMALL_OPERATOR, "problem.constants.k=0.1", "method.test_functions=8")
    found = Comparison.of(job, DeepOnetPlan.start(job.task).solution())
    ignored = 0.1 * found.wanted.fields[0] ** 2 * found.wanted.x[1] / 3  # the integral of k u^2, for u ~ t
    assert found.metrics()["mse"] < 0.3 * np.mean(ignored**2)


def test_an_operator_answers_for_a_users_function_and_warns_of_a_strange_one(train, bump):
    metrics = train(*SMALL_OPERATOR, "trainer.steps=200", "method.test_functions=5", figures=True)
    assert metrics["trunk_parameters"] == 600
    assert metrics["mse"] < 5e-4
    x, command = np.linspace(0, 1, 90) ** 1.5, ("eval", "run", "--grid", "11", "--out", "u.csv")
    assert "--input" in bump(*command).err
    np.savetxt("f.csv", np.c_[x, np.sin(np.pi * x)], delimiter=",", header="x,f")
    assert bump(*command, "--input", "f.csv").err == ""
    got, rate = read_csv("u.csv"), 0.01 * np.pi**2
    np.testing.assert_allclose(got.u, -np.expm1(-rate * got.t) / rate * np.sin(np.pi * got.x), atol=0.03)
    np.savetxt("f.csv", np.c_[x, np.sin(40 * x)], delimiter=",", header="x,f")
    assert "far from the training functions" in bump(*command, "--input", "f.csv").err


def test_solution_data_can_join_the_physics(train):
    few = "method.functions=60", "method.test_functions=3", "trainer.steps=30", "model.grid=[6,6]"
    plain = train(*SMALL_OPERATOR[:3], *few, folder="plain")["mse"]
    assert plain != train(*SMALL_OPERATOR[:3], *few, "method.supervised=true")["mse"] < 0.05
