"""What the ladder and the test of advection compare. Nothing here is trained to its end."""

from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pytest

from bumpcli.settings import RESTS_ON
from bumpcli.studies import advection, ladder, table1
from bumpcli.training.trainer import Trainer


def in_effect(overrides):
    """The settings of a run, with the open switches and the rate filled in."""
    task = ladder.task_of(overrides)
    switches = {f"recipe.{name}": value for name, value in asdict(task.recipe).items()}
    return switches | ladder.tuned(task)


def differences(first, second):
    return [key for key in first if first[key] != second[key]]


def history(overrides):
    trainer = Trainer.start(ladder.task_of([*overrides, "trainer.steps=3"]))
    trainer.run(lambda _: None, lambda _: None, lambda: False)
    return trainer.history["loss"]


def test_each_rung_changes_the_one_setting_that_it_is_named_for():
    rungs = {key: in_effect(overrides) for key, overrides in ladder.rungs("advection").items()}
    for below, above in pairwise(rungs):
        assert differences(rungs[below], rungs[above]) == [above]


@pytest.mark.parametrize("problem", ["advection", "heat", "helmholtz", "poisson"])
def test_the_ladder_starts_as_printed_and_ends_by_training_as_table_1_does(problem):
    first, *_, last = ladder.rungs(problem).values()
    ours = table1.overrides(problem, "Bump-PINN")
    assert first == [*ours, "experiment=literal"]
    np.testing.assert_array_equal(history(last), history(ours))
    assert ladder.task_of(last).redraw_every == ladder.task_of(ours).redraw_every


def test_the_fewest_changes_count_each_switch_that_another_turns_on():
    for changed in ladder.FEWEST.values():
        for switch, needed in RESTS_ON:
            assert f"recipe.{switch}=true" not in changed or f"recipe.{needed}=true" in changed


@pytest.mark.parametrize("start", advection.STARTS)
def test_advection_compares_runs_that_differ_in_their_weights_alone(start):
    plain, adaptive = (advection.overrides(start, method) for method in ("Bump-PINN", "Bump-SAPINN"))
    assert in_effect(plain) == in_effect(adaptive)
    assert in_effect(plain)["recipe.turn"] == (start == "turned")
    assert ladder.task_of(plain).settings.points == ladder.task_of(adaptive).settings.points
    assert ladder.task_of(plain).steps == ladder.task_of(adaptive).steps
