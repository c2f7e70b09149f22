"""Optimizers, self-adaptive weights, pruning and regression."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import job_of, read_csv, saved

from bumpcli.training import linear
from bumpcli.training.adam import Adam
from bumpcli.training.lbfgs import Lbfgs
from bumpcli.training.marching import Marching

TANGLED = """\
domain: {x: [0, 2], t: [0, 9]}
unknowns: [u, v]
fit: {a: 0.7}
data: data.csv
equations: [u_t + v*u_x = a*u_xx, v_t = 3*v_xx + sin(u)]
conditions: [periodic in x, u = cos(pi*x) at t = 0, v + v^3 = 1 at t = 0]
"""


class Rosenbrock:
    strides = np.ones(2)

    def __init__(self):
        self.x = np.array([-1.2, 1.0])

    def vector(self):
        return self.x.copy()

    def assign(self, vector):
        self.x = vector

    def gradient(self):
        a, rise = self.x[0], self.x[1] - self.x[0] ** 2
        return (1 - a) ** 2 + 100 * rise**2, np.array([2 * a - 2 - 400 * a * rise, 200 * rise])


def test_adam_takes_the_steps_of_torchs_adam():
    ours, objective = Adam(0.01, decay=0.5, decay_steps=10), Rosenbrock()
    x = torch.tensor([-1.2, 1.0], dtype=torch.float64, requires_grad=True)
    theirs = torch.optim.Adam([x], 0.01)
    schedule = torch.optim.lr_scheduler.StepLR(theirs, 10, 0.5)
    for _ in range(35):
        ours.step(objective)
        theirs.zero_grad()
        ((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2).backward()
        theirs.step()
        schedule.step()
    np.testing.assert_allclose(objective.x, x.detach(), rtol=1e-10)


def test_lbfgs_finds_the_bottom_of_rosenbrocks_valley():
    optimizer, objective = Lbfgs(10), Rosenbrock()
    for _ in range(60):
        optimizer.step(objective)
    np.testing.assert_allclose(objective.x, [1, 1], atol=1e-6)


@pytest.mark.parametrize("system", [linear.NormalEquations, linear.Orthogonal])
def test_blocks_give_the_damped_least_squares_step(system):
    rng = np.random.default_rng(0)
    jacobian, residual, damping = rng.normal(size=(90, 7)), rng.normal(size=90), rng.random(7)
    built = system(((jacobian[k : k + 30].T.copy(), residual[k : k + 30]) for k in (0, 30, 60)), 7)
    want = np.linalg.lstsq(np.vstack([jacobian, np.diag(damping**0.5)]), np.r_[residual, np.zeros(7)])[0]
    np.testing.assert_allclose(linear.solve(built.factor(damping), built.slope), want, rtol=1e-10)


def test_the_gradient_and_jacobian_of_a_mapped_nonlinear_system_match_differences():
    Path("data.csv").write_text("x,t,u\n0.5,1,0.1\n1.5,2,0.2\n")
    job = job_of(saved(TANGLED), "model.grid=[3,3]", "optimizer=lbfgs", "points.interior=40")
    window = Marching.start(job.task).window
    objective, rng = window.objective, np.random.default_rng(0)
    assert "log" in window.piece.chart.kinds
    start, direction = (rng.normal(0, 0.1, len(objective.vector())) for _ in "ab")
    start += objective.vector()

    def residual(step):
        objective.assign(start + step * direction)
        return objective.residual()

    slope, here = (residual(1e-6) - residual(-1e-6)) / 2e-6, residual(0)
    jacobian = np.hstack([block for block, _ in objective.blocks()])
    np.testing.assert_allclose(direction @ jacobian, slope, atol=1e-6 * np.abs(slope).max())
    np.testing.assert_allclose(objective.gradient()[1], 2 * jacobian @ here, rtol=1e-8, atol=1e-10)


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
    plan = Marching.start(job_of("problem=poisson", "method=sapinn", "points.interior=100").task)
    assert set(plan.window.emphasis) == {1}
    for _ in range(20):
        plan.advance()
    objective = plan.window.objective
    assert plan.window.emphasis.min() > 1
    assert objective.loss() == pytest.approx(np.sum((plan.window.emphasis * objective.last) ** 2))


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
