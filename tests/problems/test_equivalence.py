"""One problem, written in several ways, has one answer. No formula for that answer is needed."""

import re

import numpy as np
import pytest

import bumpcli

TOLERANCE = 1e-5
SEEDS = [0]


def layers(rng):
    """A nonlinear conductor and a drifting species, in two materials, between periodic ends."""
    k, drift = rng.uniform(2, 9), rng.uniform(0.3, 0.8)
    return {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "unknowns": ["u", "v"],
        "define": {"k": f"where(x < 0.4, 1, {k})", "flux": "k*(1 + u/4)*grad(u)"},
        "equations": [
            "div(flux) = u - cos(2*pi*x)*cos(pi*y) - 1",
            f"div(grad(v) + {drift}*v*grad(u)) = v - 1",
        ],
        "conditions": ["periodic in x", "u_n = 0 on rest", "v_n = 0 on rest"],
    }


def laminate(rng):
    """Two elastic layers between sliding walls, under a load that varies along them."""
    return {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "unknowns": ["u", "v"],
        "define": {
            "m": f"where(x < 0.4, 1, {rng.uniform(2, 9)})",
            "sxx": "m*(3*u_x + v_y)",
            "syy": "m*(u_x + 3*v_y)",
            "sxy": "m*(u_y + v_x)",
        },
        "equations": [
            "diff(sxx, x) + diff(sxy, y) = -cos(pi*y)",
            "diff(sxy, x) + diff(syy, y) = -x*sin(pi*y)",
        ],
        "conditions": [
            *(f"{c} = 0 at x = 0" for c in ("u", "v")),
            *(f"{c} = 0 at x = 1" for c in ("sxx", "sxy")),
            *(f"{c} = 0 at y = {y}" for c in ("v", "sxy") for y in (0, 1)),
        ],
    }


def warming(rng):
    """An evolution whose capacity stands outside the divergence, and jumps as well."""
    return {
        "domain": {"x": [0, 1], "t": [0, 0.5]},
        "define": {
            "k": f"where(x < 0.4, 1, {rng.uniform(2, 9)})",
            "c": f"where(x < 0.4, {rng.uniform(2, 4)}, 1)",
        },
        "equations": ["u_t = diff(k*u_x - k*u/3, x)/c"],
        "conditions": ["u = 0 at t = 0", "u = t^4 at x = 0", "u = 0 at x = 1"],
    }


def beam(rng):
    """Timoshenko's, with a step, and a spring at the step."""
    return {
        "domain": {"x": [0, 1]},
        "unknowns": ["u", "v"],
        "define": {"a": f"where(x < 0.4, 1, {rng.uniform(2, 9)})", "shear": "5*a*(u_x - v)"},
        "equations": ["diff(shear, x) = -1", "diff(a*v_x, x) + shear = 0"],
        "conditions": [
            *(f"{c} = 0 at x = 0" for c in ("u", "v")),
            *(f"{c} = 0 at x = 1" for c in ("shear", "v_x")),
            "a*v_x = 7*jump(v) at x = 0.4",
        ],
    }


def rewritten(problem, *pairs):
    """With patterns replaced in all its formulas."""

    def replaced(text):
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            text = re.sub(old, new, text)
        return text

    lists = {key: [replaced(text) for text in problem[key]] for key in ("equations", "conditions")}
    return problem | lists | {"define": {name: replaced(text) for name, text in problem["define"].items()}}


# Each way gives the problem again, the map from the first one's points to its own, and any options.


def scaled(problem, rng):
    def times(text):
        left, right, place = re.fullmatch(r"(.*?) = (.*?)((?: at | on ).*)?", text).groups("")
        factor = f"{rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4):.3e}"
        return f"{factor}*({left}) = {factor}*({right}){place}"

    lists = {
        key: [times(own) if "=" in own else own for own in problem[key]]
        for key in ("equations", "conditions")
    }
    return problem | lists, lambda x: x, {}


def times_a_jump(problem, rng):
    factor = "where(x < 0.4, 3, 0.1)*(2 + x)"
    equations = [f"{factor}*({own.replace(' = ', f') = {factor}*(')})" for own in problem["equations"]]
    return problem | {"equations": equations}, lambda x: x, {}


def reordered(problem, rng):
    return problem | {key: problem[key][::-1] for key in ("equations", "conditions")}, lambda x: x, {}


