"""Evolutions that are hard to march, against closed forms and SciPy."""

import numpy as np
import pytest
from helpers import solved
from scipy.linalg import expm


def test_a_singular_mass_matrix_needs_no_rewriting():
    """The sum of the equations is algebraic, though each has derivatives."""
    metrics = solved("""
        domain: {t: [0, 6]}
        unknowns: [a, b]
        equations: [a_t - b_t = -a, b_t - a_t = cos(t) - b]
        conditions: [a = 0.4 at t = 0, b = 0.6 at t = 0]
        exact: {a: 0.4*cos(t) - 0.2*sin(t), b: 0.6*cos(t) + 0.2*sin(t)}""").metrics
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] < 1e-6


def test_a_hundred_unknowns_are_an_ordinary_system():
    count, name = 100, lambda k: f"c{k}" if 0 <= k < 100 else "0"
    equations = [f"c{k}_t = 50*({name(k - 1)} - 2*c{k} + {name(k + 1)})" for k in range(count)]
    start = 1 + np.cos(np.arange(count))
    u = solved(f"""
        domain: {{t: [0, 1]}}
        unknowns: [{", ".join(map(name, range(count)))}]
        equations: [{", ".join(equations)}]
        conditions: [{", ".join(f"c{k} = {value} at t = 0" for k, value in enumerate(start))}]""")
    matrix = 50 * (np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count))
    assert u.metrics["verdict"] == "converged"
    np.testing.assert_allclose(u(0.3), expm(0.3 * matrix) @ start, rtol=1e-6)


def test_a_pendulum_as_a_constraint_of_index_three_is_solved_or_named():
    u = solved("""
        domain: {t: [0, 2]}
        unknowns: [x, y, pull]
        equations: [x_tt = -pull*x, y_tt = -pull*y - 1, x^2 + y^2 = 1]
        conditions: [x = 1 at t = 0, y = 0 at t = 0, x_t = 0 at t = 0, y_t = 0 at t = 0]""")
    t = np.linspace(0.1, 2, 9)
    if u.metrics["verdict"] != "converged":
        assert "index" in " ".join(u.metrics["advice"])
    np.testing.assert_allclose(u.field("pull", t), -3 * u.field("y", t), atol=1e-4)


@pytest.mark.long
def test_ions_settle_into_their_double_layers():
    """Poisson–Nernst–Planck between blocking electrodes. In the end each ion has Boltzmann's distribution."""
    u = solved(
        """
        domain: {x: [-1, 1], t: [0, 6]}
        unknowns: [p, m, phi]
        define: {jp: p_x + p*phi_x, jm: m_x - m*phi_x}
        equations: [p_t = jp_x, m_t = jm_x, -0.02^2*phi_xx = (p - m)/2]
        conditions: [p = 1 at t = 0, m = 1 at t = 0, jp = 0 on boundary, jm = 0 on boundary,
                     phi = 2*x on boundary]
        quantities: {ions: integral(p) at t = 6}""",
        trainer={"tolerance": 3e-4},
    )
    p, _, phi = u(np.array([-0.999, -0.98, 0, 0.99]), 6)
    assert u.metrics["verdict"] == "converged"
    assert u.metrics["quantities"]["ions"] == pytest.approx(2, rel=1e-4)
    np.testing.assert_allclose(p * np.exp(phi), p[2], rtol=1e-3)


@pytest.mark.long
def test_a_coefficient_with_an_infinite_slope_and_a_zone_that_stores_nothing():
    """Richards's equation. The water that the column gains is what has come in at its top."""
    metrics = solved(
        """
        domain: {z: [0, 1], t: [0, 0.1]}
        unknowns: [h]
        define: {theta: "where(h < 0, 1/(1 + abs(h)^1.5), 1)", K: "where(h < 0, 1/(1 + abs(h)^0.6)^2, 1)"}
        equations: ["diff(theta, t) = diff(K*(h_z - 1), z)"]
        conditions: [h = z*(z - 2)*1.3 + 0.3 at t = 0, h = 0.3 at z = 0, h_z = 0 at z = 1]
        quantities:
          before: integral(theta) at t = 0
          after: integral(theta) at t = 0.1
          through: integral(K*(h_z - 1)*dot([1], n)) on boundary""",
        trainer={"tolerance": 1e-3},
    ).metrics
    water = metrics["quantities"]
    assert (metrics["form"], metrics["verdict"]) == ("weak", "converged")
    assert water["after"] - water["before"] == pytest.approx(water["through"], rel=3e-3)


def test_a_formula_that_has_no_value_is_named_with_its_place():
    text = (
        "domain: {t: [0, 3]}\nequations: [u_t = (log(u + 2) + sqrt(u))/1e3 - 1]\nconditions: [u = 1 at t = 0]"
    )
    advice = " ".join(solved(text).metrics["advice"])
    assert "sqrt(u) has no finite value at t = 1.00" in advice


def test_a_very_small_unknown_is_not_taken_for_zero():
    u = solved("""
        domain: {t: [0, 5]}
        unknowns: [A, B]
        equations: [A_t = -A, B_t = 1e-14*A*cos(40*t) - B]
        conditions: [A = 1 at t = 0, B = 0 at t = 0]
        exact: {B: 1e-14*exp(-t)*sin(40*t)/40}""")
    assert u.metrics["rel_l2"] < 3 * u.metrics["error_estimates"]["B"] + 1e-9 < 3e-6


@pytest.mark.slow
def test_a_speed_follows_from_the_ripples_of_an_absolute_pressure():
    """Darcy's law in a gas: the pressure varies by 1e-4 of itself, and settles in a millionth of the time."""
    metrics = solved(
        """
        domain: {z: [0, 1], t: [0, 1000]}
        unknowns: [u, P]
        equations: [1e-5*P_t + u_z = -1e-3*z*t/1000, -P_z = 1000*u]
        conditions: [P = 1e5 at t = 0, u = 0.01 at z = 0, P = 1e5 at z = 1]
        quantities: {outflow: "u at z = 1, t = 1000"}""",
        trainer={"tolerance": 1e-4},
    ).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["quantities"]["outflow"] == pytest.approx(0.01 - 5e-4, rel=1e-5)


@pytest.mark.long
def test_a_membrane_that_is_shaken_at_its_rim_stays_bounded_over_fifty_periods():
    solution = solved(
        """
        domain: {x: [0, 1], y: [0, 1], t: [0, 100]}
        define: {g: sin(pi*x)*sinh(pi*y)*cos(pi*t) + sinh(3*pi*x)*sin(2*pi*y)*cos(pi*t)}
        equations: [u_tt = u_xx + 2*u_yy]
        conditions: [u = g at t = 0, u_t = 0 at t = 0, u = g on boundary]
        """,
        trainer={"tolerance": 0.1},
    )
    x, y, t = np.random.default_rng(0).random((3, 2_000))
    early, late = (solution.field("u", x, y, start + 10 * t).std() for start in (0, 90))
    assert late == pytest.approx(early, rel=0.2)
