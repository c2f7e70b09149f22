"""Round bodies, unbounded axes, moving ends, lumps, jumps, guesses and complex eigenvalues."""

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv, solved
from scipy import optimize, special

import bumpcli


def example(name, **options):
    solution = bumpcli.solve(ROOT / f"examples/{name}.yaml", folder="run", **{"figures": False} | options)
    assert solution.metrics["verdict"] == "converged"
    return solution


def within_its_bar(metrics, name, want):
    return abs(metrics["quantities"][name] - want) <= 3 * metrics["quantity_errors"][name] < 1e-3 * abs(want)


def test_the_vessel_has_lames_hoop_stress_far_from_its_end():
    hoop = example("vessel").metrics["quantities"]["hoop"]
    assert hoop == pytest.approx(20 * (110**2 + 95**2) / (110**2 - 95**2), rel=2e-3)


def test_hydrogen_has_bohrs_levels_and_a_normalised_ground_state():
    psi, r = example("hydrogen", figures=True), np.array([0, 1, 5, 40, np.inf])
    assert psi.metrics["eigenvalues"] == pytest.approx([-1 / 2, -1 / 8, -1 / 18], rel=1e-7)
    assert psi(r) == pytest.approx(np.exp(-r) / np.pi**0.5, abs=1e-6)
    assert psi.field("psi_r", r) == pytest.approx(-np.exp(-r) / np.pi**0.5, abs=1e-5)


@pytest.mark.parametrize("width", [1e-6, 1e5])
def test_an_unbounded_axis_finds_its_length(width):
    u = solved(f"""
        domain: {{x: [-.inf, .inf]}}
        equations: [{width}^2*u_xx - u = -2/cosh(x/{width})^3]
        conditions: [u = 0 on boundary]
        quantities: {{all: integral(u)}}
        exact: 1/cosh(x/{width})""")
    assert u.metrics["rel_l2"] < 1e-6 and within_its_bar(u.metrics, "all", np.pi * width)


def test_ice_grows_as_neumann_found(bump):
    T, alpha = example("ice", figures=True), 2.2 / 917 / 2100
    root = optimize.brentq(lambda k: k * np.exp(k**2) * special.erf(k) - 21 / 334 / np.pi**0.5, 0, 1)
    assert within_its_bar(T.metrics, "thickness", 2 * root * np.sqrt(alpha * 86400))
    x, t = np.array([0.001, 0.03]), np.array([100, 5e4])
    assert T.field("T", x, t) == pytest.approx(
        10 * special.erf(x / np.sqrt(4 * alpha * t)) / special.erf(root) - 10
    )
    assert T.field("T_t", x, t) == pytest.approx(alpha * T.field("T_xx", x, t), rel=1e-3)
    assert bump("eval", "run", "--grid", 5, "--residuals", "--out", "T.csv").status == 0
    table = read_csv("T.csv")
    assert list(table) == ["x", "t", "T", "s", "residual", "outside"]
    assert list(table["outside"]) == list(table["x"] > table["s"] + 1e-6)


def test_an_end_may_follow_a_formula():
    u = solved("""
        domain: {x: [0, L], t: [0, 1]}
        define: {L: 1 + t/2, g: exp(-t)*sin(x)}
        equations: [u_t = u_xx]
        conditions: [u = g at t = 0, u = 0 at x = 0, u_x = g_x at x = L]
        quantities: {all: 'integral(u, x) at t = 1'}
        exact: g""")
    assert u.metrics["rel_l2"] < 1e-6 and within_its_bar(u.metrics, "all", (1 - np.cos(1.5)) / np.e)


