"""Equations that switch where the solution meets an obstacle, against closed forms and a binomial tree."""

import numpy as np
import pytest
from helpers import solved

pytestmark = pytest.mark.slow

STRING = """
domain: {x: [-1, 1]}
define: {g: 0.5 - 2*x^2, a: 1 - sqrt(0.75)}
equations: ["%s"]
conditions: [u = 0 on boundary]
exact: "where(abs(x) < a, g, 4*a*(1 - abs(x)))"
"""
PUT = """
domain: {x: [0.2, 3], t: [0, 0.1]}
define: {pay: "max(1 - x, 0)"}
equations: ["u_t - 0.045*x^2*u_xx - 0.06*x*u_x + 0.06*u = 1e5*max(pay - u, 0)"]
conditions: [u = pay at t = 0, u = pay on boundary]
quantities: {price: "u at x = 0.9, t = 0.1"}
"""


def american_put(spot, time, steps=4000):
    up, discount = np.exp(0.3 * np.sqrt(time / steps)), np.exp(-0.06 * time / steps)
    rise, values = (1 / discount - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for k in range(steps, -1, -1):
        held = discount * (rise * values[1:] + (1 - rise) * values[:-1])
        values = np.maximum(held, 1 - spot * up ** (2.0 * np.arange(k + 1) - k))
    return values[0]


def test_a_stiff_penalty_gives_the_string_over_a_hill():
    metrics = solved(STRING % "-u_xx = 1e8*max(g - u, 0)").metrics
    assert metrics["verdict"] == "converged" and metrics["rel_l2"] < 3e-6


def test_a_minimum_is_answered_and_the_penalty_is_advised():
    metrics = solved(STRING % "min(-u_xx, u - g) = 0").metrics
    assert metrics["rel_l2"] < metrics["error_estimate"] < 1e-3
    assert "as a penalty" in metrics["advice"][-1] and "no solution" not in str(metrics["advice"])


def test_the_bar_of_an_american_put_holds():
    metrics = solved(PUT, trainer={"tolerance": 3e-2, "steps": 400}).metrics
    assert (
        abs(metrics["quantities"]["price"] - american_put(0.9, 0.1))
        < metrics["quantity_errors"]["price"]
        < 3e-3
    )
