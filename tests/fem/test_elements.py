"""model=fem on plain shapes, against closed forms. Every bar must hold."""

import numpy as np
import pytest
from helpers import holds, solved
from scipy.special import jn_zeros

import bumpcli
from bumpcli.fem import simplices
from bumpcli.jobs.mapping import job_for

pytestmark = pytest.mark.slow

HOOKE = """
define:
  strain: sym(grad([u, v]))
  sigma: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
unknowns: [u, v]
constants: {E: 2.0e+11, nu: 0.3}
equations: [div(sigma) = 0]
"""


def fem(text, tolerance=1e-4, **options):
    return solved(text, model="fem", trainer={"tolerance": tolerance}, **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_rules_and_the_functions_of_a_simplex_are_exact_for_polynomials(dim):
    local, weight = simplices.gauss(dim, 4)
    assert weight @ (local[0] ** 3 * local[1] ** 4) == pytest.approx(6 * 24 / np.prod(np.arange(1, 8 + dim)))
    nodes = simplices.nodes(dim, 4)
    values = nodes[0] ** 3 * nodes[1]
    assert simplices.functions(4, local) @ values == pytest.approx(local[0] ** 3 * local[1])
    assert simplices.functions(4, local, (0, 1)) @ values == pytest.approx(3 * local[0] ** 2)


def test_a_nonlinear_law_on_a_curved_ring_with_its_flux_its_derivatives_and_a_section():
    solution = fem(
        """
        domain: {x: [-2, 2], y: [-2, 2]}
        shapes: {outer: {center: [0, 0], radius: 2}, hole: {center: [0, 0], radius: 1}}
        region: outer - hole
        equations: [div(exp(u)*grad(u)) = 0]
        conditions: [u = 0 on hole, du/dn = 0.5*exp(-u) on outer]
        exact: log(1 + log(x^2 + y^2)/2)
        quantities:
          flux: integral(exp(u)*du/dn) on hole
          top: maximum(u)
          across: integral(exp(u)) at x = 0
          there: u_x at x = 1.5, y = 0
        """
    )
    there = 1 / 1.5 / (1 + np.log(1.5))
    holds(solution, flux=-2 * np.pi, top=np.log(1 + np.log(2)), across=4 * np.log(2), there=there)
    assert solution.metrics["rel_l2"] < solution.metrics["error_estimate"] < 1e-4
    assert solution.field("u_xx", 1.5, 0) == pytest.approx(-there / 1.5 - there**2, rel=1e-2)


def test_a_wall_that_slides_along_a_curve_takes_only_the_normal_force():
    """Lamé's ring, in a rigid sleeve. A mean keeps it from turning."""
    solution = fem(
        """
        domain: {x: [-0.02, 0.02], y: [-0.02, 0.02]}
        shapes: {outer: {center: [0, 0], radius: 0.02}, hole: {center: [0, 0], radius: 0.01}}
        region: outer - hole
        conditions:
          - dot(sigma, n) = -1.0e+6*n on hole
          - dot([u, v], n) = 0 on outer
          - cross(n, dot(sigma, n)) = 0 on outer
          - mean(x*v - y*u) = 0
        quantities: {squeeze: "mean(dot(n, dot(sigma, n))) on outer"}
        """.replace("\n        ", "\n")
        + HOOKE,
        1e-3,
    )
    holds(solution, squeeze=-1e6 * (1 / 0.4 + 1) / (1 / 0.4 + 4))


def test_a_stress_in_a_sharp_corner_does_not_settle_and_the_reaction_balances_the_load():
    metrics = fem(
        """
        domain: {x: [0, 2], y: [0, 2]}
        shapes: {notch: {box: {x: [1, 3], y: [1, 3]}}}
        region: box - notch
        conditions: ["[u, v] = 0 at y = 2", "dot(sigma, n) = [0, -5] at x = 2", "dot(sigma, n) = 0 on rest"]
        quantities:
          peak: maximum(mises(sigma)) at y < 1.5
          force: integral(dot(sigma, n)[y]) at y = 2
          moment: integral(x*dot(sigma, n)[y]) at y = 2
        """.replace("\n        ", "\n")
        + HOOKE,
        1e-2,
    ).metrics
    assert metrics["quantities"]["force"] == pytest.approx(5, rel=1e-8)
    assert metrics["quantities"]["moment"] == pytest.approx(10, rel=1e-8)
    assert metrics["quantity_errors"]["peak"] is None
    assert "It may be infinite at x = 1, y = 1" in " ".join(metrics["advice"])


def test_a_stress_that_is_zero_is_not_called_infinite_in_a_sharp_corner():
    heated = HOOKE.replace("sym(grad([u, v]))", "sym(grad([u, v])) - identity/1000")
    metrics = fem(
        heated
        + """
domain: {x: [0, 2], y: [0, 1]}
conditions: ["[u, v] = [x, y]/1000 at x = 0", "dot(sigma, n) = 0 on rest"]
quantities: {pull: "maximum(sigma[x, x])", corner: "sigma[x, x] at x = 0, y = 0"}
"""
    ).metrics
    assert metrics["verdict"] == "converged", metrics["advice"]
    assert all(
        abs(metrics["quantities"][name]) < bar < 1e3 for name, bar in metrics["quantity_errors"].items()
    )


def test_two_materials_in_time_with_a_source_that_is_switched_off():
    solution = fem(
        """
        domain: {x: [0, 1], y: [0, 0.5], t: [0, 2]}
        unknowns: [T]
        define: {k: "where(x < 0.5, 1, 20)"}
        equations: ["(1 + T/10)*T_t = div(k*grad(T)) + where(t < 0.25, 8*x, 0)"]
        conditions: [T = 0 at t = 0, dT/dn = 0 on boundary]
        quantities: {heat: "mean(T + T^2/20) at t = 1", early: "mean(T + T^2/20) at t = 0.1"}
        """,
        1e-3,
    )
    holds(solution, heat=1.0, early=0.4)


def test_the_modes_of_a_drum_come_with_their_double_ones():
    solution = fem(
        """
        domain: {x: [-1, 1], y: [-1, 1]}
        shapes: {disc: {center: [0, 0], radius: 1}}
        region: disc
        eigenvalue: {name: k, count: 3}
        equations: [laplacian(u) + k^2*u = 0]
        conditions: [u = 0 on boundary]
        """
    )
    true = [*jn_zeros(0, 1), *jn_zeros(1, 1), *jn_zeros(1, 1)]
    assert np.all(
        np.abs(np.subtract(solution.metrics["eigenvalues"], true)) <= solution.metrics["eigenvalue_errors"]
    )
    assert solution.metrics["verdict"] == "converged"
    assert solution.mode(1)(0, 0) == pytest.approx(1 / np.sqrt(np.pi) / 0.5191475, rel=1e-3)


def test_a_flow_with_a_pressure_and_a_gauge():
    metrics = fem(
        """
        domain: {x: [0, 1], y: [0, 1]}
        unknowns: [u, v, p]
        define:
          U: "[u, v]"
          L: 20 - sqrt(400 + 4*pi^2)
          a: 1 - exp(L*x)*cos(2*pi*y)
          b: L/(2*pi)*exp(L*x)*sin(2*pi*y)
        equations: ["dot(grad(U), U) + grad(p) = laplacian(U)/40", div(U) = 0]
        conditions: ["U = [a, b] on boundary", "p = 0 at x = 0, y = 0"]
        exact: {u: a, v: b, p: (1 - exp(2*L*x))/2}
        """,
        1e-3,
    ).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] < metrics["error_estimate"]


