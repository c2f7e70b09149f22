"""Seeded problems with known answers: round, unbounded, moving, lumped, jumping and complex."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from closed_forms import Case
from manufactured import Rng, between
from numpy import pi
from scipy import optimize, special


def lame(rng: Rng, _: Path) -> Case:
    """A hollow sphere under inner pressure, turned about the z axis."""
    a, nu = between(rng, 0.2, 0.9), float(rng.choice([0.2, 0.3, 0.49]))
    swell, bulge = a**3 / (1 - a**3) * (1 - 2 * nu), a**3 / (1 - a**3) * (1 + nu) / 2
    document = {
        "coordinates": "cylindrical",
        "domain": {"r": [0, 1], "z": [0, 1]},
        "unknowns": ["u", "w"],
        "shapes": {"outer": {"center": [0, 0], "radius": 1}, "inner": {"center": [0, 0], "radius": a}},
        "region": "outer - inner",
        "define": {
            "e": "sym(grad([u, w]))",
            "S": f"(e + {nu / (1 - 2 * nu)}*trace(e)*identity)/{1 + nu}",
            "g": f"{swell} + {bulge}/(r^2 + z^2)^1.5",
        },
        "equations": ["div(S) = 0"],
        "conditions": ["dot(S, n) = -n on inner", "dot(S, n) = 0 on outer", "[w, S[r, z]] = 0 at z = 0"],
        "quantities": {"force": "integral(S[z, z]) at z = 0", "hoop": "mean(S[theta, theta]) on outer"},
        "exact": {"u": "g*r", "w": "g*z"},
    }
    return Case(document, {"force": pi * a**2, "hoop": 1.5 * a**3 / (1 - a**3)})


def screened(rng: Rng, _: Path) -> Case:
    """A charged sphere in an electrolyte, of any size (Debye and Hückel)."""
    a = between(rng, 1e-6, 1e3)
    k = between(rng, 0.02, 50) / a
    document = {
        "coordinates": "spherical",
        "domain": {"r": [a, "inf"]},
        "equations": [f"Δu = {k**2}*u"],
        "conditions": [f"u = 1 at r = {a}", "u = 0 at r = inf"],
        "quantities": {"charge": f"integral(u_n) at r = {a}", "far": f"u at r = {a + 2 / k}"},
    }
    return Case(document, {"charge": 4 * pi * a * (1 + k * a), "far": a / (a + 2 / k) * np.exp(-2)})


def front(rng: Rng, _: Path) -> Case:
    """Neumann's melting front, from no length."""
    root, alpha = between(rng, 0.1, 1), between(rng, 1e-7, 10)
    stefan = pi**0.5 * root * np.exp(root**2) * special.erf(root)
    document = {
        "domain": {"x": [0, "s"], "t": [0, 1]},
        "unknowns": ["u", "s(t)"],
        "equations": [f"u_t = {alpha}*u_xx"],
        "conditions": [
            "u = 1 at x = 0",
            "u = 0 at x = s",
            f"s_t = -{alpha * stefan}*u_x at x = s",
            "s(0) = 0",
        ],
        "quantities": {"depth": "s at t = 0.7", "heat": "integral(u, x) at t = 1"},
    }
    heat = 2 * (alpha / pi) ** 0.5 * -np.expm1(-(root**2)) / special.erf(root)
    return Case(document, {"depth": 2 * root * np.sqrt(0.7 * alpha), "heat": heat})


def stirred(rng: Rng, _: Path) -> Case:
    """A slab in a stirred bath, in their slowest mode."""
    volume = between(rng, 0.2, 20)
    q = optimize.brentq(lambda q: np.sin(q) + volume * q * np.cos(q), pi / 2, pi, xtol=1e-15)
    document = {
        "domain": {"x": [0, 1], "t": [0, 0.5]},
        "unknowns": ["c", "b(t)"],
        "equations": ["c_t = c_xx", f"{volume}*b_t = -integral(c_t, x)"],
        "conditions": [
            f"c = cos({q}*x) at t = 0",
            f"b(0) = {np.cos(q)}",
            "c_x = 0 at x = 0",
            "c = b at x = 1",
        ],
        "quantities": {"last": "b at t = 0.5"},
        "exact": {"c": f"cos({q}*x)*exp(-{q**2}*t)", "b": f"{np.cos(q)}*exp(-{q**2}*t)"},
    }
    return Case(document, {"last": np.cos(q) * np.exp(-(q**2) / 2)})


def coated(rng: Rng, _: Path) -> Case:
    """A fibre behind a contact resistance, in a uniform gradient (Hasselman and Johnson)."""
    a, k, h = between(rng, 0.2, 0.7), between(rng, 0.03, 30), between(rng, 0.1, 100)
    within = 2 / (1 + k + k / (h * a))
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "shapes": {"fibre": {"center": [0, 0], "radius": a}},
        "define": {
            "k": f"where(inside(fibre), {k}, 1)",
            "g": f"x*where(inside(fibre), {within}, 1 + {(1 - k * within) * a**2}/(x^2 + y^2))",
        },
        "equations": ["div(k*grad(u)) = 0"],
        "conditions": ["u = g on boundary", f"k*u_n = {h}*jump(u) on fibre"],
        "quantities": {"slope": "u_x at x = 0, y = 0"},
        "exact": "g",
    }
    return Case(document, {"slope": within})


def absorbing(rng: Rng, _: Path) -> Case:
    """A particle in a well whose stiffness is complex (Davies), on the whole line."""
    turn, width = float(rng.uniform(0.1, 1.2)), between(rng, 1e-2, 1e2)
    document = {
        "domain": {"x": ["-inf", "inf"]},
        "eigenvalue": {"name": "E", "count": 3, "near": 0},
        "equations": [f"-{width**2}*u_xx + exp({turn}j)*(x/{width})^2*u = E*u"],
        "conditions": ["u = 0 on boundary"],
    }
    return Case(document, {str(k): (2 * k + 1) * np.exp(0.5j * turn) for k in range(3)})


KINDS: list[Callable[[Rng, Path], Case]] = [lame, screened, front, stirred, coated, absorbing]
