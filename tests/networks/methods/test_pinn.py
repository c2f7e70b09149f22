"""One network: the paper's problems, self-adaptive weights, pruning and regression."""

from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, read_csv, saved

from bumpcli.networks.methods.sapinn import SapinnPlan

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("overrides", "bound"),
    [
        ("problem=poisson trainer.steps=70", 1e-4),
        ("problem=advection", 1e-5),
        ("problem=heat trainer.steps=4", 1e-3),
        ("problem=poisson optimizer=adam trainer.steps=1500 optimizer.decay_steps=40", 3e-2),
        ("problem=poisson optimizer=lbfgs trainer.steps=400", 3e-2),
        ("problem=poisson model=spinn trainer.steps=15", 1e-2),
        ("problem=heat model=spinn model.grid=[18,10] trainer.steps=8", 3e-4),
        ("problem=poisson model=mlp model.layers=[14,14] trainer.steps=60", 1e-2),
    ],
)
def test_the_papers_problems_are_solved_and_the_error_is_known(train, overrides, bound):
    metrics = train(*overrides.split())
    assert metrics["rel_l1"] < bound
    assert 0.1 < metrics["error_estimate"] / metrics["rel_l2"] < 10


def test_a_seed_fixes_the_result(train):
    short = "problem=poisson", "optimizer=adam", "trainer.steps=30"
    a, b, c = (train(*short, f"seed={seed}", folder=f"run{k}")["rel_l2"] for k, seed in enumerate((1, 1, 2)))
    assert a == b != c


def test_the_exact_solution_does_not_steer_training(train, rod):
    train(rod, folder="right")
    train(rod, "problem.exact=x", folder="wrong")
    assert Path("right/bumps.csv").read_text() == Path("wrong/bumps.csv").read_text()


def test_self_adaptive_weights_rise_from_one():
    plan = SapinnPlan.start(job_of("problem=poisson", "method=sapinn", "points.interior=100").task)
    assert set(plan.window.point_weights) == {1}
    for _ in range(20):
        plan.advance()
    objective = plan.window.objective
    assert plan.window.point_weights.min() > 1
    assert objective.loss() == pytest.approx(np.sum((plan.window.point_weights * objective.last) ** 2))


def test_the_papers_pruning_schedule_ends_at_1470_parameters(train):
    brief = "prune.every=2", "trainer.steps=12"
    train("problem=helmholtz", "optimizer=adam", "prune=on", "model.grid=[20,20]", *brief)
    assert (read_csv("run/history.csv")["n_parameters"].unique() / 7).tolist() == [400, 340, 289, 246, 210]


@pytest.mark.parametrize("optimizer", ["adam", "lbfgs", "gauss_newton"])
def test_pruning_by_threshold_shrinks_spinn(train, rod, optimizer):
    overrides = "prune=on", "prune.fraction=0", "prune.threshold=1e9", "prune.every=1", "trainer.steps=2"
    assert train(rod, "model=spinn", f"optimizer={optimizer}", *overrides)["n_parameters"] <= 4


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ("", "tolerance"),
        ("trainer.steps=2 trainer.tolerance=0", "steps"),
        ("trainer.max_seconds=0", "max_seconds"),
        ("model.grid=[1] grow=off", "stagnation"),
        ("model.grid=[8] grow=off points.interior=1 trainer.patience=3 trainer.tolerance=0", "overfit"),
    ],
)
def test_the_reason_for_stopping_is_recorded(train, rod, overrides, reason):
    assert train(rod, *overrides.split())["stop_reason"] == reason


def test_fit_regresses_on_a_formula_and_on_a_table(train):
    problem = saved("domain: {x: [0, 3]}\nequations: [u = sin(x^2)]\nexact: sin(x^2)")
    assert train(problem, "method=fit")["rel_l2"] < 1e-6
    x = np.random.default_rng(0).uniform(0, 3, 300)
    np.savetxt("data.csv", np.c_[x, np.sin(x**2)], delimiter=",", header="x,u")
    problem = saved("domain: {x: [0, 3]}\ndata: data.csv\nexact: sin(x^2)")
    assert train(problem, "method=fit", "trainer.steps=40", folder="table")["rel_l2"] < 1e-3
