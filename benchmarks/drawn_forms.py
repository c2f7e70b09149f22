"""Seeded problems with known answers on a slit, a traced outline and a mesh."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from closed_forms import Case
from manufactured import Rng, between
from numpy import pi
from scipy import spatial


def crack(rng: Rng, _: Path) -> Case:
    """A slit at any angle, in the field Im √z."""
    angle = float(rng.uniform(0, 2 * pi))
    c, s = np.cos(angle), np.sin(angle)
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "shapes": {"disc": {"center": [0, 0], "radius": 1}, "cut": {"line": [[0, 0], [2 * c, 2 * s]]}},
        "region": "disc - cut",
        "define": {"g": f"sqrt(abs(sqrt(x^2 + y^2) - ({c}*x + {s}*y))/2)"},
        "equations": ["Δu = 0"],
        "conditions": ["u = 0 on cut", "u = g on disc"],
        "quantities": {"total": "integral(u)"},
        "solver": {"all": {"trainer.tolerance": 1e-5}},
        "exact": "g",
    }
    return Case(document, {"total": 1.6})


def traced(rng: Rng, folder: Path) -> Case:
    """An unevenly traced outline, in the field Re exp(kz). The half of its wall where x > 0 is picked."""
    count, k = int(between(rng, 50, 2_000)), between(rng, 0.5, 3)
    angles = np.sort(np.r_[rng.uniform(-pi, pi, count), -pi / 2, pi / 2])
    z = (1 + rng.uniform(0, 0.25) * np.cos(3 * angles)) * np.exp(1j * angles)
    np.savetxt(folder / "traced.csv", np.c_[z.real, z.imag], delimiter=",", header="x,y", comments="")
    document = {
        "domain": {"x": [-1.3, 1.3], "y": [-1.3, 1.3]},
        "shapes": {
            "part": {"polygon": str(folder / "traced.csv")},
            "half": {"polygon": [[0, -9], [9, 0], [0, 9]]},
        },
        "region": "part",
        "define": {"g": f"exp({k}*x)*cos({k}*y)"},
        "equations": ["Δu = 0"],
        "conditions": ["u = g on part, inside(half)", "u_n = g_n on rest"],
        "quantities": {"flux": "integral(u_n) on part, inside(half)"},
        "exact": "g",
    }
    return Case(document, {"flux": 2 * np.sin(k)})


def pebble(rng: Rng, folder: Path) -> Case:
    """A convex part from an OBJ file, with a uniform source: what leaves it is six times its volume."""
    points, k = rng.normal(size=(int(between(rng, 8, 300)), 3)), between(rng, 0.5, 2)
    hull = spatial.ConvexHull(points / np.linalg.norm(points, axis=1, keepdims=True))
    lines = [f"v {x} {y} {z}" for x, y, z in hull.points] + [
        f"f {a} {b} {c}" for a, b, c in hull.simplices + 1
    ]
    (folder / "pebble.obj").write_text("\n".join(lines))
    document = {
        "domain": {name: [-1, 1] for name in "xyz"},
        "shapes": {"part": {"mesh": str(folder / "pebble.obj")}},
        "region": "part",
        "define": {"g": f"exp({k}*x)*cos({k}*z) + x^2 + y^2 + z^2"},
        "equations": ["Δu = 6"],
        "conditions": ["u_n + u = g_n + g on part"],
        "quantities": {"outflow": "integral(u_n) on part"},
        "solver": {"all": {"trainer.tolerance": 1e-4}},
        "exact": "g",
    }
    return Case(document, {"outflow": 6 * hull.volume})


KINDS: list[Callable[[Rng, Path], Case]] = [crack, traced, pebble]
