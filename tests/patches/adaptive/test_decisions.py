"""The loop's decisions, which are functions of measurements and need no solve."""

import numpy as np
import pytest

from bumpcli.patches import marking
from bumpcli.patches.adaptive import steps
from bumpcli.patches.adaptive.continuation import Continuation
from bumpcli.patches.adaptive.pace import Pace
from bumpcli.patches.estimates.enrichment import remaining


def test_only_the_worst_patches_are_cut_and_only_along_the_axes_that_need_it():
    scores = np.array([1.0, 0.5, 0.01])
    assert marking.worst(scores, enough=1e-3).tolist() == [1, 0.5, 0]
    assert marking.worst(scores, enough=0.7).tolist() == [1, 0, 0]
    assert marking.along(np.array([[1.0, 0.01], [1, 1]]), np.array([1, 0.5])).tolist() == [[1, 0], [0.5, 0.5]]


@pytest.mark.parametrize("seed", range(5))
def test_the_patches_that_are_left_uncut_stay_within_the_goal(seed):
    scores = np.random.default_rng(seed).lognormal(size=200)
    goal = np.linalg.norm(scores) / 3
    left = np.sort(scores)[: 1 + np.sum(scores <= marking.negligible(scores, goal))]
    assert np.sum(left[:-1] ** 2) < goal**2 / 2 <= np.sum(left**2)


def test_a_tree_that_does_not_fit_keeps_its_most_urgent_cuts():
    cuts = np.array([[0.2, 0.2], [1, 0], [0, 0], [0.5, 0.5], [0.1, 0]])
    assert marking.fewer(cuts).tolist() == [[0, 0], [1, 0], [0, 0], [0.5, 0.5], [0, 0]]
    assert not marking.fewer(marking.fewer(marking.fewer(cuts))).any()


@pytest.mark.parametrize("order", [3, 6.5, 13])
def test_the_controller_settles_on_slabs_whose_error_is_just_within_the_tolerance(order):
    length = 1e-6
    for _ in range(30):
        length *= steps.step_factor((length / 0.37) ** order, order)
    assert length == pytest.approx(steps.SAFETY * 0.37)


def test_a_slab_does_not_grow_just_after_a_rejection_and_leaves_no_sliver():
    assert steps.step_factor(1e-9, 5, rejected=True) == 1
    assert (steps.slab_end(0, 0.95, 1), steps.slab_end(0, 0.5, 1)) == (1, 0.5)
    assert [steps.repeatable(f, accepted=f > 0.7) for f in (0.15, 0.69, 0.9, 1.5, 4)] == [1 / 8, 0.5, 1, 1, 4]


def test_continuation_retreats_until_it_succeeds_and_then_finds_a_fold():
    """Solves succeed only above a viscosity of 7."""
    stage = Continuation()
    while not stage.abandoned:
        stage = stage.after_success("a state") if stage.viscosity > 7 else stage.after_failure()
    assert stage.last_viscosity == pytest.approx(7, rel=0.05)
    assert "may have no solution" in stage.notes[0]


def test_the_rest_of_a_geometric_series_is_extrapolated():
    assert remaining([1, 0.8, 0.64]) == pytest.approx(sum(0.8**k for k in range(3, 200)))
    assert remaining([0.3], rate=0.5) == pytest.approx(0.3)
    assert remaining([0.3]) == np.inf


def test_a_stricter_march_is_eased_only_after_two_slow_stints_even_if_it_stands_still():
    pace = Pace(1e-8, 1e-3, [0.0], [0.0], earlier=[[0, 1], [0, 5]])
    goals = [pace.goal_at(0.0, 1.0, now, 80, 1e-8, power=6.5) for now in (6, 12)]
    assert goals == pytest.approx([1e-8, 1e-8 * 2**6.5], rel=1e-9, abs=0)
