"""A file that is ill-posed, or not what was meant, is named before any work."""

import numpy as np
import pytest
from helpers import problem_of, saved, solved

from bumpcli import InputError
from bumpcli.problems import audit, scales

ROD = "domain: {x: [0, 1], t: [0, 0.001]}\n"
PLATE = "domain: {x: [0, 0.1], y: [0, 0.1]}\nequations: [Δu = 1]\n"
HELD = "conditions: [u = 0 on boundary]\n"
BACKWARD = ROD + "equations: [u_t + u_xx = 0]\nconditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]"
SUSPECT = {
    "wrong sign": BACKWARD,
    "too many conditions": PLATE + "conditions: [u = 0 on boundary, u_x = 0 at x = 0]",
    "cannot hold the value": PLATE + "conditions: [u = 0 on boundary, 'u = 1 at x = 0.05, y = 0.05']",
    "removes nothing": PLATE + HELD + "shapes: {hole: {center: [50, 50], radius: 10}}\nregion: box - hole",
    "is not used": PLATE + HELD + "shapes: {hole: {center: [0.05, 0.05], radius: 0.01}}",
}
SOUND = {
    "final data": BACKWARD.replace("t = 0,", "t = 0.001,"),
    "a step at a corner": ROD + "equations: [u_t = u_xx]\nconditions: [u = 0 at t = 0, u = 1 on boundary]",
    "a point that fixes a level": PLATE + "conditions: [u_n = 0.025 on boundary, 'u = 0 at x = 0, y = 0']",
}


@pytest.mark.parametrize("cause", SUSPECT)
def test_a_suspect_file_draws_a_warning(bump, cause):
    saved(SUSPECT[cause])
    result = bump("check", "p.yaml")
    assert cause in " ".join(result.err.split())


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_draws_none(bump, name):
    saved(SOUND[name])
    result = bump("check", "p.yaml")
    assert (result.status, result.err) == (0, "")


def test_diffusion_backwards_is_never_called_converged():
    with pytest.warns(UserWarning, match="wrong sign"):
        metrics = solved(BACKWARD).metrics
    assert metrics["verdict"] != "converged" and "wrong sign" in " ".join(metrics["advice"])


SQUARE = "domain: {x: [0, 1], y: [0, 1]}\n"
FLOW = (
    SQUARE
    + """unknowns: [u, v, p]
equations: [p_x = Δu, p_y = Δv, u_x + v_y = 0]
conditions: ["[u, v] = [y*(1 - y), 0] at x = 0", p = 0 at x = 1, "[u, v] = 0 on rest", MORE]"""
)
HEATED = (
    SQUARE
    + """unknowns: [u, v, T]
define: {e: "sym(grad([u, v]))", S: e + (trace(e) - T)*identity}
equations: [div(S) = 0, ΔT = 0]
conditions: ["[u, v, T] = 0 at x = 0", "T = 1 at PLACE", "dot(S, n) = 0 on rest", T_n = 0 on rest]"""
)
HALF_GIVEN = {
    "for u or v at x = 1": FLOW.replace(", MORE", ""),
    "for u or v at y = 1": HEATED.replace("PLACE", "y = 1"),
    "for u or v at y = 0": HEATED.replace("PLACE", "y = 0, 0.5 < x < 0.505"),
    "for v at x = 0": ROD
    + "unknowns: [u, v]\nequations: [u_t = u_xx, v_t = v_xx + u]\n"
    + "conditions: [u = 0 at t = 0, v = 0 at t = 0, u = t at x = 0, u_n = 0 on rest, v_n = 0 on rest]",
}
WHOLE = {
    "an outlet": FLOW.replace("MORE", "v = 0 at x = 1"),
    "a stream function": SQUARE
    + "unknowns: [f, w]\nequations: [Δf = w, Δw = 1]\nconditions: [f = 0 on boundary, f_n = 0 on boundary]",
    "both ends' worth at one": "domain: {x: [0, 1]}\nunknowns: [u, v]\nequations: [u_xx = v, v_xx = u]\n"
    + "conditions: [u = 1 at x = 0, u_x = 0 at x = 0, v = 0 on boundary]",
    "only the tangential field": SQUARE
    + "unknowns: [u, v]\nshapes: {d: {center: [0.5, 0.5], radius: 0.5}}\nregion: d\n"
    + 'equations: ["curl(curl([u, v])) + [u, v] = [1, 0]"]\nconditions: ["cross(n, [u, v]) = 0 on d"]',
}


