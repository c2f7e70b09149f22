"""DeepONet, from the equations and from solutions."""

from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, read_csv, saved

import bumpcli
from bumpcli.errors import InputError, RunError
from bumpcli.networks.methods.deeponet.plan import DeepOnetPlan
from bumpcli.networks.methods.references import References
from bumpcli.runs.scoring import Comparison
from bumpcli.training.trainer import Trainer

SMALL_OPERATOR = "problem=rd", "method=deeponet", "points.interior=400", "method.functions=300"
TAUGHT = "method=deeponet", "method.supervised=true", "method.test_functions=4"
# With a = 1/(1 + f²): u is the integral of a from 0 to x, and v = a.
PAIR = """\
domain: {x: [0, 1]}
unknowns: [u, v]
inputs: {f: {of: x, length: 1, scale: 0.5, sensors: 20}}
equations: [u_x = v, (1 + f^2)*v = 1]
conditions: [u = 0 at x = 0]
"""
# The solution is the input itself.
PLANE = """\
domain: {x: [0, 1], y: [0, 2]}
inputs: {f: {of: [y, x], length: 2, sensors: 9}}
equations: [u - laplacian(u) = f - laplacian(f)]
conditions: [u = f on boundary]
"""


def assert_slope_matches_differences(objective):
    start, slope = objective.vector(), objective.gradient()[1]
    direction, losses = np.random.default_rng(0).normal(size=len(start)), []
    for step in (1e-7, -1e-7):
        objective.assign(start + step * direction)
        losses.append(objective.gradient()[0])
    assert (losses[0] - losses[1]) / 2e-7 == pytest.approx(slope @ direction, rel=1e-4)


def test_the_gradients_of_trunk_and_branch_match_differences():
    plan = DeepOnetPlan.start(job_of(*SMALL_OPERATOR, "model.grid=[4,4]").task)
    plan.net = plan.solution().net
    for objective in (plan.trunk_objective, plan.branch_objective):
        assert_slope_matches_differences(objective)


@pytest.mark.long
def test_the_branch_follows_a_reaction_that_no_linear_map_can():
    job = job_of(*SMALL_OPERATOR, "problem.constants.k=0.1", "method.test_functions=8")
    found = Comparison.of(job, DeepOnetPlan.start(job.task).solution())
    ignored = 0.1 * found.wanted.fields[0] ** 2 * found.wanted.x[1] / 3  # the integral of k u^2, for u ~ t
    assert found.metrics()["mse"] < 0.3 * np.mean(ignored**2)


@pytest.mark.long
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


@pytest.mark.parametrize("model", ["model.grid=[3]", "model=mlp model.layers=[3,3]"])
def test_the_gradients_of_a_fit_to_solutions_match_differences(model):
    saved(PAIR, "pair.yaml")
    plan = Trainer.start(job_of("problem=pair.yaml", *TAUGHT, "method.functions=4", *model.split()).task).plan
    while plan.solving:
        plan.advance()
    plan.net = plan.solution().net
    assert_slope_matches_differences(plan.spanning)
    assert_slope_matches_differences(plan.regression)


@pytest.mark.long
def test_a_nonlinear_system_is_learnt_and_its_estimate_holds_against_quadrature(train):
    saved(PAIR, "pair.yaml")
    metrics = train(
        "problem=pair.yaml", *TAUGHT[:2], "method.functions=150", "trainer.steps=1500", figures=True
    )
    x, rng = np.linspace(0, 1, 201), np.random.default_rng(5)
    f = rng.multivariate_normal(0 * x, 0.25 * np.exp(-((x[:, None] - x) ** 2) / 2), 200, method="eigh")
    v = 1 / (1 + f**2)
    u = (np.cumsum(v, axis=1) - (v + v[:, :1]) / 2) / 200
    operator = bumpcli.load("run")
    with pytest.warns(UserWarning, match="of the batch lies far"):
        batch = operator.given(x, np.vstack([f, np.sin(50 * x)]))
    errors = np.linalg.norm(batch(x)[:, :-1] - [u, v], axis=(1, 2)) / np.linalg.norm([u, v], axis=(1, 2))
    assert errors.max() < 1e-2
    assert 0.5 < metrics["error_estimate"] / errors.max() < 2
    assert metrics["speedup"] == pytest.approx(metrics["solve_seconds"] / metrics["evaluation_seconds"])
    saving = metrics["solve_seconds"] - metrics["evaluation_seconds"]
    assert metrics["break_even"] == np.ceil(metrics["train_seconds"] / saving)
    one = operator.given(x, f[7])
    np.testing.assert_allclose(batch.field("v_x", x)[7], one.field("v_x", x), atol=1e-8)
    np.testing.assert_allclose(batch.residuals(x)[:, 7], one.residuals(x), atol=1e-8)
    for refused in (batch.plot, batch.to_dataframe):
        with pytest.raises(InputError, match="not a batch"):
            refused()


