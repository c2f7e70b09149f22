"""Samplers, weightings, the weights of single relations, and the history's columns."""

from pathlib import Path

import numpy as np
import parts
import pytest
from helpers import job_of, read_csv, saved

import bumpcli
from bumpcli.networks.collocation.weightings import Terms
from bumpcli.training.trainer import Trainer

SPIKE = "domain: {x: [0, 1]}\nequations: [u = exp(-((x - 0.7)/0.01)^2)]"


def stepped(*overrides):
    plan = Trainer.start(job_of(*overrides).task).plan
    plan.advance()
    return plan.window


def test_the_residual_sampler_puts_half_of_its_points_where_the_residual_is():
    settings = "method=fit", "optimizer=adam", "recipe.solve_heights=false", "sampler=residual"
    (x,) = stepped(saved(SPIKE), *settings, "points.interior=2000").objective.terms[0].x
    assert (
        0.15 < np.mean(np.abs(x - 0.7) < 0.02) < 0.55
    )  # the pool holds only so many there; even points give 0.04
    assert np.mean(x < 0.5) > 0.2


def test_a_users_sampler_gives_the_points_and_the_fresh_ones_stay_even(rod):
    window = stepped(rod, "optimizer=adam", "sampler._target_=parts.LeftHalf")
    assert window.objective.terms[0].x.max() < 0.5 < 0.99 < window.fresh.terms[0].x.max()


def test_gradient_weighting_gives_each_term_a_gradient_of_one_norm():
    window = stepped(
        "problem=heat",
        "optimizer=adam",
        "optimizer.rate=1e-12",
        "weighting=gradient",
        "weighting.memory=0",
        "trainer.precision=64",
    )
    objective, weights, norms = window.objective, window.point_weights, []
    for span in objective.spans:
        objective.point_weights = np.zeros(objective.count)
        objective.point_weights[span] = weights[span]
        norms.append(np.linalg.norm(objective.gradient()[1] * objective.strides))
    assert len(norms) == 3 and norms == pytest.approx([norms[0]] * 3, rel=1e-5)


def test_causal_weights_fall_with_the_loss_at_earlier_times():
    settings = (
        "model=mlp",
        "model.layers=[5]",
        "optimizer=adam",
        "optimizer.rate=1e-12",
        "weighting.strictness=1",
    )
    window = stepped("problem=advection", "weighting=causal", "weighting.slices=5000", *settings)
    weights, window.objective.point_weights = window.point_weights**2, None
    terms = Terms(window.objective)
    times, squares = np.concatenate([x[:, 1] for x in terms.points]), np.concatenate(terms.residuals) ** 2
    assert weights == pytest.approx([np.exp(-squares[times < t].sum()) for t in times], rel=0.01)
    assert weights.max() == 1 and weights.min() < 0.8


def test_one_condition_can_be_weighted_and_the_history_has_each_terms_loss(train, rod):
    settings = rod, "model=mlp", "optimizer=adam", "trainer.steps=5", "recipe.solve_heights=false"
    metrics, _ = train(*settings), train(*settings, "weights.conditions=[1,9]", folder="weighted")
    plain, weighted = read_csv("run/history.csv"), read_csv("weighted/history.csv")
    terms = ["loss.equations[0]", "loss.conditions[0]", "loss.conditions[1]"]
    assert (weighted[terms] / plain[terms]).iloc[0].tolist() == pytest.approx([1, 1, 9])
    assert plain[terms].sum(axis=1).tolist() == pytest.approx(plain["loss"].tolist())
    assert plain["rel_l2"].iloc[-1] == pytest.approx(metrics["rel_l2"], rel=0.01)


@pytest.mark.parametrize("grow", ["on", "off"])
def test_the_true_error_is_in_the_history_and_never_reaches_training(train, rod, grow):
    metrics = train(rod, f"grow={grow}", "trainer.steps=3")
    Path("rod.yaml").write_text(Path("rod.yaml").read_text().replace("exact: sin(k*x)", "exact: x"))
    train(rod, f"grow={grow}", "trainer.steps=3", folder="misled")
    right, misled = read_csv("run/history.csv"), read_csv("misled/history.csv")
    assert right["loss"].equals(misled["loss"]) and misled["rel_l2"].iloc[-1] > 0.1
    assert right["rel_l2"].iloc[-1] == pytest.approx(metrics["rel_l2"], rel=0.1)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("weights.conditions=[1]", "needs 2 number(s)"),
        ("weighting=causal", "needs a problem with time"),
        ("sampler=residual grow=on", "acts on one network"),
        ("sampler=residual method=sapinn", "use method=pinn"),
        ("model.freeze=[heights]", "a list of some of"),
        ("recipe.turn=true recipe.soft_start=false", "needs recipe.soft_start=true"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(bump, rod, overrides, words):
    result = bump("train", rod, *overrides.split())
    assert result.status == 2 and words in result.err


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"sampler": parts.Constant([0.5])}, "shape"),
        ({"sampler": parts.Constant([[7.0]])}, "no point in the region"),
        ({"weighting": parts.Constant([1, 2])}, "each of 3 terms"),
        ({"weighting": parts.Constant([1, -2, 1])}, "negative"),
    ],
)
def test_a_part_that_gives_nonsense_is_named(rod, part, words):
    with pytest.raises(bumpcli.RunError, match=f"Constant.*{words}"):
        bumpcli.solve("rod.yaml", save=False, optimizer="adam", **part)
