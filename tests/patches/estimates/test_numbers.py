"""Each number is within its error bar, or has none."""

import numpy as np
import pytest
from helpers import solved
from scipy.special import ellipe

import bumpcli

SQUARE = "domain: {x: [0, 1], y: [0, 1]}\n"
LINEAR = "equations: [Δu = 0]\nconditions: [u = x on boundary]\n"
QUANTITIES = {
    "a side on the domain's": (
        "shapes: {p: {polygon: [[0, 0], [1, 0], [1, 1], [0, 0.5]]}}\nregion: p",
        "integral(u_n) at x = 1",
        1,
    ),
    "an oval wall": (
        "shapes: {oval: {center: [0.5, 0.5], radii: [0.4, 0.05]}}\nregion: box - oval",
        "integral(1) on oval",
        1.6 * ellipe(1 - 1 / 64),
    ),
    "one of two holes that overlap": (
        "shapes: {a: {center: [0.4, 0.5], radius: 0.2}, b: {center: [0.6, 0.5], radius: 0.2}}\nregion: "
        "box - a - b",
        "integral(1) on a",
        0.8 * np.pi / 3,
    ),
    "a thin notch": (
        "shapes: {notch: {polygon: [[0.5, 0], [0.5001, 0], [0.5, 0.6]]}}\nregion: box - notch",
        "integral(1) on notch",
        0.6 + np.hypot(0.6, 1e-4),
    ),
    "a jump along a curve": ("", "integral(where(u^2 + y^2 < 0.5, 1, 0))", np.pi / 8),
    "a narrow peak": ("", "integral(u*exp(-((x - 0.3)^2 + (y - 0.7)^2)/1e-6))", 0.3e-6 * np.pi),
    "a singularity": ("", "integral(u/sqrt(y))", 1),
}
CHEQUERBOARD = """
    domain: {x: [-1, 1], y: [-1, 1]}
    constants: {s: 0.25, R: 1/tan(s*pi/4)^2}
    define:
      k: where((x > 0 and y > 0) or (x < 0 and y < 0), R, 1)
      a: atan2(abs(y), abs(x)) - pi/4
      g: (x^2 + y^2)^(s/2)*where(x*y > 0, sign(x)*cos(s*a)/cos(s*pi/4), -sign(x)*sin(s*a)/sin(s*pi/4))
    equations: [div(k*grad(u)) = 0]
    conditions: [u = g on boundary]
    exact: g"""
SPRING = """
    domain: {t: [0, 6]}
    fit: {c: 1, k: 3}
    data: data.csv
    equations: [u_tt + c*u_t + k*u = 0]"""


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_quantity_is_within_its_bar_and_its_bar_within_the_tolerance(name):
    shapes, formula, true = QUANTITIES[name]
    metrics = solved(f"{SQUARE}{LINEAR}{shapes}\nquantities:\n  q: {formula}").metrics
    assert abs(metrics["quantities"]["q"] - true) <= metrics["quantity_errors"]["q"] < 2e-6 * true


def test_the_estimate_allows_for_slow_convergence_at_a_strong_singularity():
    metrics = solved(CHEQUERBOARD, trainer={"tolerance": 1e-2}).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["error_estimate"] == pytest.approx(metrics["rel_l2"], rel=0.6)


def test_a_slope_that_is_infinite_has_no_error_bar():
    text = "equations: [Δu = 0]\nconditions: ['u = 0 at y = 0, x < 0.5', u = 1 at y = 1, u_n = 0 on rest]\n"
    quantities = "quantities: {peak: maximum(u_x^2 + u_y^2), heat: integral(u_y) at y = 1}"
    metrics = solved(SQUARE + text + quantities, trainer={"steps": 8}).metrics
    assert metrics["quantity_errors"]["peak"] is None
    assert metrics["quantity_errors"]["heat"] < 0.1 * metrics["quantities"]["heat"]
    assert "peak does not settle" in " ".join(metrics["advice"])


def test_a_failed_run_gives_no_error_bars():
    text = "equations: [Δu = -3700*sin(50*x)*sin(35*y)]\nconditions: [u = 0 on boundary]\n"
    metrics = solved(SQUARE + text + "quantities: {q: mean(u^2)}", trainer={"steps": 1}).metrics
    assert (metrics["verdict"], metrics["quantity_errors"]) == ("failed", {"q": None})


