"""The weak form, derived from equations as users write them, against mathematics."""

import numpy as np
import pytest
from helpers import solved
from scipy.special import jn_zeros

from bumpcli import InputError
from bumpcli.patches import solver
from bumpcli.patches.weak import assembly

WEAK = {"form": "weak"}
HOLED = """
        domain: {x: [0, 1], y: [0, 1]}
        shapes: {hole: {center: [0.4, 0.55], radius: 0.2}}
        region: box - hole
        """
PROBLEMS = {
    "anisotropy, written out": HOLED
    + """define: {g: sin(3*x + y)}
        equations: [(2 + y)*u_xx + u_xy + u_yy + 5*u_x = (2 + y)*g_xx + g_xy + g_yy + 5*g_x]
        conditions: [u = g on boundary]
        exact: g""",
    "a nonlinear flux and a radiating wall": HOLED
    + """define: {g: 2 + x*exp(y)}
        equations: [div(u^2*grad(u)) = div(g^2*grad(g))]
        conditions: [u^2*u_n + u^4 = g^2*g_n + g^4 on hole, u = g on rest]
        exact: g""",
    "a complex impedance": HOLED
    + """define: {g: exp(6j*(0.6*x + 0.8*y))}
        equations: [Δu + 36*u = 0]
        conditions: [u_n - 6j*u = g_n - 6j*g on boundary]
        exact: g""",
    "a wall that slides along a curve": HOLED
    + """unknowns: [u, v]
        define: {U: sin(x + 2*y), V: x*exp(y), a: u - U, b: v - V, s: a_y + b_x,
                 p: "dot([3*a_x + b_y, s], n)", q: "dot([s, a_x + 3*b_y], n)"}
        equations: [3*a_xx + b_xy + s_y = 0, s_x + a_xy + 3*b_yy = 0]
        conditions: ["dot([a, b], n) = 0 on hole", "dot([-q, p], n) = 0 on hole",
                     a = 0 on rest, b = 0 on rest]
        exact: {u: U, v: V}""",
    "slow flow": HOLED
    + """unknowns: [u, v, p]
        define: {U: sin(x)*cos(y), V: -cos(x)*sin(y), P: x^2 - y}
        equations: [Δu - p_x = ΔU - P_x, Δv - p_y = ΔV - P_y, u_x + v_y = 0]
        conditions: [u = U on boundary, v = V on boundary, "p = P at x = 0, y = 0"]
        exact: {u: U, v: V, p: P}""",
    "a parameter with no source": """
        domain: {x: [0, 1], y: [0, 1]}
        parameters: {m: [1, 2]}
        equations: [Δu = 0]
        conditions: [u = exp(m*x)*cos(m*y) on boundary]
        exact: exp(m*x)*cos(m*y)""",
    "conduction in time": """
        domain: {x: [0, 1], y: [0, 1], t: [0, 0.2]}
        define: {g: cos(2*x)*sin(y + 1)*exp(-5*t)}
        equations: [u_t = Δu]
        conditions: [u = g at t = 0, u_n = 0 at x = 0, u = g on rest]
        exact: g""",
}
CANTILEVER = """
        domain: {x: [0, 1], y: [-0.002, 0.002]}
        unknowns: [u, v]
        constants: {nu: NU, lame: 2*nu/(1 - 2*nu)}
        define: {sxx: lame*(u_x + v_y) + 2*u_x, syy: lame*(u_x + v_y) + 2*v_y, sxy: u_y + v_x}
        equations: [sxx_x + sxy_y = 0, sxy_x + syy_y = 0]
        conditions: [u = 0 at x = 0, v = 0 at x = 0, sxx = 0 at x = 1, sxy = 1 at x = 1, sxy = 0 on rest,
                     syy = 0 on rest]
        quantities: {tip: mean(v) at x = 1, reaction: integral(sxy) at x = 0}"""
BLOCK = """
        domain: {x: [0, 1], y: [0, 1], z: [0, 1]}
        define: {g: sin(4*x + 3*y)*exp(z), k: 1 + x*y}
        equations: [div(k*grad(u)) + u_z = div(k*grad(g)) + g_z]
        conditions: [u = g on boundary]
        exact: g"""


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_weak_form_follows_from_the_equations_and_its_estimate_is_true(name):
    metrics = solved(PROBLEMS[name], grow=WEAK, trainer={"tolerance": 1e-5}).metrics
    assert (metrics["form"], metrics["verdict"]) == ("weak", "converged")
    assert metrics["rel_l2"] < 3 * metrics["error_estimate"] + 1e-9


