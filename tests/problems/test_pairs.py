"""Every pair of the language's features is solved against a known answer, or refused by name."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from combined_forms import FEATURES, REFUSED, Combination, with_what_they_imply

import bumpcli
from bumpcli.problems.documents import KEYS

# Each line is one problem, and stands for all the pairs in it.
SOLVED = """
    layers, round, data, table, input, complex, system, guess
    jump, periodic, hole, round, integral condition, tensor, quantity
    time, round, moving end, integral condition, table, nonlinear, guess, quantity
    layers, jump, periodic, inner integral, table, system, guess, eigenvalue
    layers, jump, periodic, integral condition, data, input, fourth order, nonlinear
    inclusion, hole, part of a wall, data, table, tensor, guess
    layers, periodic, slit, part of a wall, input, tensor, quantity
    unbounded, inner integral, integral condition, system, fourth order, guess, quantity
    layers, jump, round, unbounded, complex, eigenvalue
    time, lump, integral condition, data, input, guess, quantity
    time, integral condition, complex, quantity
    time, lump, complex
    jump, slit, part of a wall, round, unbounded, integral condition, table
    round, inner integral, data, parameter, table, input, guess, quantity
    part of a wall, system, tensor, nonlinear
    inclusion, periodic, hole, slit, unbounded, tensor, eigenvalue
    time, layers, jump, periodic, lump, table
    mesh, integral condition, table, input, tensor, guess, quantity
    periodic, inner integral, complex, nonlinear
    layers, inclusion, jump, hole, integral condition, input, quantity
    round, table, fourth order, eigenvalue
    time, round, moving end, lump, inner integral, system
    slit, part of a wall, data, complex, tensor, guess
    layers, jump, periodic, parameter
    part of a wall, inner integral, tensor
    unbounded, parameter, nonlinear
    part of a wall, tensor, fourth order
    time, part of a wall, lump, tensor
    part of a wall, parameter, tensor
    inclusion, hole, slit, round, nonlinear
    layers, jump, periodic, mesh, part of a wall, data
    time, moving end, fourth order
    time, moving end, parameter
    complex, fourth order
    parameter, complex, system
    part of a wall, eigenvalue
    inclusion, hole, slit, system
    time, moving end, complex
    inclusion, hole, complex
    parameter, fourth order
    time, lump, nonlinear
    hole, slit, fourth order
    time, hole, slit
    hole, slit, parameter
    time, unbounded, lump
    inclusion, hole, mesh, unbounded
    time, lump, fourth order
    mesh, nonlinear
    mesh, eigenvalue
    inclusion, inner integral
    time, lump, parameter
    mesh, system
    mesh, complex
    inclusion, fourth order
    time, inclusion
    inclusion, parameter
    time, hole, slit, lump
    time, mesh
    mesh, parameter
    mesh, fourth order
    time, inclusion, lump
    mesh, lump
"""
PROBLEMS = [line.strip() for line in SOLVED.strip().splitlines()]
TOLERANCE = 1e-4
ROUGH = {"mesh, lump": {"grow": {"max_parameters": 300}}}  # at the full degree, it would take a minute


def pairs_of(features):
    return {frozenset(pair) for pair in combinations(with_what_they_imply(features), 2)}


def case_of(features):
    return Combination(features, np.random.default_rng(0), Path.cwd()).case()


def test_every_pair_is_in_one_of_the_two_lists():
    solved = set().union(*(pairs_of(line.split(", ")) for line in PROBLEMS))
    refused = {frozenset(pair) for pairs in REFUSED.values() for pair in pairs}
    assert not solved & refused
    assert sorted(map(sorted, pairs_of(FEATURES) - solved - refused)) == []


def test_every_key_that_shapes_a_problem_belongs_to_a_feature():
    used = {key for feature in FEATURES for key in case_of([feature]).document}
    assert set(KEYS) - used == {"constants", "dataset", "faces", "lengths", "reference", "solver"}


@pytest.mark.parametrize(
    ("pair", "words"), [(pair, words) for words in REFUSED for pair in sorted(REFUSED[words])]
)
def test_a_pair_that_cannot_be_solved_is_refused_by_name(pair, words):
    with pytest.raises(bumpcli.InputError, match=words):
        bumpcli.solve(case_of(pair).document, save=False)


@pytest.mark.long
@pytest.mark.parametrize("line", PROBLEMS)
def test_features_that_meet_give_the_known_answer(line):
    document, numbers = case_of(line.split(", "))
    tolerance = 100 * TOLERANCE if line in ROUGH else TOLERANCE
    metrics = bumpcli.solve(
        document, save=False, trainer={"tolerance": tolerance}, **ROUGH.get(line, {})
    ).metrics
    searched = not metrics.get("eigenvalue_search", {}).get("counted", True)  # then it says what it covered
    assert metrics["verdict"] == "converged"
    assert ["could not be counted" in line for line in metrics["advice"]] == [True] * searched
    found = metrics.get("quantities", {}) | metrics.get("fitted", {})
    found |= {str(k): value for k, value in enumerate(metrics.get("eigenvalues", []))}
    assert {name: found[name] for name in numbers} == pytest.approx(numbers, rel=tolerance)
    assert "eigenvalue" in line or metrics["rel_l2"] < 3 * tolerance
