"""Newton's method stays on its own side of a law's pole, and a solution that holds one is doubted."""

import numpy as np
import pytest
from helpers import solved
from scipy.special import wrightomega

from bumpcli.patches.poles import Barrier

SLAB = """
    domain: {x: [0, 1]}
    equations: [u_xx = 20*u/(u + 0.1)]
    conditions: [u_x = 0 at x = 0, u = 1 at x = 1]
    quantities: {c: u at x = 0, q: u_x at x = 1}"""
PLATE = """
    domain: {x: [0, 1], y: [0, 1]}
    equations: [Δu = 20*u/(u + 0.1)]
    conditions: [u = 1 at x = 1, u_n = 0 on rest]
    quantities: {c: mean(u) at x = 0, q: mean(u_x) at x = 1}"""
CENTRE, FLUX = 1.15067677e-5, 5.51438291  # by the first integral


@pytest.mark.parametrize(("text", "form"), [(SLAB, "strong"), (PLATE, "weak")], ids=["strong", "weak"])
def test_a_saturating_uptake_leaves_a_positive_concentration(text, form):
    metrics = solved(text).metrics
    assert (metrics["verdict"], metrics["form"]) == ("converged", form)
    assert metrics["quantities"] == pytest.approx({"c": CENTRE, "q": FLUX}, rel=1e-4)


def test_a_saturating_decay_ends_at_zero():
    metrics = solved("""
        domain: {t: [0, 3]}
        equations: [u_t = -u/(u + 0.01)]
        conditions: [u = 1 at t = 0]
        quantities: {area: integral(u), late: u at t = 1}""").metrics
    late = 0.01 * wrightomega(np.log(100)).real
    assert metrics["quantities"] == pytest.approx({"area": 0.51, "late": late}, rel=1e-5)


def test_a_saturating_wall_takes_the_positive_root():
    metrics = solved("""
        domain: {x: [0, 1]}
        equations: [u_xx = 0]
        conditions: [u_x = 20*u/(u + 0.1) at x = 0, u = 1 at x = 1]
        quantities: {c: u at x = 0}""").metrics
    assert metrics["quantities"]["c"] == pytest.approx(np.roots([1, 19.1, -0.1]).max(), rel=1e-6)


def test_a_solution_across_a_pole_is_not_converged(monkeypatch):
    monkeypatch.setattr(Barrier, "crossed", lambda *_: False)
    metrics = solved(SLAB).metrics
    assert metrics["verdict"] == "doubtful"
    assert "u_xx = 20*u/(u + 0.1)) has a pole" in metrics["advice"][0]


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("sin(#)/#", "4*x*(x - 0.9) + 0.3"),
        ("#/(1 - exp(-#))", "4*x*(x - 0.9) + 0.3"),
        ("where(# > 0, #/(# + 0.1), 10*#)", "4*x*(x - 0.9) + 0.3"),
    ],
    ids=["removable", "a rate of Hodgkin and Huxley", "an idle branch"],
)
def test_a_denominator_may_vanish_where_there_is_no_pole(law, exact):
    metrics = solved(f"""
        domain: {{x: [0, 1]}}
        define: {{g: {exact}}}
        equations: ["u_xx + {law.replace("#", "u")} = g_xx + {law.replace("#", "g")}"]
        conditions: [u = g on boundary]
        quantities: {{error: integral((u - g)^2) + 1}}""").metrics
    assert metrics["verdict"] == "converged"
    assert metrics["quantities"]["error"] == pytest.approx(1, abs=1e-9)


def test_a_denominator_may_vanish_on_a_wall():
    metrics = solved("""
        domain: {x: [0, 1]}
        equations: [u_xx + x*(1 + x)/u = 3]
        conditions: [u = 0 at x = 0, u = 2 at x = 1]
        quantities: {middle: u at x = 0.5}""").metrics
    assert metrics["verdict"] == "converged"
    assert metrics["quantities"]["middle"] == pytest.approx(0.75)