def written_out(problem, rng):
    pairs = {
        r"div\(grad\(v\) \+ (\S+)\*v\*grad\(u\)\)": r"v_xx + v_yy + \1*(v*(u_xx + u_yy) + u_x*v_x + u_y*v_y)",
        r"diff\(syy, y\)": "m*(u_xy + 3*v_yy)",
        r"diff\(k\*u_x - k\*u/3, x\)": "(diff(k*u_x, x) - diff(k*u, x)/3)",
        r"diff\(shear, x\)": "5*diff(a*u_x, x) - 5*diff(a*v, x)",
    }
    return rewritten(problem, *(own for pair in pairs.items() for own in pair)), lambda x: x, {}


def axes_swapped(problem, rng):
    names = list(problem["domain"])[::-1]
    return problem | {"domain": {name: problem["domain"][name] for name in names}}, lambda x: x[::-1], {}


def in_other_units(problem, rng):
    """The coordinate X = Lx, so that each derivative by x is L times one by X."""
    length = float(f"{10 ** rng.uniform(-6, -3):.1e}")
    pairs = {
        r"(\w)\*grad\(u\)": r"\1*[u_x, u_y]",
        r"\)\*grad\(u\)": r")*[u_x, u_y]",
        r"grad\(v\)": "[v_x, v_y]",
        r"div\((.*)\) = ": r"diff((\1)[x], x) + diff((\1)[y], y) = ",
        r"\b(\w_x)\b": rf"({length}*\1)",
        r"(?<![\w\[])(?<!, )(?<!in )(?<!at )x\b": f"(x/{length})",
        r", x\)": f", x)*{length}",
        r"at x = (\S+)": rf"at x = \1*{length}",
    }
    changed = rewritten(problem, *(own for pair in pairs.items() for own in pair))
    changed["domain"] = problem["domain"] | {"x": [0, length]}
    return changed, lambda x: np.vstack([length * x[:1], x[1:]]), {}


def shifted(problem, rng):
    """The seam then lies within one material, and the old seam is an interface."""
    start = round(rng.uniform(0.1, 0.3), 2)
    changed = rewritten(problem, "x < 0.4", "x < 0.4 or x > 1")
    changed["domain"] = problem["domain"] | {"x": [start, start + 1]}
    return changed, lambda x: np.vstack([x[:1] + (x[:1] < start), x[1:]]), {}


def with_an_idle_interface(problem, rng):
    """A shape that parts equal materials, across the true interface."""
    zone = (
        {"box": {"x": [0.2, 0.7]}} if "y" not in problem["domain"] else {"center": [0.45, 0.5], "radius": 0.2}
    )
    name, formula = next(iter(problem["define"].items()))
    define = problem["define"] | {name: f"where(inside(zone), 1, 1.0000000001)*{formula}"}
    return problem | {"shapes": {"zone": zone}, "define": define}, lambda x: x, {}


def in_the_other_form(problem, rng):
    return problem, lambda x: x, {"grow": {"form": "strong" if "y" in problem["domain"] else "weak"}}


WAYS = [scaled, times_a_jump, reordered, written_out, axes_swapped, in_other_units, with_an_idle_interface]
CASES = [(make, way) for make in (layers, laminate, warming, beam) for way in WAYS]
CASES += [(layers, shifted), *((make, in_the_other_form) for make in (layers, laminate, warming))]
CASES.remove((beam, axes_swapped))
ANSWERS = {}


def values_of(problem, x, **options):
    u = bumpcli.solve(problem, save=False, trainer={"tolerance": TOLERANCE}, **options)
    assert (u.metrics["verdict"], u.metrics["advice"]) == ("converged", [])
    return np.array([u.field(name, *x) for name in u.unknowns]), u.metrics["form"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("make", "way"), CASES, ids=lambda function: function.__name__)
def test_a_problem_has_the_same_answer_however_it_is_written(make, way, seed):
    problem, rng = make(np.random.default_rng(seed)), np.random.default_rng(seed + 1)
    x = rng.random((len(problem["domain"]), 200)) * np.array([[hi] for _, hi in problem["domain"].values()])
    if (make, seed) not in ANSWERS:
        ANSWERS[make, seed] = values_of(problem, x)
    other, moved, options = way(problem, rng)
    assert (other, options) != (problem, {}) or list(other["domain"]) != list(problem["domain"])
    (want, form), (got, other_form) = ANSWERS[make, seed], values_of(other, moved(x), **options)
    assert np.all(np.linalg.norm(got - want, axis=1) < 5 * TOLERANCE * np.linalg.norm(want, axis=1))
    assert (form != other_form) == (way is in_the_other_form)
