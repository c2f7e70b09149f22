"""The bar of an integral over an unbounded axis holds what lies beyond the last patch."""

import numpy as np
import pytest
from helpers import solved

from bumpcli.patches.estimates.tails import beyond


@pytest.mark.long
def test_the_bar_of_a_slow_tail_holds():
    """The solution is (10/9)^(1/3) x^(-2/3)."""
    metrics = solved("""
        domain: {x: [1, inf]}
        equations: [u_xx = u^4]
        conditions: [u = (10/9)^(1/3) at x = 1, u = 0 at x = inf]
        quantities: {I: integral(u^2)}""").metrics
    error = abs(metrics["quantities"]["I"] - 3 * (10 / 9) ** (2 / 3))
    assert error < metrics["quantity_errors"]["I"] < 10 * error


def test_only_the_shells_of_an_infinite_integrand_are_summed():
    bounds = np.array([1.0, 2, 4, 8])
    assert beyond(np.diff(bounds ** (1 / 3))) == pytest.approx(1)
    assert beyond(np.diff(bounds)) is None
    assert beyond(np.zeros(3)) is None


def test_a_slow_tail_meets_its_condition_at_infinity():
    """The solution is r^(-1/3)."""
    metrics = solved("""
        domain: {r: [1, inf]}
        coordinates: spherical
        equations: [div(u^2*grad(u)) = 0]
        conditions: [u = 1 at r = 1, u = 0 at r = inf]
        quantities: {D: integral(u^2*u_r^2)}""").metrics
    assert metrics["verdict"] == "converged"
    assert abs(metrics["quantities"]["D"] - 4 * np.pi / 3) < metrics["quantity_errors"]["D"]