@pytest.mark.parametrize("rows", [50_000, pytest.param(1_000_000, marks=pytest.mark.long)])
@pytest.mark.long
def test_many_noisy_rows_give_the_constants_within_three_deviations(rows):
    rng = np.random.default_rng(rows)
    t = 6 * rng.random(rows)
    table = np.c_[t, np.exp(-0.2 * t) * np.cos(2 * t) + 0.02 * rng.normal(size=rows)]
    np.savetxt("data.csv", table, "%.9g", ",", header="t,u")
    metrics = solved(SPRING).metrics
    for name, true in {"c": 0.4, "k": 4.04}.items():
        assert abs(metrics["fitted"][name] - true) < 3 * metrics["fitted_std"][name] < 1 / np.sqrt(rows)


def test_a_guess_is_never_reported_as_a_fit():
    np.savetxt("data.csv", np.c_[np.arange(6), np.cos(np.arange(6))], delimiter=",", header="t,u")
    assert solved(SPRING, trainer={"steps": 0}).metrics["fitted"] == {"c": None, "k": None}


def test_a_solution_that_is_zero_everywhere_draws_a_doubt():
    metrics = solved(
        "domain: {x: [0, 9]}\nequations: [u_xx + u - u^3 = 0]\nconditions: [u = 0 on boundary]"
    ).metrics
    assert (metrics["verdict"], "zero everywhere" in metrics["advice"][0]) == ("doubtful", True)


def test_an_eigenvalue_in_a_wall_alone_has_as_many_values_as_the_wall_has_points():
    metrics = solved("""
        domain: {x: [-1, 1]}
        eigenvalue: {name: s, count: 2}
        equations: [u_xx = u]
        conditions: [u_n = s*u on boundary]""").metrics
    assert metrics["eigenvalues"] == pytest.approx([np.tanh(1), 1 / np.tanh(1)], rel=1e-7)


def test_wall_values_beside_materials_are_read_on_the_wall():
    metrics = solved(
        "domain: {x: [0, 1], y: [0, 1]}\ndefine: {k: 'where(y < 0.5, 1, 3)'}\n"
        "equations: [div(k*grad(u)) = 0]\nconditions: [u = x on boundary]\n"
        "quantities: {heat: integral(k*u_x) at x = 1}",
        model="legendre",
    ).metrics
    assert abs(metrics["quantities"]["heat"] - 2) < 3 * metrics["quantity_errors"]["heat"] < 1e-9


@pytest.mark.parametrize("steps", [2, 3, 4])
def test_a_fit_that_is_cut_short_has_a_deviation_that_says_so(steps):
    x = np.linspace(0, 1, 5000)
    u = np.cosh(6 * (1 - x)) / np.cosh(6) + 1e-5 * np.random.default_rng(0).normal(size=len(x))
    np.savetxt("data.csv", np.c_[x, u], delimiter=",", header="x,u")
    metrics = solved(
        "domain: {x: [0, 1]}\nfit: {m: 3}\ndata: data.csv\nequations: [u_xx = m^2*u]\n"
        "conditions: [u = 1 at x = 0, u_x = 0 at x = 1]",
        trainer={"steps": steps},
    ).metrics
    assert abs(metrics["fitted"]["m"] - 6) < 4 * metrics["fitted_std"]["m"]


def test_a_rough_networks_fitted_constant_lies_within_its_deviation():
    x = np.linspace(0.1, 0.9, 9)
    problem = {
        "domain": {"x": [0, 1]},
        "fit": {"c": 1},
        "equations": ["u_xx = -c*sin(6*x)"],
        "conditions": ["u = sin(6*x) on boundary"],
        "data": {"x": x, "u": np.sin(6 * x)},
    }
    metrics = bumpcli.solve(
        problem, save=False, grow="off", model={"grid": [7]}, trainer={"steps": 0}
    ).metrics
    error, deviation = abs(metrics["fitted"]["c"] - 36), metrics["fitted_std"]["c"]
    assert 1e-4 < error < 2 * deviation < 10 * error


@pytest.mark.slow
def test_a_step_between_the_start_and_a_wall_does_not_pull_a_fitted_constant():
    rng, k = np.random.default_rng(0), np.pi * (np.arange(200) + 0.5)[:, None]
    x, t = rng.uniform(0.05, 1, (2, 60))
    u = 1 - np.sum(2 / k * np.sin(k * x) * np.exp(-0.23 * k**2 * t), axis=0) + rng.normal(0, 0.005, 60)
    problem = {
        "domain": {"x": [0, 1], "t": [0, 1]},
        "fit": {"D": 1},
        "data": {"x": x, "t": t, "u": u},
        "equations": ["u_t = D*u_xx"],
        "conditions": ["u = 0 at t = 0", "u = 1 at x = 0", "u_x = 0 at x = 1"],
    }
    metrics = bumpcli.solve(problem, save=False, trainer={"tolerance": 3e-3}).metrics
    assert abs(metrics["fitted"]["D"] - 0.23) < 3 * metrics["fitted_std"]["D"] < 0.01