def test_the_error_falls_with_one_order_more_than_the_degree(monkeypatch):
    monkeypatch.setitem(solver.DEGREES["weak"], 2, 4)
    trainer = {"steps": 1, "tolerance": 1e-3}
    text, sizes = PROBLEMS["anisotropy, written out"], ({"interior": 49 * 16}, {"interior": 49 * 64})
    errors = [solved(text, grow=WEAK, points=size, trainer=trainer).metrics["rel_l2"] for size in sizes]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("nu", [0.3, 0.4999])
def test_a_thin_cantilever_does_not_lock_even_in_rubber(nu):
    """Euler and Bernoulli's deflection, in plane strain with a unit shear modulus."""
    metrics = solved(CANTILEVER.replace("NU", str(nu)), trainer={"tolerance": 1e-3}).metrics
    stiffness = 2 / (1 - nu) * 0.004**3 / 12
    assert (metrics["form"], metrics["verdict"]) == ("weak", "converged")
    assert metrics["quantities"]["tip"] == pytest.approx(0.004 / (3 * stiffness), rel=4e-3)
    assert metrics["quantities"]["reaction"] == pytest.approx(0.004, rel=1e-3)


def test_the_heat_through_a_held_wall_balances_the_source_on_the_coarsest_tree():
    text = HOLED + "equations: [-Δu = 1]\n        conditions: [u = 0 on hole, u_n = 0 on rest]\n"
    metrics = solved(
        text + "        quantities: {heat: -integral(u_n) on hole}", trainer={"steps": 1}
    ).metrics
    assert metrics["error_estimate"] > 1e-3
    assert metrics["quantities"]["heat"] == pytest.approx(1 - 0.04 * np.pi, rel=1e-7)


def test_each_mode_of_a_drum_has_a_true_error_bar():
    metrics = solved("""
        domain: {x: [-1, 1], y: [-1, 1]}
        shapes: {drum: {center: [0, 0], radius: 1}}
        region: drum
        eigenvalue: {name: omega, count: 3}
        equations: [Δu + omega^2*u = 0]
        conditions: [u = 0 on drum]""").metrics
    errors = np.abs(metrics["eigenvalues"] - np.r_[jn_zeros(0, 1), jn_zeros(1, 1), jn_zeros(1, 1)])
    assert metrics["form"] == "weak"
    assert np.all(errors < metrics["eigenvalue_errors"]) and max(metrics["eigenvalue_errors"]) < 1e-5


def test_iterating_on_the_traces_gives_what_factoring_gives(monkeypatch):
    x, values = np.random.default_rng(0).random((3, 50)), []
    for flops in (0, np.inf):
        monkeypatch.setattr(assembly, "ITERATION_FLOPS", flops)
        values.append(solved(BLOCK, grow=WEAK, points={"interior": 8_000}, trainer={"steps": 1})(*x))
    assert 0 < np.abs(values[0] - values[1]).max() < 1e-7


@pytest.mark.parametrize(
    ("equation", "condition", "cause"),
    [
        ("u_xxxx + u_yyyy = 1", "u = 0 on boundary, u_n = 0 on boundary", "above the second order"),
        ("u_xx - u_yy = 1", "u = 0 on boundary", "diffuses in every direction"),
        ("Δu = 1", "u = 0 on rest, u_x + u_y = 0 at x = 0", "does not give the flux"),
    ],
)
def test_what_has_no_weak_form_is_refused_by_name_only_if_it_was_asked_for(equation, condition, cause):
    text = f"domain: {{x: [0, 1], y: [0, 1]}}\nequations: [{equation}]\nconditions: [{condition}]"
    assert solved(text, trainer={"steps": 1}).metrics["form"] == "strong"
    with pytest.raises(InputError, match=cause):
        solved(text, grow=WEAK)


@pytest.mark.long
def test_a_thin_sheet_sags_less_than_a_beam_and_more_than_an_endless_plate():
    metrics = solved(
        """
        domain: {x: [0, 60], y: [0, 20], z: [0, 0.6]}
        unknowns: [u, v, w]
        constants: {E: 2.0e+5, nu: 0.3}
        define:
          strain: sym(grad([u, v, w]))
          sigma: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
        equations: ["div(sigma) = [0, 0, 7.7e-5]"]
        conditions: ["[u, v, w] = 0 at x = 0", "dot(sigma, n) = 0 on rest"]
        quantities: {sag: "-w at x = 60, y = 10, z = 0.3"}
        """,
        trainer={"tolerance": 1e-2},
    ).metrics
    beam = 1.5 * 7.7e-5 * 60**4 / (2e5 * 0.6**2)
    assert metrics["verdict"] == "converged"
    assert (1 - 0.3**2) * beam < metrics["quantities"]["sag"] < beam