@pytest.mark.long
@pytest.mark.parametrize("method", ["method.supervised=true method.functions=60", "method.functions=300"])
def test_an_input_in_two_coordinates_goes_from_a_table_or_a_grid_to_its_answer(train, bump, method):
    saved(PLANE, "plane.yaml")
    few = "trainer.steps=300", "method.test_functions=2", "points.interior=400", "model.grid=[6,6]"
    train("problem=plane.yaml", "method=deeponet", *few, *method.split())
    x, y = np.linspace(0, 1, 7), np.linspace(2, 0, 12)
    f = np.cos(0.5 * y[:, None] - 0.2 * x)
    operator = bumpcli.load("run")
    np.testing.assert_allclose(operator.given((y, x), f)(x, y[:, None]), f, atol=0.05)
    rows = np.c_[np.tile(x, 12), np.repeat(y, 7), f.ravel()]
    np.savetxt("f.csv", np.random.default_rng(0).permutation(rows), delimiter=",", header="x,y,f")
    command = "eval", "run", "--grid", "5", "--out", "u.csv", "--input", "f.csv"
    assert bump(*command).status == 0
    got = read_csv("u.csv")
    np.testing.assert_allclose(got.u, operator.given((y, x), f)(got.x, got.y), atol=1e-9)
    assert bump("distill", "run", "--bumps", "2", "--input", "f.csv", "--out", "few").status in (0, 1)
    assert Path("few/metrics.json").exists()
    np.savetxt("f.csv", rows[1:], delimiter=",", header="x,y,f")
    assert "each point of a grid in y, x" in bump(*command).err
    for lines, values in ((x, f), ((y, x), f.T), ((y, x), np.nan * f), ((y / 2, x), f)):
        with pytest.raises(InputError):
            operator.given(lines, values)


def test_solutions_are_kept_for_a_resumed_run(train, bump, monkeypatch):
    saved(PAIR, "pair.yaml")
    train("problem=pair.yaml", *TAUGHT, "method.functions=6", "trainer.steps=5", "model.grid=[8]")
    monkeypatch.setattr("bumpcli.networks.methods.deeponet.learning.Learning.solve_more", None)
    bump("resume", "run", "trainer.steps=9", "trainer.tolerance=1e-7")
    assert bumpcli.load("run").metrics["steps"] == 9


def test_inputs_that_cannot_be_solved_are_named_and_never_learnt_from(train, monkeypatch):
    def failing(self, readings):
        found = solve(self, readings)
        return found._replace(values=np.nan * found.values, error=np.nan) if readings[0] < least else found

    solve, least = References.one, 0.0
    monkeypatch.setattr(References, "one", failing)
    saved(PAIR, "pair.yaml")
    options = "method.functions=12", "method.test_functions=10", "trainer.steps=20", "trainer.tolerance=0.9"
    metrics = train("problem=pair.yaml", *TAUGHT[:2], *options)
    assert metrics["error_estimate"] < 0.9
    assert metrics["verdict"] == "doubtful"
    assert "could not solve" in metrics["advice"][0]
    least = np.inf
    with pytest.raises(RunError, match="solved none"):
        bumpcli.solve("pair.yaml", method={"name": "deeponet", "supervised": True}, save=False)


def test_what_the_equations_cannot_teach_names_the_way_that_works(train):
    saved(PAIR, "pair.yaml")
    with pytest.raises(InputError, match=r"several unknowns.*method.supervised=true"):
        job_of("problem=pair.yaml", "method=deeponet")
    saved("domain: {x: [0, 1]}\ninputs: {f: {of: x, length: 0.3}}\nequations: [u = cos(4*f)]", "wavy.yaml")
    metrics = train("problem=wavy.yaml", "method=deeponet", "trainer.steps=10", "method.test_functions=2")
    assert any("method.supervised=true" in line for line in metrics["advice"])


@pytest.mark.long
def test_solution_data_can_join_the_papers_loss(train):
    few = "method.functions=8", "method.test_functions=1", "trainer.steps=5", "model.grid=[3,3]"
    plain = train(*SMALL_OPERATOR[:3], *few, "experiment=literal", folder="plain")["mse"]
    assert plain != train(*SMALL_OPERATOR[:3], *few, "experiment=literal", "method.supervised=true")["mse"]
