"""An equation of the fourth order in a round body needs no condition on the axis."""

import numpy as np
import pytest
from helpers import problem_of, solved
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1

from bumpcli.problems import audit


def test_a_clamped_plate_bends_under_a_load_on_its_middle():
    a = 0.2
    metrics = solved(f"""
        domain: {{r: [0, 1]}}
        coordinates: cylindrical
        equations: ["laplacian(laplacian(u)) = where(r < {a}, 1, 0)"]
        conditions: [u = 0 at r = 1, u_r = 0 at r = 1]
        quantities: {{w: maximum(u)}}""").metrics
    centre = a**2 / 16 * (1 - 0.75 * a**2 + a**2 * np.log(a))
    assert metrics["verdict"] == "converged"
    assert abs(metrics["quantities"]["w"] - centre) < metrics["quantity_errors"]["w"]


def test_a_clamped_plate_has_the_tones_of_its_bessel_functions():
    metrics = solved("""
        domain: {r: [0, 0.05]}
        coordinates: cylindrical
        eigenvalue: {name: om, count: 2, near: 100000}
        equations: [19*laplacian(laplacian(u)) = 7.8*om^2*u]
        conditions: [u = 0 at r = 0.05, u_r = 0 at r = 0.05]""").metrics
    roots = [brentq(lambda k: j0(k) * i1(k) + i0(k) * j1(k), 3 * n, 3 * n + 1, xtol=1e-14) for n in (3, 4)]
    tones = np.square(roots) / 0.05**2 * np.sqrt(19 / 7.8)
    assert metrics["verdict"] == "converged"
    assert metrics["eigenvalues"] == pytest.approx(tones, rel=1e-6)


def test_the_slope_on_the_axis_does_not_stand_for_a_missing_condition():
    problem = problem_of(
        "domain: {r: [0, 1]}\ncoordinates: cylindrical\n"
        "equations: [laplacian(laplacian(u)) = 1]\nconditions: [u = 0 at r = 1]"
    )
    assert audit.missing_conditions(problem)
