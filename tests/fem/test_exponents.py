"""Corners that converge more slowly than a crack: their exponents, and the bars beside them."""

import numpy as np
import pytest
from helpers import holds

import bumpcli
from bumpcli.fem.exponents import least_exponent
from bumpcli.fem.session import Session
from bumpcli.jobs.mapping import job_for

pytestmark = pytest.mark.slow


def notched(*conditions, solid=False, **more):
    """A square with a notch of 45°. Held on one side of that, it may have the solution r^(2/7) sin(2θ/7)."""
    return {
        "domain": {"x": [-1, 1], "y": [-1, 1]} | ({"z": [0, 1]} if solid else {}),
        "shapes": {"notch": {"polygon": [[0, 0], [3, -3], [3, 0]], "axes": ["x", "y"]}},
        "region": "box - notch",
        "define": {"g": "(x^2 + y^2)^(1/7)*sin(2/7*(atan2(-y - x/5, y/5 - x) + pi - atan(1/5)))"},
        "equations": ["Δu = 0"],
        "conditions": list(conditions),
    } | more


def chequerboard(*conditions, solid=False, **more):
    """Two opposite quarters conduct 16 times as well."""
    return {
        "domain": {"x": [-1, 1], "y": [-1, 1]} | ({"z": [0, 1]} if solid else {}),
        "define": {"k": "where((x > 0 and y > 0) or (x < 0 and y < 0), 16, 1)", "g": "x"},
        "equations": ["div(k*grad(u)) = 0"],
        "conditions": list(conditions),
    } | more


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(
    ("shape", "free", "contrast", "exponent"),
    [
        (notched, "on notch, y < -1e-9", 1, 2 / 7),
        (notched, "at x = -1", 1, 1),
        (chequerboard, "at x = -1", 16, 4 / np.pi * np.arctan(1 / 4)),
        (chequerboard, "at y = 1, x > 0", 16, 2 / np.pi * np.arctan(1 / 4)),
    ],
)
def test_the_exponents_of_corners_are_those_of_the_closed_forms(shape, free, contrast, exponent, solid):
    ends = ["u_n = 0 at z = 0", "u_n = 0 at z = 1"] * solid
    problem = shape(f"u_n = 0 {free}", *ends, "u = g on rest", solid=solid)
    session = Session(job_for(problem, ["model=fem"])[0].task.problem)
    grid = session.grid(2)
    session.close()
    x, y, *_ = grid.points[:, grid.corners].mean(axis=2)
    found = least_exponent(session.writer, grid, [np.where(x * y > 0, contrast, 1)])
    assert min(found, 0.5) == pytest.approx(min(exponent, 0.5), rel=0.05)


def test_the_conductance_of_a_chequerboard_is_within_its_bar_of_kellers_root():
    walls, asked = ("u = 0 at x = -1", "u = 1 at x = 1", "u_n = 0 on rest"), "integral(k*u_n) at x = 1"
    problem = chequerboard(*walls, quantities={"flow": asked})
    holds(bumpcli.solve(problem, model="fem", trainer={"tolerance": 1e-3}, save=False), flow=4)


def test_bars_hold_beside_a_corner_that_is_worse_than_a_crack():
    asked = {"probe": "u at x = -0.4, y = 0.3"}
    problem = notched("u_n = 0 on notch, y < -1e-9", "u = g on rest", quantities=asked)
    solution = bumpcli.solve(problem, model="fem", trainer={"tolerance": 1e-3}, save=False)
    holds(solution, probe=0.5 ** (2 / 7) * np.sin(2 / 7 * np.arctan2(0.3, -0.4)))
