"""An extreme, a threshold and a value near a singular point each lie within their bars."""

import numpy as np
import pytest
from helpers import solved

from bumpcli.reports.console import asked_rows


def require_within_bars(metrics, tightness, **wanted):
    for name, want in wanted.items():
        error, bar = abs(metrics["quantities"][name] - want), metrics["quantity_errors"][name]
        assert error <= bar < tightness * abs(want), name


def test_a_disc_has_its_extremes_and_its_hottest_part_on_the_rim():
    metrics = solved(
        """
        domain: {x: [-1, 1], y: [-1, 1]}
        shapes: {d: {center: [0, 0], radius: 1}}
        region: d
        equations: [Δu = 0]
        conditions: [u = 3*x + 4*y on d]
        quantities:
          top: maximum(u)
          low: minimum(u) on d
          chord: maximum(u) at x = 0.5
          arc: integral(where(u > 4.9999, 1, 0)) on d
          cap: integral(where(u > 4.99, 1, 0))""",
        trainer={"tolerance": 1e-4},
    ).metrics
    cap = np.arccos(0.998) - 0.998 * np.sqrt(1 - 0.998**2)
    require_within_bars(metrics, 1e-6, top=5, low=-5, chord=1.5 + 2 * np.sqrt(3))
    require_within_bars(metrics, 1e-4, arc=2 * np.arccos(4.9999 / 5), cap=cap)
    assert metrics["quantity_places"]["top"] == pytest.approx({"x": 0.6, "y": 0.8}, abs=1e-3)
    assert " at x = 0.5, y = 0.866" in dict(asked_rows(metrics))["chord"]


def test_a_maximum_may_be_at_a_sharp_vertex():
    metrics = solved("""
        domain: {x: [0, 1], y: [0, 1]}
        shapes: {p: {polygon: [[0.1, 0.1], [0.93, 0.31], [0.2, 0.4]]}}
        region: p
        equations: [Δu = 0]
        conditions: [u = x*y + x on p]
        quantities: {inside: maximum(u), wall: maximum(u) on p}""").metrics
    require_within_bars(metrics, 1e-7, inside=0.93 * 1.31, wall=0.93 * 1.31)
    assert metrics["quantity_places"]["wall"] == pytest.approx({"x": 0.93, "y": 0.31})


def test_a_maximum_may_be_on_one_side_of_an_interface():
    metrics = solved("""
        domain: {x: [0, 1]}
        equations: ["div(where(x < 0.3, 1, 4)*grad(u)) = 2"]
        conditions: [u = 0 at x = 0, u_x = 0.5 at x = 1]
        quantities: {steepest: maximum(u_x)}""").metrics
    require_within_bars(metrics, 1e-6, steepest=0.6)


def test_the_place_of_a_maximum_is_in_the_users_coordinates():
    metrics = solved("""
        domain: {x: [0, .inf]}
        equations: [u_xx - u = -2*exp(-x)]
        conditions: [u = 0 on boundary]
        quantities: {top: maximum(x*u)}""").metrics
    assert metrics["quantities"]["top"] == pytest.approx(4 / np.e**2, rel=1e-5)
    assert metrics["quantity_places"]["top"] == pytest.approx({"x": 2}, rel=1e-3)


def test_a_threshold_that_is_barely_crossed_is_timed():
    metrics = solved("""
        domain: {t: [0, 10]}
        equations: [u_tt + u = 0]
        conditions: [u(0) = 0, "u'(0) = 1"]
        quantities: {spell: "integral(where(u > 0.99999, 1, 0))"}""").metrics
    require_within_bars(metrics, 1e-6, spell=4 * np.arccos(0.99999))


def test_an_island_between_the_nodes_is_measured():
    metrics = solved("""
        domain: {x: [0, 1], y: [0, 1]}
        equations: [Δu = -6]
        conditions: [u = 1 - (x - 0.37)^2 - 2*(y - 0.61)^2 - (x - 0.37)*(y - 0.61) on boundary]
        quantities: {island: "integral(where(u > 0.9999, 1, 0))"}""").metrics
    require_within_bars(metrics, 1e-6, island=1e-4 * np.pi / np.sqrt(1.75))


def test_a_flux_just_after_a_step_is_within_its_bar():
    metrics = solved(
        """
        domain: {x: [0, 1], t: [0, 100]}
        equations: [u_t = u_xx]
        conditions: [u = 0 at t = 0, u = 1 at x = 0, u_x = 0 at x = 1]
        quantities: {flux: "-u_x at x = 0, t = 1.0e-4"}""",
        trainer={"tolerance": 1e-3},
    ).metrics
    require_within_bars(metrics, 1e-3, flux=1 / np.sqrt(np.pi * 1e-4))


def test_a_march_allows_for_a_singular_corner():
    metrics = solved(
        """
        domain: {x: [-1, 1], y: [-1, 1], t: [0, 1]}
        shapes: {cut: {polygon: [[0, 0], [2, 0], [2, -2], [0, -2]]}}
        region: box - cut
        define: {g: "(x^2 + y^2)^(1/6)*sin((atan2(-x - y, y - x) + 3*pi/4)/3)"}
        equations: [u_t = Δu]
        conditions: [u = g at t = 0, "u_n = 0 on cut, y < -1e-9", u = g on rest]
        quantities: {probe: "u at x = -0.3, y = 0, t = 1"}""",
        trainer={"tolerance": 3e-2},
    ).metrics
    require_within_bars(metrics, 3e-2, probe=0.3 ** (1 / 3) * np.sin(np.pi / 3))
