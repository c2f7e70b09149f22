"""One network that adapts its stages, its points and its units."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, read_csv, saved

from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.methods.pinn import growth
from bumpcli.networks.methods.pinn.plan import PinnPlan
from bumpcli.networks.models import layouts
from bumpcli.networks.models.bump import Bumps

SHOCK = """\
domain: {x: [-1, 1], t: [0, 1]}
constants: {nu: 0.02}
equations: [u_t + u*u_x = nu*u_xx]
conditions:
  - u = 0.5 - tanh((x + 0.3)/(2*nu)) at t = 0
  - u = 0.5 - tanh((x + 0.3 - t/2)/(2*nu)) on boundary
exact: 0.5 - tanh((x + 0.3 - t/2)/(2*nu))
"""
LOGISTIC = """\
domain: {x: [-1, 1], t: [0, 1]}
equations: [u_t = 5*(u - u^3)]
conditions: [u = sin(3*x) at t = 0]
exact: sin(3*x)/sqrt(sin(3*x)^2 + cos(3*x)^2*exp(-10*t))
"""
LAYER = """\
domain: {x: [0, 1]}
equations: [u_xx/300^2 = u - 1]
conditions: [u = 0 on boundary]
exact: 1 - exp(-300*x) - exp(-300*(1 - x))
"""


def plan_of(*overrides):
    return PinnPlan.start(job_of(*overrides, "grow=off").task)


@pytest.mark.parametrize("model", ["bump", "spinn"])
def test_added_units_resolve_a_layer_that_a_fixed_network_misses(train, model):
    both = saved(LAYER), "grow=off", f"model={model}", "model.grid=[12]", "trainer.steps=40"
    grown = train(*both, "adapt.units=true", "adapt.max_parameters=200")
    assert grown["rel_l2"] < 1e-4 and 0.3 < grown["error_estimate"] / grown["rel_l2"] < 3
    assert 50 < read_csv("run/history.csv")["n_parameters"].max() <= 200
    train(*both, folder="fixed")
    assert read_csv("fixed/history.csv")["n_parameters"].nunique() == 1


@pytest.mark.parametrize(("text", "model"), [(SHOCK, "mlp"), (LOGISTIC, "bump")], ids=["shock", "reaction"])
@pytest.mark.long
def test_a_front_ends_in_its_place(train, text, model):
    metrics = train(saved(text), "grow=off", f"model={model}", "trainer.tolerance=3e-3", "trainer.steps=110")
    assert metrics["rel_l2"] < 1e-2 and "form" not in metrics


def test_the_stages_end_at_the_problem_itself_with_weights_that_follow_the_growth():
    viscous = plan_of("problem=burgers").window.stage
    fading = plan_of(saved(LOGISTIC)).window.stage
    assert viscous.viscosity > 2 and fading.growth == pytest.approx(5, rel=0.02)
    for stage in viscous, fading:
        assert not stage.last
        for _ in range(20):
            stage = stage.next()
        assert stage.last and (stage.viscosity, stage.fading) == (1, stage.growth)


def test_a_solution_may_far_outgrow_its_start(train):
    problem = saved("domain: {t: [0, 10]}\nequations: [u_t = u]\nconditions: [u = 1 at t = 0]\nexact: exp(t)")
    assert train(problem, "grow=off", "trainer.steps=60")["rel_l2"] < 1e-5


def test_a_run_that_stops_in_an_early_stage_says_so(train):
    metrics = train(saved(LOGISTIC), "grow=off", "trainer.steps=1", "trainer.tolerance=1e-3")
    assert metrics["verdict"] != "converged" and "early stage" in Path("run/metrics.json").read_text()


def test_resuming_across_rounds_is_exact(train, bump):
    both = saved(LOGISTIC), "grow=off", "trainer.tolerance=0"
    train(*both, "trainer.steps=24", folder="whole")
    train(*both, "trainer.steps=11", folder="cut")
    assert bump("resume", "cut", "trainer.steps=24").status == 0
    assert Path("cut/bumps.csv").read_text() == Path("whole/bumps.csv").read_text()
    assert read_csv("cut/history.csv")["n_parameters"].nunique() > 1


def test_the_result_is_in_the_papers_own_form():
    plan = plan_of(saved(LOGISTIC))
    assert plan.window.piece.model.by_peak and not plan.solution().parts[0].model.by_peak


def test_heights_by_peak_are_the_same_function():
    rng = np.random.default_rng(0)
    bumps = Bumps.bells(rng.uniform(-1, 1, (5, 2)), rng.uniform(0.2, 0.6, (5, 2)), 1, layouts.DEEP, 0.3)
    bumps, x = bumps.with_heights(rng.normal(size=(5, 1))), rng.uniform(-1, 1, (2, 50))
    peaked, slots = bumps.measured_by_peak(), ((0, ()), (0, (0, 1)))
    np.testing.assert_allclose(peaked.jet(x, slots), bumps.jet(x, slots), rtol=1e-7, atol=1e-13)
    np.testing.assert_allclose(peaked.features(peaked.centres).diagonal(), 1, rtol=1e-8)
    np.testing.assert_allclose(peaked.measured_by_peak(False).weights, bumps.weights)


def test_elimination_finds_the_bumps_that_a_function_is_made_of():
    window = plan_of(saved("domain: {x: [0, 1]}\nequations: [u = x]"), "method=fit").window
    chart = replace(window.piece.chart, offset=np.zeros(1), scale=np.ones(1))
    pool = Bumps.bells(np.linspace(-1, 1, 12)[:, None], np.full((12, 1), 0.15), 1, layouts.DEEP)
    pool, (term,) = pool.measured_by_peak(), window.objective.terms
    wanted = pool.features(chart.inputs(term.x).T)[:, [2, 3, 9]] @ [1, -1, 0.01]
    term = replace(term, target=wanted - term.x[0])
    assert growth.most_useful(LeastSquares([term], chart, pool, np.zeros(0)), 3, 1e-9).tolist() == [2, 3, 9]


@pytest.mark.parametrize(
    ("overrides", "switches"),
    [
        ("problem=burgers", (True, True, True)),
        ("problem=burgers model=mlp", (True, True, False)),
        ("problem=burgers model.grid=[5,5]", (True, True, False)),
        ("problem=burgers points.interior=500", (True, False, False)),
        ("problem=burgers optimizer=adam", (False, False, False)),
        ("problem=burgers recipe.search=false", (False, False, False)),
        ("problem=heat", (False, False, False)),
    ],
)
def test_what_the_user_or_the_paper_has_fixed_stays(overrides, switches):
    adapt = job_of(*overrides.split()).task.adapt
    assert (adapt.stages, adapt.points, adapt.units) == switches


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("adapt.units=true model=mlp", "model=mlp has none"),
        ("adapt.stages=true optimizer=adam", "optimizer=gauss_newton"),
        ("adapt.points=true sampler=residual", "both choose the points"),
    ],
)
def test_an_adaptation_that_cannot_apply_is_refused(bump, overrides, cause):
    result = bump("train", "problem=burgers", *overrides.split())
    assert result.status == 2 and cause in result.err
