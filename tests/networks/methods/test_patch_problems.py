"""Hard problems of each kind on a tree of patches, against closed forms or an independent solver."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv, solved
from scipy.integrate import solve_ivp
from scipy.special import erf, expit

import bumpcli

HARD = {
    "thin layer": """
        domain: {x: [0, 1]}
        equations: [u_x - 1e-6*u_xx = 1]
        conditions: [u = 0 on boundary]
        exact: x - exp((x - 1)*1e6)""",
    "a first-order start called x": """
        domain: {r: [0, 10]}
        equations: [u_rr + 2/r*u_r + u^5 = 0]
        conditions: [u = 1 at r = 0, u_n = 0 at r = 0]
        exact: 1/sqrt(1 + r^2/3)""",
    "periodic in time": """
        domain: {t: [0, 2*pi]}
        equations: [u_tt + u_t + u^3 = cos(t)^3 - cos(t) - sin(t)]
        conditions: [periodic in t]
        exact: cos(t)""",
    "a beam under a narrow load": """
        domain: {x: [0, 1]}
        define: {g: (x - 0.37)^2*sqrt((x - 0.37)^2 + 1e-4)}
        equations: [u_xxxx = g_xxxx]
        conditions: [u = g on boundary, u_xx = g_xx on boundary]
        exact: g""",
    "a jump in the source": """
        domain: {x: [0, 1], y: [0, 1]}
        equations: ['u_xx + u_yy = where(x < 0.3, 2, 0)']
        conditions: [u = 0.09 at x = 0, u_n = 0 on rest]
        exact: where(x < 0.3, (x - 0.3)^2, 0)""",
    "a suddenly heated end": """
        domain: {x: [0, 10], t: [0, 1]}
        equations: [u_t = u_xx]
        conditions: [u = 0 at t = 0, u = 1 at x = 0, u = 0 at x = 10]
        reference: heated.csv""",
    "a slender beam": """
        domain: {x: [0, 1], y: [-0.01, 0.01]}
        unknowns: [u, v]
        define: {sxx: u_x + 0.3*v_y, syy: v_y + 0.3*u_x, sxy: 0.35*(u_y + v_x), a: x^2*y - 2.3*y^3/3,
                 b: -x^3/3 - 0.3*x*y^2}
        equations: [sxx_x + sxy_y = 0, sxy_x + syy_y = 0]
        conditions: [u = a at x = 0, v = b at x = 0, sxx = a_x + 0.3*b_y at x = 1, syy = 0 on rest,
                     sxy = 0.35*(a_y + b_x) at x = 1, sxy = 0.35*(a_y + b_x) on rest]
        exact: {u: a, v: b}""",
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_problem_converges_untuned(name):
    x, t = np.random.default_rng(0).random((2, 200)) ** 2
    np.savetxt("heated.csv", np.c_[x, t, 1 - erf(x / np.sqrt(4 * t))], delimiter=",", header="x,t,u")
    metrics = solved(HARD[name]).metrics
    assert (metrics["verdict"], metrics["advice"]) == ("converged", [])
    assert metrics["rel_l1"] < 3e-6


@pytest.mark.parametrize("model", ["bump", "legendre"])
@pytest.mark.parametrize("name", ["singular_corner", "fisher_front", "pipe_wall", "round_plate", "ball"])
@pytest.mark.long
def test_a_benchmark_problem_converges_with_either_basis(train, name, model):
    metrics = train(f"problem={ROOT}/benchmarks/problems/{name}.yaml", f"model={model}")
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] < 2e-6


def test_every_species_of_a_stiff_system_is_accurate_however_small():
    def rate(_, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    t = np.geomspace(1e-4, 40, 30)
    want = solve_ivp(rate, (0, 40), [1, 0, 0], "Radau", t, rtol=1e-10, atol=1e-18).y
    np.testing.assert_allclose(
        bumpcli.solve(ROOT / "benchmarks/problems/robertson.yaml", figures=False)(t), want, rtol=1e-5
    )


def test_a_short_pulse_in_a_long_run_is_not_stepped_over():
    u = solved(
        "domain: {t: [0, 1e4]}\nequations: [u_t = exp(-((t - 7123)/0.01)^2)]\nconditions: [u = 0 at t = 0]"
    )
    t = np.array([7122, 7123.004, 1e4])
    np.testing.assert_allclose(u(t), 0.005 * np.sqrt(np.pi) * (1 + erf((t - 7123) / 0.01)), atol=1e-8)


def test_the_patches_follow_a_front_and_coarsen_behind_it(train):
    train(f"problem={ROOT}/benchmarks/problems/moving_shock.yaml", "trainer.tolerance=1e-4")
    patches = read_csv("run/patches.csv")
    last = patches[patches.window == patches.window.max()].eval("width = to_x - from_x")
    assert abs(last.from_x[last.width.idxmin()] - 0.75) < 0.1
    assert last.query("from_x <= 0.25 < to_x").width.item() >= 8 * last.width.min()


def test_continuation_reaches_a_solution_that_newtons_method_alone_does_not():
    """Troesch's problem has the first integral u'² − 2 cosh(12 u)."""
    u = solved("domain: {x: [0, 1]}\nequations: [u_xx = 12*sinh(12*u)]\nconditions: [u = x on boundary]")
    x = np.array([0.3, 0.9, 0.99])
    assert u.metrics["verdict"] == "converged"
    np.testing.assert_allclose(u.field("u_x", x) ** 2 + 2, 2 * np.cosh(12 * u(x)), rtol=1e-4)


def test_a_blow_up_is_located_and_not_passed_off_as_a_solution():
    metrics = solved("domain: {t: [0, 2]}\nequations: [u_t = u^2]\nconditions: [u = 1 at t = 0]").metrics
    assert metrics["verdict"] == "failed"
    assert "stopped at t = 1;" in " ".join(metrics["advice"])


def test_the_limit_on_parameters_is_kept():
    metrics = solved(HARD["thin layer"], grow={"max_parameters": 60}).metrics
    assert metrics["n_parameters"] <= 60
    assert "grow.max_parameters" in " ".join(metrics["advice"])


def test_refining_past_the_floor_keeps_the_best_state():
    metrics = solved(HARD["a jump in the source"], trainer={"tolerance": 1e-15}).metrics
    assert (metrics["stop_reason"], metrics["verdict"]) == ("stagnation", "doubtful")
    assert metrics["rel_l2"] < 1e-8


def test_bumps_csv_holds_the_bumps_that_sum_to_the_solution():
    """By the paper's formula, with ½(1 + tanh q) written as the logistic function of 2q."""
    text = "domain: {x: [0, 1], y: [0, 2]}\nequations: [u_xx + u_yy = 0]\n"
    text += "conditions: [u = exp(x/2)*cos(y/2) on boundary]"
    u, bumps, point = solved(text), read_csv("run/bumps.csv"), {"x": 0.3, "y": 1.1}
    p, inside = bumps.sharpness, 0
    for j, name in enumerate(point, 1):
        z, r = (point[name] - bumps[f"centre_{name}"]) / bumps[f"cell_{name}"], bumps[f"side_{j}"] / 2
        inside += np.tanh(p * (r + z)) + np.tanh(p * (r - z))
    assert len(read_csv("run/patches.csv")) == 1
    assert bumps.offset[0] + bumps.height @ expit(2 * p * (inside - 3)) == pytest.approx(u(**point), abs=1e-4)


def test_a_million_points_are_evaluated_in_bounded_memory(train, bump):
    train(f"problem={ROOT}/examples/rod.yaml", figures=True)
    assert Path("run/patches.png").exists()
    tracemalloc.start()
    status = bump("eval", "run", "--grid", "1000", "--out", "u.npz").status
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, np.load("u.npz")["T"].shape) == (0, (1000, 1000))
    assert peak < 40e6
