"""What makes the paper's comparisons fair: its own recipes, and the baselines' advantages."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import job_of, read_csv

from bumpcli.geometry.boxes import Box
from bumpcli.networks.models.charts import Chart, transport_axes
from bumpcli.networks.models.mlp import Mlp
from bumpcli.networks.models.solutions import Piece

pytestmark = pytest.mark.long


def started(*overrides):
    task = job_of(*overrides).task
    return task.plan.start(task)


def test_a_turned_chart_follows_the_chain_rule():
    rng, box = np.random.default_rng(0), Box(np.array([1.0, 0]), np.array([4.0, 2]))
    chart = Chart(box, ["linear"] * 2, np.ones(1), np.full(1, 3.0), turn=transport_axes([5, -1]))
    piece, x, h = Piece(chart, Mlp.glorot([2, 6, 1], rng)), box.at(rng.random((2, 7))), 1e-5
    np.testing.assert_allclose(chart.coordinates(chart.inputs(x)), x)
    for axes in [(0,), (1,), (0, 1)]:
        step = h * np.eye(2)[:, axes[-1:]]
        ahead, behind = (piece.jet(x + sign * step, ((0, axes[:-1]),)) for sign in (1, -1))
        np.testing.assert_allclose(piece.jet(x, ((0, axes),)), (ahead - behind) / (2 * h), atol=1e-8)


@pytest.mark.parametrize("model", ["model=bump", "model=spinn", "model=mlp model.layers=[40,40]"])
def test_every_model_starts_constant_along_the_transport(model):
    piece = started("problem=advection_walls", "optimizer=adam", *model.split()).window.piece
    x = piece.chart.box.at(np.random.default_rng(0).random((2, 50)))
    u_x, u_t = piece.jet(x, ((0, (0,)), (0, (1,))))
    assert np.abs(u_t + 30 * u_x).max() < 1e-3 * np.abs(u_t).max()


def test_turned_nodes_can_be_summed_from_their_table(train):
    metrics = train("problem=advection_walls", "model=spinn", "optimizer=adam", "trainer.steps=0")
    nodes, (x, t) = read_csv("run/bumps.csv"), (2.0, 0.3)
    across = nodes["across_x"] * (x - nodes["centre_x"]) + nodes["across_t"] * (t - nodes["centre_t"])
    total = nodes["offset"][0] + nodes["height"] @ np.exp(-((across / nodes["width_across"]) ** 2) / 2)
    assert metrics["n_parameters"] == 481
    assert total == pytest.approx(np.sin(x - 30 * t), abs=0.02)


@pytest.mark.parametrize(
    "model", ["model.grid=[3,2]", "model=spinn model.grid=[2,2]", "model=mlp model.layers=[7,5]"]
)
def test_the_literal_deeponet_follows_the_gradient_in_trunk_and_branch_at_once(model):
    small = "method.functions=20", "method.branch=[6]", "trainer.precision=64", "problem.constants.k=1"
    plan = started("problem=rd", "method=deeponet", "experiment=literal", *small, *model.split())
    plan.advance()
    objective, rng = plan.joint_objective, np.random.default_rng(0)
    start, gradient = objective.vector(), objective.gradient()[1]
    in_trunk = np.arange(len(start)) < plan.net.trunk.weights.size
    for part in (in_trunk, ~in_trunk):
        step, losses = 1e-6 * part * rng.normal(size=len(start)), []
        for sign in (1, -1):
            objective.assign(start + sign * step)
            losses.append(objective.gradient()[0])
        assert gradient @ step == pytest.approx((losses[0] - losses[1]) / 2, rel=1e-5, abs=0)


def test_the_literal_deeponets_loss_is_that_of_its_solution():
    small = (
        "method.functions=1",
        "method.batch=1",
        "model.grid=[3,2]",
        "points.interior=50",
        "points.boundary=9",
    )
    plan = started("problem=rd", "method=deeponet", "experiment=literal", *small)
    problem, solution, total = plan.task.problem.given(plan.readings[0]), plan.solution(), 0
    for term in plan.joint_objective.terms:
        jet = solution.jet(problem, term.x, term.relation.slots)
        total += np.sum(replace(term, problem=problem).rows(jet, np.zeros(0))[0] ** 2)
    assert plan.joint_objective.gradient()[0] == pytest.approx(total, rel=1e-4)


def test_the_literal_ednn_starts_as_printed_and_follows_the_decay():
    plan = started("problem=heat2d", "method=ednn", "experiment=literal", "trainer.steps=1500")
    model = plan.piece.model
    assert (model.heights == 1).all()
    np.testing.assert_allclose(model.sharpness, 3.5)
    np.testing.assert_allclose(model.sides * model.cells, 2 * np.pi / 6)
    while plan.advance() is None:
        pass
    peak = plan.solution().jet(plan.task.problem, np.array([[np.pi / 2], [np.pi / 2], [1]]), ((0, ()),))
    assert plan.steps == 1500
    assert peak[0, 0] == pytest.approx(np.exp(-2), rel=0.1)


def test_an_evolving_mlp_fits_a_wave_without_huge_heights():
    plan = started("problem=heat2d", "method=ednn", "model=mlp", "points.interior=400")
    for _ in range(8):
        plan.advance()
    assert plan.fresh_loss < 1e-6
    assert np.linalg.norm(plan.piece.model.height_values()) < 500
