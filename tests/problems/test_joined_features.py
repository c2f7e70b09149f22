"""Features that meet in ways which the table of pairs does not reach, against closed forms."""

import numpy as np
import pytest
from helpers import solved
from scipy.optimize import brentq
from scipy.special import erf

NEUMANN = brentq(lambda z: z * np.exp(z * z) * erf(z) - 0.1 / np.sqrt(np.pi), 0.01, 1, xtol=1e-15)
DISC = "domain: {x: [-2, 2], y: [-2, 2]}\nshapes: {c: {center: [0, 0], radius: 1}}\n"
PROBLEMS = {
    "only a known flux jumps, on an outline": (
        DISC
        + """
equations: ["div(grad(u) - where(inside(c), 0.001, 0)*[x, y]) = 0"]
conditions: [u_n = 0 on boundary, mean(u) = 0]
quantities: {q: "u at x = 0, y = 0"}
""",
        0.001 * (np.pi / 64 - 0.5),
    ),
    "a front starts from no length, in kelvin": (
        """
domain: {x: [0, s], t: [0, 1]}
unknowns: [u, s(t)]
equations: [u_t = u_xx]
conditions: [u = 272 at x = 0, u = 273 at x = s, 10*s_t = u_x at x = s, s = 0 at t = 0]
quantities: {q: s at t = 1}
""",
        2 * NEUMANN,
    ),
    "a jump in a system of the first order": (
        """
domain: {x: [0, 1]}
unknowns: [T, f]
equations: [f = -T_x, f_x = 0]
conditions: [T = 1 at x = 0, T = 0 at x = 1, f = -2*jump(T) at x = 0.4]
quantities: {q: f at x = 0.2}
""",
        2 / 3,
    ),
    "a constant is fitted that stands only in a jump's law": (
        """
domain: {x: [0, 1]}
fit: {h: 1}
equations: [u_xx = 0]
conditions: [u = 1 at x = 0, u = 0 at x = 1, u_x = -0.75 at x = 0, u_x = h*jump(u) at x = 0.4]
quantities: {q: h}
""",
        3,
    ),
    "a jump at the edge of an unbounded axis's core": (
        """
domain: {x: [0, inf]}
define: {k: "where(x < 0.4, 1, 5)"}
equations: ["diff(k*u_x, x) = where(x < 0.4, 0, 5)*u"]
conditions: [u = 1 at x = 0, u = 0 at x = inf, k*u_x = 2*jump(u) at x = 0.4]
quantities: {q: u_x at x = 0}
""",
        -1 / 1.1,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_quantity_lies_within_its_bar(name):
    text, true = PROBLEMS[name]
    metrics = solved(text).metrics
    assert (metrics["verdict"], metrics["advice"]) == ("converged", [])
    assert abs(metrics["quantities"]["q"] - true) <= max(metrics["quantity_errors"]["q"], 1e-11)


@pytest.mark.parametrize(("left", "start"), [("0", ""), ("u_t", ", u = 1 at t = 0")])
def test_ends_that_pass_each_other_are_named(left, start):
    metrics = solved(f"""
domain: {{x: [0, s], t: [0, 2]}}
unknowns: [u, s(t)]
equations: [{left} = u_xx]
conditions: [u = 1 at x = 0, u_x = 0 at x = s, s_t = -u at x = s, s = 1 at t = 0{start}]
""").metrics
    assert metrics["verdict"] != "converged"
    assert "two ends meet" in " ".join(metrics["advice"])


@pytest.mark.parametrize("step", ["x < 0.4", "x <= 0.4"])
@pytest.mark.parametrize(
    ("equation", "left"), [("diff(k*u_x, x) = 0", "k*u_x"), ("k*u_xx = 1", "k*u_xx")], ids=["flux", "source"]
)
def test_a_coefficient_is_read_on_the_same_side_of_its_step_as_the_solution(equation, left, step):
    metrics = solved(f"""
domain: {{x: [0, 1]}}
define: {{k: "where({step}, 1, 3)"}}
equations: ["{equation}"]
conditions: [u = 0 at x = 0, u = 0.6 at x = 1]
quantities: {{least: minimum({left}), most: maximum({left}), there: {left} at x = 0.4}}
""").metrics
    for name, value in metrics["quantities"].items():
        assert abs(value - 1) <= metrics["quantity_errors"][name] < 1e-5


def test_the_least_moment_of_a_stepped_and_propped_beam_is_not_at_its_step():
    metrics = solved("""
domain: {x: [0, 1]}
define: {k: "where(x < 0.4, 1, 3)"}
equations: ["diff(k*u_xx, x, 2) = 1"]
conditions: [u = 0 on boundary, u_x = 0 at x = 0, u_xx = 0 at x = 1]
quantities: {sag: minimum(k*u_xx)}
""").metrics
    reaction = 3 / 8 * (1 - 2 / 3 * 0.6**4) / (1 - 2 / 3 * 0.6**3)  # by the unit load theorem
    assert metrics["quantities"]["sag"] == pytest.approx(-(reaction**2) / 2, rel=1e-8)


def test_the_top_of_a_plateau_lies_within_its_bar():
    metrics = solved("""
domain: {x: [-1, 1], y: [-1, 1]}
shapes: {core: {center: [0, 0], radius: 0.5}}
define: {k: "where(inside(core), 4, 1)"}
equations: [div(k*grad(u)) = 0]
conditions: ["u = x*(1 - 0.15/(x^2 + y^2)) on boundary"]
quantities: {peak: maximum(k*u_x)}
""").metrics
    assert abs(metrics["quantities"]["peak"] - 1.6) <= metrics["quantity_errors"]["peak"] < 1e-5


def test_a_stiff_oscillators_initial_speed_draws_no_false_alarm():
    metrics = solved("""
domain: {t: [0, 100]}
equations: [u_tt - 30*(1 - u^2)*u_t + u = 0]
conditions: [u = 2 at t = 0, u_t = 0 at t = 0]
""").metrics
    assert (metrics["verdict"], metrics["advice"]) == ("converged", [])
