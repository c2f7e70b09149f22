"""Each mechanism earns its place: some problem is solved with it, and in as many steps is not without it."""

import pytest
from conftest import ROOT
from helpers import solved

from bumpcli.patches import stencils
from bumpcli.patches.adaptive.steady import SteadyPlan
from bumpcli.patches.strong.system import System

BEAM = """
    domain: {x: [0, 1]}
    define: {g: (x - 0.37)^2*sqrt((x - 0.37)^2 + 1e-6)}
    equations: [u_xxxx = g_xxxx]
    conditions: [u = g on boundary, u_xx = g_xx on boundary]
    exact: g"""
SPLIT = """
    domain: {x: [-1, 1], y: [0, 1]}
    define: {g: "(x^2 + y^2)^0.25*cos(atan2(y, x)/2)"}
    equations: [Δu = 0]
    conditions: ["u_n = 0 at y = 0, x > 0", u = g on rest]
    exact: g"""
CAVITY = """
    domain: {x: [0, 1], y: [0, 1]}
    unknowns: [u, v, p]
    equations: [u*u_x + v*u_y + p_x = Δu/1500, u*v_x + v*v_y + p_y = Δv/1500, u_x + v_y = 0]
    conditions: [u = 16*x^2*(1 - x)^2 at y = 1, u = 0 on rest, v = 0 on boundary, mean(p) = 0]"""
SPRING = (ROOT / "examples/spring.yaml").read_text("utf-8").replace("data: ", f"data: {ROOT}/examples/")
STRONG = {"grow": {"form": "strong"}}
MECHANISMS = {
    "leverage": (BEAM, {"trainer": {"tolerance": 1e-5}}, (System, "_leverage", lambda _: None)),
    "emphasis on low modes": (SPLIT, STRONG, (stencils, "EMPHASIS", 0)),
    "continuation": (
        CAVITY,
        {"trainer": {"tolerance": 1e-2}, "grow": {"max_parameters": 6_000}},
        (SteadyPlan, "_continued", lambda *_: None),
    ),
}


@pytest.mark.parametrize("name", MECHANISMS)
@pytest.mark.long
def test_a_mechanism_is_needed(monkeypatch, name):
    text, options, switch = MECHANISMS[name]
    monkeypatch.setattr(SteadyPlan, "_wants_a_check", False)  # or a limit on steps would bring more checks
    metrics = solved(text, **options).metrics
    monkeypatch.setattr(*switch)
    limits = {"steps": metrics["steps"]} | options.get("trainer", {})
    without = solved(text, **options | {"trainer": limits}).metrics
    assert metrics["verdict"] == "converged" != without["verdict"]


def test_data_that_keep_their_weight_bend_the_equations(monkeypatch):
    lightened = solved(SPRING).metrics
    monkeypatch.setattr(SteadyPlan, "_lighten_data", lambda *_: None)
    heavy = solved(SPRING, trainer={"steps": lightened["steps"] + 3}).metrics
    assert lightened["stop_reason"] == "tolerance" != heavy["stop_reason"]
    assert heavy["loss"] > 1e3 * lightened["loss"]