def test_a_narrow_source_is_not_missed():
    solution = fem(
        """
        domain: {x: [0, 1], y: [0, 1]}
        equations: [-laplacian(u) = 1 + exp(-((x - 0.43)^2 + (y - 0.31)^2)/1.0e-5)/(pi*1.0e-5)]
        conditions: [u = 0 on boundary]
        quantities: {out: integral(-du/dn) on boundary}
        """,
        1e-2,
    )
    holds(solution, out=2.0)


def test_a_body_that_nothing_holds_is_called_singular():
    metrics = fem(
        "domain: {x: [0, 1], y: [0, 1]}\nconditions: ['dot(sigma, n) = n on boundary']" + HOOKE
    ).metrics
    assert (metrics["verdict"], metrics["singular"]) == ("failed", "many")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "equations: [u_tt = u_xx + u_yy]\nconditions: [u = x at t = 0, u_t = 0 at t = 0]",
            "the first in time",
        ),
        ("equations: [u_t = u_xx + u_yy]\nconditions: [u = y at t = 0, periodic in x]", "periodic"),
        ("equations: [u_t = u_xx + u_yy]\nconditions: [u = y at t = 0, u_x = 1 on boundary]", "conditions"),
    ],
)
def test_what_the_elements_cannot_take_is_refused_by_name(text, cause):
    with pytest.raises(bumpcli.InputError, match=f"model=fem cannot take this problem: .*{cause}"):
        fem("domain: {x: [0, 1], y: [0, 1], t: [0, 1]}\n" + text)


@pytest.mark.parametrize("model", ["fem", "bump"])
def test_the_heat_that_comes_in_leaves_by_the_rest(model):
    text = """
        domain: {x: [0, 2], y: [0, 1]}
        equations: [laplacian(u) = 0]
        conditions: [du/dn = 3 at x = 0, du/dn = -u on rest]
        quantities: {out: integral(u) on rest, length: integral(1) on rest}"""
    found = solved(text, model=model, trainer={"tolerance": 1e-3}).metrics["quantities"]
    assert found == pytest.approx({"out": 3, "length": 5}, rel=1e-3)


