"""Seeded problems whose numbers must be searched for: modes far from the rest, extremes, thresholds, and
values that a singular point pollutes as time goes on."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from closed_forms import Case, quad
from manufactured import Rng, between
from numpy import pi
from scipy import optimize


def surface_mode(rng: Rng, _: Path) -> Case:
    """A wall that feeds the mode: tanh κ = κ/k, and then tan κ = κ/k. A drift rules out a count."""
    k, drift = between(rng, 5, 2000), float(rng.choice([0, 1.5]))
    bound = optimize.brentq(lambda s: k * np.tanh(s) - s, 1, 2 * k, xtol=1e-14)
    free = optimize.brentq(lambda s: k * np.sin(s) - s * np.cos(s), pi, 1.5 * pi, xtol=1e-14)
    document = {
        "domain": {"x": [0, 1]},
        "eigenvalue": {"name": "E", "count": 2},
        "equations": [f"-u_xx + {2 * drift}*u_x = E*u"],
        "conditions": ["u = 0 at x = 0", f"u_x = {k + drift}*u at x = 1"],
    }
    return Case(document, {"0": drift**2 - bound**2, "1": drift**2 + free**2})


def wall_mode(rng: Rng, _: Path) -> Case:
    """The same along one side of a rectangle."""
    k, width = between(rng, 12, 200), between(rng, 0.5, 2)
    bound = optimize.brentq(lambda s: k * np.tanh(s) - s, 1, 2 * k, xtol=1e-14)
    document = {
        "domain": {"x": [0, 1], "y": [0, width]},
        "eigenvalue": {"name": "E", "count": 1},
        "equations": ["-Δu = E*u"],
        "conditions": [f"u_x = {k}*u at x = 1", "u = 0 on rest"],
    }
    return Case(document, {"0": (pi / width) ** 2 - bound**2})


def nearest_tone(rng: Rng, _: Path) -> Case:
    """`near` is nearer the upper of two frequencies, though its square is nearer the lower one's."""
    n, length = int(rng.integers(1, 5)), between(rng, 0.1, 10)
    near = rng.uniform(n + 0.51, np.sqrt((n**2 + (n + 1) ** 2) / 2)) * pi / length
    document = {
        "domain": {"x": [0, length]},
        "eigenvalue": {"name": "omega", "count": 1, "near": near},
        "equations": ["u_xx + omega^2*u = 0"],
        "conditions": ["u = 0 on boundary"],
    }
    return Case(document, {"0": (n + 1) * pi / length})


def rim(rng: Rng, _: Path) -> Case:
    """exp(s) cos(t) in a disc, with s and t along turned axes. It is largest on the rim, where t = 0."""
    turn, level = rng.uniform(0, 2 * pi), between(rng, 1e-4, 0.3)
    s, t = f"({np.cos(turn)}*x + {np.sin(turn)}*y)", f"({np.cos(turn)}*y - {np.sin(turn)}*x)"
    half = optimize.brentq(lambda a: np.exp(np.cos(a)) * np.cos(np.sin(a)) - np.e + level, 0, 1, xtol=1e-15)
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "shapes": {"disc": {"center": [0, 0], "radius": 1}},
        "region": "disc",
        "define": {"g": f"exp{s}*cos{t}"},
        "equations": ["Δu = 0"],
        "conditions": ["u = g on disc"],
        "quantities": {"top": "maximum(u)", "hot": f"integral(where(u > {np.e - level}, 1, 0)) on disc"},
        "exact": "g",
    }
    return Case(document, {"top": np.e, "hot": 2 * half})


def vertex(rng: Rng, _: Path) -> Case:
    """exp(x + 2y) in a triangle, whose extremes are at its corners."""
    corners = np.array([[0.1, 0.1], [0.9, 0.3], [0.4, 0.9]]) + rng.uniform(-0.08, 0.08, (3, 2))
    values = np.exp(corners @ [1, 2])
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "shapes": {"plate": {"polygon": corners.tolist()}},
        "region": "plate",
        "equations": ["Δu = 5*u"],
        "conditions": ["u = exp(x + 2*y) on plate"],
        "quantities": {"top": "maximum(u)", "low": "minimum(u) on plate"},
        "exact": "exp(x + 2*y)",
    }
    return Case(document, {"top": values.max(), "low": values.min()})


def warm_spell(rng: Rng, _: Path) -> Case:
    """A rod that cools as exp(−t) sin(πx): how much of it is above a threshold, and for how long."""
    level = 1 - between(rng, 1e-3, 0.5)
    document = {
        "domain": {"x": [0, 1], "t": [0, 1]},
        "equations": ["u_t = u_xx/pi^2"],
        "conditions": ["u = 0 on boundary", "u = sin(pi*x) at t = 0"],
        "quantities": {"dose": f"integral(where(u > {level}, 1, 0))", "last": "minimum(u) at x = 0.3"},
        "exact": "exp(-t)*sin(pi*x)",
    }
    dose = quad(lambda a: 2 / pi * a * np.tan(a), 0, np.arccos(level))
    return Case(document, {"dose": dose, "last": np.sin(0.3 * pi) / np.e})


def lasting_wedge(rng: Rng, _: Path) -> Case:
    """A steady state with a strong corner, between a held wall and an insulated one, kept up through time."""
    gap = rng.uniform(0.5, 1.5)
    opening, middle = 2 * pi - gap, pi - gap / 2
    power, x, y = pi / (2 * opening), -rng.uniform(0.2, 0.6), rng.uniform(0.1, 0.5)
    cos, sin = np.cos(middle), np.sin(middle)
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1], "t": [0, 1]},
        "shapes": {
            "cut": {"polygon": [[0, 0], [3 * np.cos(gap), -3 * np.sin(gap)], [3, -3 * np.sin(gap)], [3, 0]]}
        },
        "region": "box - cut",
        "define": {
            "angle": f"atan2({cos}*y - {sin}*x, {cos}*x + {sin}*y) + {middle}",
            "g": f"(x^2 + y^2)^{power / 2}*sin({power}*angle)",
        },
        "equations": ["u_t = Δu"],
        "conditions": ["u = g at t = 0", "u_n = 0 on cut, y < -1e-9", "u = g on rest"],
        "quantities": {"probe": f"u at x = {x}, y = {y}, t = 1"},
        "solver": {"all": {"trainer.tolerance": 3e-2}},
    }
    return Case(document, {"probe": np.hypot(x, y) ** power * np.sin(power * np.arctan2(y, x))})


def early_flux(rng: Rng, _: Path) -> Case:
    """The flux into a cold rod, just after its end is heated: 1/√(πt)."""
    soon = between(rng, 1e-5, 1e-2)
    document = {
        "domain": {"x": [0, 1], "t": [0, between(rng, 0.1, 100)]},
        "equations": ["u_t = u_xx"],
        "conditions": ["u = 0 at t = 0", "u = 1 at x = 0", "u_x = 0 at x = 1"],
        "quantities": {"flux": f"-u_x at x = 0, t = {soon}"},
        "solver": {"all": {"trainer.tolerance": 1e-3}},
    }
    return Case(document, {"flux": 1 / np.sqrt(pi * soon)})


KINDS: list[Callable[[Rng, Path], Case]] = [
    surface_mode,
    wall_mode,
    nearest_tone,
    rim,
    vertex,
    warm_spell,
    lasting_wedge,
    early_flux,
]