@pytest.mark.parametrize("total", ["u*(2 - integral(u, x))", "u*(2 - N)"])
def test_a_population_is_limited_by_its_total(total):
    u = solved(f"""
        domain: {{x: [0, 1], t: [0, 2]}}
        unknowns: [u, N(t)]
        equations: ['u_t = 0.1*u_xx + {total}', N_t = mean(u_t)]
        conditions: [u_x = 0 on boundary, u = 1 + cos(pi*x)/2 at t = 0, N(0) = 1]
        quantities: {{last: N at t = 2, twice: 2*last}}
        exact: {{u: 2/(1 + exp(-2*t))*(1 + cos(pi*x)/2*exp(-0.1*pi^2*t))}}""")
    assert u.metrics["rel_l2"] < 1e-6 and within_its_bar(u.metrics, "twice", 4 / (1 + np.exp(-4)))
    assert u(0.5, 1).shape == (2,) and list(u.metrics["error_estimates"]) == ["u", "N"]


@pytest.mark.parametrize(
    ("head", "place", "flux"),
    [("", "at r = 1", "T_r"), ("shapes: {core: {box: {r: [-1, 1]}}}", "on core", "dT/dn")],
)
def test_a_contact_adds_its_resistance(head, place, flux):
    T = solved(f"""
        coordinates: cylindrical
        domain: {{r: [0, 2]}}
        unknowns: [T]
        {head}
        define: {{k: 'where(r < 1, 5, 2)'}}
        equations: ['div(k*grad(T)) = where(r < 1, -4, 0)']
        conditions: [T = 0 at r = 2, k*{flux} = 8*jump(T) {place}]
        quantities: {{out: -integral(k*T_r) at r = 2, centre: T at r = 0, mean: mean(r)}}""")
    for name, want in {"out": 4 * np.pi, "centre": np.log(2) + 2 / 8 + 1 / 5, "mean": 4 / 3}.items():
        assert within_its_bar(T.metrics, name, want)


def test_a_guess_buckles_the_strut_as_the_elastica_has_it():
    m = optimize.brentq(lambda m: 2 * special.ellipk(m) - np.pi * 1.5**0.5, 0, 0.99)
    assert within_its_bar(example("strut").metrics, "span", 2 * special.ellipe(m) / special.ellipk(m) - 1)


def eigenvalues(metrics):
    return np.array(metrics["eigenvalues"]) + 1j * np.array(metrics["eigenvalues_imag"])


def test_a_lined_tube_has_damped_modes():
    p, want = example("lined_tube", figures=True), np.arctanh(1 / (4 - 1j)) / 1j + np.pi * np.arange(1, 4)
    assert np.all(np.abs(eigenvalues(p.metrics) - want) <= 3 * np.array(p.metrics["eigenvalue_errors"]))
    assert p.mode(2).field("p", 0.4) / p.mode(2).field("p", 0) == pytest.approx(np.cos(0.4 * want[1]))


def test_a_real_problem_may_turn_out_to_have_complex_eigenvalues():
    u = solved("""
        domain: {x: [0, 2*pi]}
        eigenvalue: {name: s, count: 3}
        equations: [-u_xx + 3*u_x = s*u]
        conditions: [periodic in x]""")
    assert sorted(eigenvalues(u.metrics), key=np.imag) == pytest.approx([1 - 3j, 0, 1 + 3j], abs=1e-7)


def test_a_complex_eigenvalue_may_stand_in_a_condition_alone():
    u = solved("""
        domain: {x: [0, 1]}
        eigenvalue: {name: s}
        equations: [u_xx = 2j*u]
        conditions: [u = 0 at x = 0, u_x = s*u at x = 1]""")
    assert eigenvalues(u.metrics) == pytest.approx([(1 + 1j) / np.tanh(1 + 1j)])


def test_a_melt_that_grows_from_nothing_holds_the_heat_that_was_put_in():
    text = """
        domain: {x: [0, s], t: [0, 10]}
        unknowns: [u, s(t)]
        equations: [u_t = u_xx]
        conditions: [u_x = -1 at x = 0, u = 0 at x = s, s_t = -u_x at x = s, s = 0 at t = 0]
        quantities: {heat: integral(u + 1) at t = 10}"""
    assert solved(text).metrics["quantities"]["heat"] == pytest.approx(10, rel=1e-5)