@pytest.mark.parametrize("words", HALF_GIVEN)
@pytest.mark.parametrize("verb", ["check", "train"])
def test_a_wall_that_lacks_some_of_its_conditions_is_named_with_the_unknowns(bump, verb, words):
    override = saved(HALF_GIVEN[words])
    result = bump(verb, *(["p.yaml"] if verb == "check" else [override, "trainer.steps=0", "figures=false"]))
    message = " ".join(result.err.split())
    assert f"missing {words}" in message and "no part of 'rest'" in message


@pytest.mark.parametrize("name", WHOLE)
def test_a_system_with_all_its_conditions_is_not(name):
    assert audit.half_given_walls(problem_of(WHOLE[name])) == []


LAYERS = (
    "domain: {{x: [0, 1]}}\nequations: ['diff({}*u_x, x) = 0']\nconditions: [u = 400 + 100*x on boundary]"
)
LAWS = {  # a conductivity, and its integral
    "1/u": np.log,
    "u^-4": lambda u: -(u**-3) / 3,
    "1/abs(u - 0.5)": lambda u: np.log(u - 0.5),
    "log(u - 273)": lambda u: (u - 273) * np.log(u - 273) - u,
    "sqrt(u - 350)": lambda u: (u - 350) ** 1.5 * 2 / 3,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", LAWS)
def test_a_pole_or_a_root_in_the_unknown_neither_is_a_jump_nor_hides_one(law):
    """By Kirchhoff's transform, which is linear in each layer."""
    u, integral = solved(LAYERS.format(f"where(x < 0.5, 1, 3)*{law}")), LAWS[law]
    assert (integral(u(0.5)) - integral(400)) / (integral(500) - integral(400)) == pytest.approx(
        0.75, rel=1e-5
    )
    with pytest.raises(InputError, match="discontinuous"):
        problem_of(LAYERS.replace("[0, 1]", "[0, 1], y: [0, 1]").format(f"where(x < y, 1, 1.01)*{law}"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", ["1/(u - 500)", "log(u/500)", "sqrt(u - 500)", "u/(u - 1)"])
def test_diffusion_is_judged_at_the_values_that_the_problem_gives(law):
    text = ROD + "conditions: [u = 900 at t = 0, u = 900 on boundary]\nequations: [u_t = {}*u_xx + 1]"
    assert audit.warnings(problem_of(text.replace("{}", law))) == []
    assert "wrong sign" in audit.warnings(problem_of(text.replace("{}", f"-{law}")))[0]
    assert (
        "missing"
        in audit.missing_conditions(problem_of(text.replace("{}", law).replace("on boundary", "at x = 0")))[0]
    )


@pytest.mark.parametrize("source", ["log(u) + 1/(1 - u)", "log(u - 273)", "1/(u - v)", "sqrt(-u)"])
def test_the_start_is_a_level_at_which_the_equations_have_a_value(source):
    problem = problem_of(
        f"domain: {{x: [0, 1]}}\nunknowns: [u, v]\nequations: [u_xx = {source}, v_xx = v]\n"
        "conditions: [u_n = 0 on boundary, v_n = 0 on boundary]"
    )
    rows = problem.rows_at(problem.equations[0], *problem.pilot(problem.interior), scales.levels(problem))
    assert np.isfinite(rows).all()
