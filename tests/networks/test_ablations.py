"""The bump's sigmoid and frozen parts, the recipe's switches, and a start from another run."""

from dataclasses import fields
from textwrap import dedent

import numpy as np
import pytest
from helpers import job_of, read_csv, saved

import bumpcli
from bumpcli.bells import SIGMOIDS, Bell
from bumpcli.networks.models import autograd
from bumpcli.networks.models.bump import PARTS, Bumps
from bumpcli.settings import Recipe
from bumpcli.training.trainer import Trainer

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("sigmoid", ["erf", "algebraic"])
def test_each_sigmoids_kernel_matches_autograd(sigmoid):
    rng, slots = np.random.default_rng(0), ((0, ()), (0, (0, 1)), (0, (1, 1, 1, 1)))
    model = Bumps.bells(rng.uniform(-1, 1, (5, 2)), np.full(2, 0.4), 1, Bell(1.5, -0.5, sigmoid))
    model.weights += rng.normal(0, 0.3, model.weights.shape)
    x, c = rng.uniform(-3, 3, (2, 200)), rng.normal(size=(3, 200))
    assert model.jet(x, slots) == pytest.approx(autograd.jet(model, x, slots), abs=1e-10)
    assert model.gradient(x, slots, c) == pytest.approx(autograd.gradient(model, x, slots, c), abs=1e-9)


@pytest.mark.parametrize("sigmoid", SIGMOIDS)
def test_a_bell_has_its_width_whatever_its_sigmoid(sigmoid):
    model, h = Bumps.bells(np.zeros((1, 2)), np.array([0.3, 0.5]), 1, Bell(4.0, -2.0, sigmoid)), 1e-4
    centre, *beside = np.log(model.features(np.array([[0, 0], [h, 0], [0, h]])))[:, 0]
    assert h / np.sqrt(2 * (centre - np.array(beside))) == pytest.approx([0.3, 0.5], rel=1e-4)


def test_a_sigmoid_is_kept_with_the_run_and_asks_for_one_network(train, rod):
    metrics = train(rod, "model.sigmoid=erf", figures=True)
    assert metrics["verdict"] == "converged" and "form" not in metrics
    assert set(read_csv("run/bumps.csv")["sigmoid"]) == {"erf"}
    assert bumpcli.load("run")(0.4) == pytest.approx(np.sin(1.2), abs=1e-6)


@pytest.mark.parametrize(
    ("part", "optimizer"),
    list(
        zip(
            PARTS,
            [
                "optimizer=gauss_newton",
                "optimizer=adam",
                "optimizer=lbfgs",
                "optimizer._target_=torch.optim.AdamW",
            ],
            strict=True,
        )
    ),
)
def test_a_frozen_part_stays_as_it_starts_and_the_rest_moves(part, optimizer):
    plan = Trainer.start(
        job_of("problem=poisson", "model.grid=[4,4]", f"model.freeze=[{part}]", optimizer).task
    ).plan
    model = plan.window.piece.model
    before = model.weights.copy()
    plan.window.step(3)
    moved = (model.weights != before).any(axis=0)
    assert np.flatnonzero(~moved).tolist() == list(range(7))[model.columns(part)]


def test_frozen_parts_do_not_evolve(train):
    heat = dedent("""
        domain: {x: [0, 1], t: [0, 0.1]}
        equations: [u_t = u_xx]
        conditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]
    """)
    settings = "method=ednn", "method.evolve=all", "model.grid=[8]", "model.freeze=[centres,sharpness]"
    metrics = train(saved(heat), *settings, "trainer.steps=5")
    assert metrics["n_evolving"] == 16 and metrics["error_estimate"] < 1e-3


PINN = "problem=heat model.grid=[4,3] points.interior=100 points.boundary=20"
EDNN = "problem=heat method=ednn model.grid=[6] trainer.steps=1"
SWITCHED = {
    "turn": "problem=advection optimizer=adam",
    "redraw": f"{PINN} optimizer=adam",
    "momentum": f"{PINN} optimizer=adam",
    "refit": f"{PINN} optimizer=adam prune=on prune.every=2",
    "fit_forcing": EDNN,
    "light_ridge": f"{EDNN} method.evolve=all",
    "staged": "problem=rd method=deeponet model.grid=[3,3] method.functions=9 points.interior=50 "
    "trainer.steps=200",
}


@pytest.mark.parametrize("switch", [field.name for field in fields(Recipe)])
def test_each_switch_of_the_recipe_changes_the_run(switch):
    def outcome(value):
        plan = Trainer.start(
            job_of(*SWITCHED.get(switch, PINN).split(), f"recipe.{switch}={value}").task
        ).plan
        for _ in range(101 if switch == "redraw" else 3):
            plan.advance()
        return list(plan.progress().values())

    on, off = outcome(True), outcome(False)
    assert np.isfinite([*on, *off]).all() and on != off


def test_the_printed_recipe_is_every_switch_turned_off():
    switches = [f"recipe.{field.name}=false" for field in fields(Recipe)]
    starts = (
        job_of("problem=heat", *own).task for own in (["experiment=literal"], ["optimizer=adam", *switches])
    )
    printed, switched = (Trainer.start(task).plan.window for task in starts)
    assert printed.descent.loss == switched.descent.loss


@pytest.mark.parametrize("model", ["model.grid=[9]", "model._target_=parts.Awkward"])
def test_init_starts_where_the_other_run_ended(train, rod, model):
    first = train(rod, model, "optimizer=adam", "trainer.steps=20", folder="first")
    second = train(rod, *[model] * ("target" in model), "init=first", "seed=5", "trainer.steps=6")
    assert read_csv("run/history.csv")["rel_l2"][0] == pytest.approx(
        read_csv("first/history.csv")["rel_l2"].iloc[-1]
    )
    assert second["optimizer"] == "gauss_newton" and second["rel_l2"] < first["rel_l2"] / 10


def test_init_picks_the_branch_on_patches(train):
    bratu = dedent("""
        domain: {x: [0, 1]}
        constants: {c: 1}
        equations: [u_xx + c*exp(u) = 0]
        conditions: [u = 0 on boundary]
    """)
    train(saved(bratu + "guess: 4*sin(pi*x)"), folder="first")
    train(saved(bratu), "problem.constants.c=1.1", "init=first")
    assert bumpcli.load("run")(0.5) > 3.5  # the lower branch has 0.16


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("model=spinn", "weights are those of model=mlp"),
        ("problem=poisson model=mlp", "it solved for u of x"),
        ("init=nothing", "not a run folder"),
    ],
)
def test_init_from_a_run_that_does_not_fit_is_refused(bump, train, rod, overrides, words):
    train(rod, "model=mlp", "trainer.steps=0")
    result = bump("train", rod, "init=run", *overrides.split())
    assert result.status == 2 and words in result.err
