"""The check against the file. Each fault that a rewriting once had is put back, and must be caught."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import solved
from scipy.optimize import brentq
from sympy import Symbol

from bumpcli.patches.equations import Equations
from bumpcli.problems.expressions.chart import Chart
from bumpcli.problems.interfaces import Interface
from bumpcli.problems.joints import Joints
from bumpcli.problems.lumps import Lumps
from bumpcli.problems.reader import Reader

N = Symbol("n[x]")


def joining(change):
    """A fault in what is continuous. `change` takes the true list, and the symbols by name."""

    def put_back(monkeypatch):
        true = Joints.continuous.func
        monkeypatch.setattr(
            Joints, "continuous", property(lambda self: tuple(change(list(true(self)), Symbol)))
        )

    return put_back


def no_seam(monkeypatch):
    monkeypatch.setattr(Equations, "seams", {})


def slopes_are_periodic(monkeypatch):
    monkeypatch.setattr(Joints, "materials", lambda self: None)


def a_law_is_averaged(monkeypatch):
    monkeypatch.setattr(Interface, "jumps", lambda *_: False)
    monkeypatch.setattr(Interface, "is_two_valued", lambda *_: False)


def slopes_meet_at_a_contact(monkeypatch):
    a_law_is_averaged(monkeypatch)
    joining(lambda _, s: [N * s("T_x")])(monkeypatch)


def bounds_are_ignored(monkeypatch):
    field = Lumps.field
    monkeypatch.setattr(Lumps, "field", lambda self, own, place: field(self, own, replace(place, bounds={})))


def the_grid_stands_still(monkeypatch):
    """While the equations are read, and not afterwards."""
    read = Reader.problem

    def problem(self, name):
        with monkeypatch.context() as reading:
            reading.setattr(
                Chart, "derivative", lambda chart, along, e, axis: along(e, axis) / chart.slope(axis)
            )
            return read(self, name)

    monkeypatch.setattr(Reader, "problem", problem)


PERIODIC_LAYER = """
    domain: {x: [0, 1], y: [0, 1]}
    define: {k: 'where(0.25 < x < 0.75, 2, 1)'}
    equations: [-div(k*grad(u)) + k*u = k*(1 + 4*pi^2)*sin(2*pi*x)]
    conditions: [periodic in x, u_n = 0 on rest]
    quantities: {q: 'u at x = 0.1, y = 0.5'}"""
# By Kirchhoff's transform, T + T²/2 is linear on each side.
CONTACT_FLUX = brentq(lambda q: 3 * (np.sqrt(9 - q) - np.sqrt(1 + q)) - q, 0, 4)
# The problem, its true q, the fault, and the relation that the fault breaks.
FAULTS = {
    "periodic is dropped beside a second material": (
        PERIODIC_LAYER,
        np.sin(np.pi / 5),
        no_seam,
        "periodic in x",
    ),
    "the slope is periodic, and not the flux": (
        """
        domain: {x: [0, 1]}
        equations: ['diff((1 + x)*(u_x + 1), x) = u - log(1 + x)/log(2) + x']
        conditions: [periodic in x]
        quantities: {q: u_x at x = 0}""",
        1 / np.log(2) - 1,
        slopes_are_periodic,
        "periodic in x",
    ),
    "a beam's shear is counted in its moment": (
        """
        domain: {x: [0, 2]}
        unknowns: [w, p]
        define: {EI: 'where(x < 1, 2, 1)', GA: 'where(x < 1, 10, 5)'}
        equations: ['diff(GA*(w_x - p), x) = 0', 'diff(EI*p_x, x) + GA*(w_x - p) = 0']
        conditions: [w(0) = 0, p(0) = 0, p_x = 0 at x = 2, GA*(w_x - p) = 1 at x = 2]
        quantities: {q: w at x = 2}""",
        1.8,
        joining(lambda true, s: [*true[:3], true[3] + true[2].diff(s("w_x")) * s("w")]),
        "equations[1]",
    ),
    "the slope is continuous at a contact, and not the flux": (
        """
        domain: {x: [0, 1]}
        equations: [div((1 + T)*grad(T)) = 0]
        unknowns: [T]
        conditions: [T = 0 at x = 0, T = 2 at x = 1, (1 + T)*T_x = 3*jump(T) at x = 0.5]
        quantities: {q: T_x at x = 0}""",
        CONTACT_FLUX,
        slopes_meet_at_a_contact,
        "equations[0]",
    ),
    "a scaled equation counts a term twice": (
        """
        domain: {x: [0, 2], y: [0, 1]}
        unknowns: [u, v]
        define: {m: 'where(x < 1, 1, 4)', e: 'sym(grad([u, v]))', S: 2*m*e + m*trace(e)*identity}
        equations: ['div(S)[x] = 0', '1000*div(S)[y] = 0']
        conditions: [u = 0 at x = 0, 'S[x, y] = 0 on boundary', 'S[x, x] = 1 at x = 2', v = 0.1*y at y = 0,
          v = 0.1*y at y = 1]
        quantities: {q: mean(u) at x = 2}
        solver: {all: {grow.form: strong, trainer.tolerance: 1.0e-3}}""",
        0.35,
        joining(lambda true, s: [*true[:2], true[2] + true[2].diff(s("v_y")) * s("v_y"), true[3]]),
        "equations[0]",
    ),
    "a drift is left out of the flux": (
        """
        domain: {x: [0, 2]}
        unknowns: [V, c]
        equations: ['div(where(x < 1, 1, 4)*grad(V)) = 0', div(grad(c) + c*grad(V)) = 0]
        conditions: [V(0) = 0, V(2) = 1, c(0) = 1, c_x + c*V_x = 0 at x = 2]
        quantities: {q: c at x = 2}""",
        np.exp(-1),
        joining(lambda true, s: [*true[:3], N * s("c_x")]),
        "equations[1]",
    ),
    "a moment may jump": (
        """
        domain: {x: [0, 2]}
        equations: ['diff(where(x < 1, 2, 1)*u_xx, x, 2) = 0']
        conditions: [u(0) = 0, u'(0) = 0, u''(2) = 1, u'''(2) = 0]
        quantities: {q: u at x = 2}""",
        1.25,
        joining(lambda true, s: [*true[:3], s("u_xx")]),
        "equations[0]",
    ),
    "a law is divided by a conductivity that jumps": (
        """
        domain: {x: [0, 1]}
        define: {k: 'where(x < 0.4, 2, 30)'}
        equations: [div(k*grad(u)) = 0]
        conditions: [u = 0 at x = 0, u = 1 at x = 1, u_x = 5*jump(u)/k at x = 0.4]
        quantities: {q: k*u_x at x = 1}""",
        1 / 0.42,
        a_law_is_averaged,
        "conditions[2]",
    ),
    "an integral runs past its bounds": (
        """
        domain: {x: [0, 1], y: [0, 1]}
        equations: [Δu = 0]
        conditions: ['u_x = 2*integral(u, y) at x = 1, y < 0.5', 'u_x = 1 at x = 1, y > 0.5', u = x on rest]
        quantities: {q: 'u at x = 1, y = 0.2'}
        solver: {all: {trainer.tolerance: 1.0e-3}}""",
        1.0,
        bounds_are_ignored,
        "conditions[0]",
    ),
    "a moving end drags the field along": (
        """
        domain: {x: [0, 1 + t], t: [0, 1]}
        equations: [u_t = u_xx]
        conditions: [u = x^2 at t = 0, u = x^2 + 2*t on boundary]
        quantities: {q: 'integral(u, x) at t = 1'}
        solver: {all: {trainer.tolerance: 1.0e-4}}""",
        20 / 3,
        the_grid_stands_still,
        "equations[0]",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_problem_is_solved_and_draws_no_doubt(name):
    text, true, _, _ = FAULTS[name]
    metrics = solved(text).metrics
    assert (metrics["verdict"], metrics["advice"]) == ("converged", [])
    assert metrics["quantities"]["q"] == pytest.approx(true, rel=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_the_estimate_cannot_see_is_caught_and_its_relation_named(name, monkeypatch):
    text, true, put_back, relation = FAULTS[name]
    put_back(monkeypatch)
    metrics = solved(text).metrics
    assert metrics["error_estimate"] < metrics["tolerance"] < abs(metrics["quantities"]["q"] / true - 1)
    assert (metrics["verdict"], metrics["quantity_errors"]["q"]) == ("doubtful", None)
    assert "breaks" in metrics["advice"][0] and relation in metrics["advice"][0]


def test_a_conductivity_that_jumps_at_a_temperature_is_not_taken_for_smooth():
    """No interface lies there, so the strong form joins the slopes. The true flux is 200."""
    text = """
        domain: {x: [0, 1]}
        equations: ['diff(where(u < 50, 1, 3)*u_x, x) = 0']
        conditions: [u = 0 at x = 0, u = 100 at x = 1]"""
    metrics = solved(text).metrics
    assert metrics["verdict"] == "doubtful"
    assert "breaks equations[0]" in metrics["advice"][0]


def test_one_network_is_judged_by_patches_that_are_checked_too(monkeypatch):
    text, _, put_back, relation = FAULTS["the slope is periodic, and not the flux"]
    put_back(monkeypatch)
    metrics = solved(text, grow="off", trainer={"steps": 10}).metrics
    assert metrics["verdict"] != "converged"
    assert f"breaks conditions[0] ({relation})" in " ".join(metrics["advice"])