def test_a_narrow_peak_and_a_pole_in_an_integrand_are_within_their_bars():
    text = """
        domain: {x: [0, 1], y: [0, 1]}
        equations: [laplacian(u) = 0]
        conditions: [u = x*y on boundary]
        quantities:
          peak: integral(u*exp(-((x - 0.3)^2 + (y - 0.6)^2)/0.002^2))
          pole: integral(u_y/sqrt(y))"""
    metrics = fem(text, 1e-2).metrics
    for name, true in {"peak": 0.18 * np.pi * 0.002**2, "pole": 1}.items():
        assert abs(metrics["quantities"][name] - true) < metrics["quantity_errors"][name] < true / 10


def cube(start, source=0, **more):
    return {
        "domain": {"x": [0, 1], "y": [0, 1], "z": [0, 1], "t": [0, 0.1]},
        "equations": [f"u_t = laplacian(u) + {source}"],
        "conditions": [f"u = {start} at t = 0", "u = 0 on boundary"],
    } | more


MODE = "sin(pi*x)*sin(pi*y)*sin(pi*z)"
BALL = {"shapes": {"ball": {"center": [0.5, 0.5, 0.5], "radius": 0.4}}, "region": "ball"}


@pytest.mark.parametrize(
    ("problem", "overrides", "model"),
    [
        (cube(1), [], "fem"),
        (cube(0, source=1), ["trainer.tolerance=1e-3", "seed=2"], "fem"),
        (cube(0, **BALL), [], "fem"),
        (cube(MODE), [], "bump"),
        (cube(0, source=f"{MODE}*cos(t)"), [], "bump"),
        (cube(1), ["model=bump"], "bump"),
        (cube(1), ["grow.form=weak"], "bump"),
        (cube(1, solver={"all": {"points.interior": 500}}), [], "bump"),
        (cube(1, conditions=["u = 1 at t = 0", "periodic in x", "u = 0 on rest"]), [], "bump"),
    ],
)
def test_a_solid_over_time_takes_elements_unless_it_is_smooth_or_patches_are_asked_for(
    problem, overrides, model
):
    assert job_for(problem, overrides)[0].config["model"]["name"] == model


def test_a_quenched_cube_is_answered_by_default():
    problem = cube(1, quantities={"centre": "u at x = 0.5, y = 0.5, z = 0.5, t = 0.1"})
    metrics = bumpcli.solve(problem, trainer={"steps": 8}, save=False).metrics
    slab = sum(4 / (np.pi * k) * np.sin(np.pi * k / 2) * np.exp(-0.1 * (np.pi * k) ** 2) for k in (1, 3, 5))
    assert (
        abs(metrics["quantities"]["centre"] - slab**3) < metrics["quantity_errors"]["centre"] < 0.05 * slab**3
    )


def test_points_are_found_in_the_bent_elements_of_a_ball():
    steady = {"domain": {k: [0, 1] for k in "xyz"}, "equations": ["laplacian(u) = 0"]}
    problem = steady | BALL | {"conditions": ["u = x + 2*y on boundary"]}
    u = bumpcli.solve(problem, model="fem", trainer={"steps": 5, "tolerance": 1e-9}, save=False)
    directions = np.random.default_rng(0).normal(size=(3, 5000))
    x, y, z = 0.5 + 0.398 * directions / np.linalg.norm(directions, axis=0)
    assert np.abs(u(x, y, z) - x - 2 * y).max() < 1e-3


def test_a_threshold_that_no_solution_meets_still_has_a_bar():
    """The rim is above 0.999 for an arc of 2 acos(0.999)."""
    metrics = solved(
        """
        domain: {x: [-1, 1], y: [-1, 1]}
        shapes: {disc: {center: [0, 0], radius: 1}}
        region: disc
        equations: [laplacian(u) = -49*sin(7*y)]
        conditions: [u = x + sin(7*y) on disc]
        quantities: {arc: "integral(where(u - sin(7*y) > 0.999, 1, 0)) on disc"}""",
        model="fem",
        trainer={"steps": 3},
    ).metrics
    bar = metrics["quantity_errors"]["arc"]
    assert bar is None or abs(metrics["quantities"]["arc"] - 2 * np.arccos(0.999)) < bar


def test_a_bound_just_short_of_a_face_leaves_it_out():
    u = fem("""
        domain: {x: [0, 1], y: [-1, 0]}
        equations: [laplacian(u) = 0]
        conditions: ["u = 1 on boundary, y < -1e-9", u = 1 + sin(pi*x) on rest]
        quantities: {top: "u at x = 0.5, y = -0.5"}""")
    holds(u, top=1 + np.sinh(np.pi / 2) / np.sinh(np.pi))


def test_a_mode_that_may_cling_to_a_wall_is_refused():
    with pytest.raises(bumpcli.InputError, match="a wall feeds the modes"):
        fem("""
            domain: {x: [0, 1], y: [0, 1]}
            eigenvalue: {name: E, count: 1}
            equations: [-laplacian(u) = E*u]
            conditions: [u_x = 50*u at x = 1, u = 0 on rest]""")
