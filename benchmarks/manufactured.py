"""Seeded problems with manufactured solutions, in units from 1e-9 to 1e9.

Each is written in X, Y, Z and T, which run from 0 to 1, and in U = u/size. Its source is the operator
applied to the solution g, so the file's `exact` is true by construction.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

Rng = np.random.Generator
Problem = dict[str, Any]


def between(rng: Rng, lo: float, hi: float) -> float:
    """Evenly in the logarithm."""
    return float(f"{lo * (hi / lo) ** rng.random():.3g}")


def wave(rng: Rng, names: str, most: float) -> str:
    phase = " + ".join(f"{between(rng, 1, most)}*{name}" for name in names)
    return f"sin({phase} + {between(rng, 0.1, 3)})"


def problem(rng: Rng, names: str, operator: str, g: str, conditions: list[str], **more: Any) -> Problem:
    """In `operator` and `conditions`, W_XX is a derivative of the difference's two sides: W is U, then g."""
    length, time, size = (between(rng, 1e-9, 1e9) for _ in range(3))
    units = {name: time if name == "T" else length for name in names}

    def written(text: str, field: str) -> str:
        def derivative(match: re.Match[str]) -> str:
            letters = match[1] or ""
            factors = "".join(f"*{units.get(letter, length)}" for letter in letters)
            return f"({field}{'_' * bool(letters)}{letters.lower()}{factors})"

        return re.sub(r"\bW(?:_([A-Z]+))?\b", derivative, text)

    def both(text: str) -> str:
        left, _, place = text.partition(" @ ")
        place = re.sub(r"([XYZT]) = (\d)", lambda m: f"{m[1].lower()} = {int(m[2]) * units[m[1]]}", place)
        return f"{written(left, 'U')} = {written(left, 'g')}" + f" at {place}" * bool(place)

    shapes = {name: shape(length) for name, shape in more.pop("shapes", {}).items()}
    return more | {
        "domain": {name.lower(): [0, unit] for name, unit in units.items()},
        "shapes": shapes,
        "define": {name: f"{name.lower()}/{unit}" for name, unit in units.items()}
        | {"g": g, "U": f"u/{size}"},
        "equations": [both(operator)],
        "conditions": [both(condition) for condition in conditions],
        "exact": f"{size}*g",
    }


def layer(rng: Rng) -> Problem:
    thin = between(rng, 1e-6, 1e-1)
    g = f"{wave(rng, 'X', 20)} + exp(-X/{thin})"
    return problem(rng, "X", f"{thin}*W_XX + (1 + X)*W_X", g, ["W @ boundary"])


def front(rng: Rng) -> Problem:
    thin = between(rng, 1e-4, 1e-1)
    g = f"tanh((X - {between(rng, 0.2, 0.8)})/{thin}) + {wave(rng, 'X', 8)}"
    return problem(rng, "X", f"W + W^3 - {thin}^2*W_XX", g, ["W @ X = 0", "W + W_X @ X = 1"])


def stiff(rng: Rng) -> Problem:
    rate = between(rng, 1, 1e7)
    g = f"{wave(rng, 'T', 60)} + exp(-{rate}*T)"
    return problem(rng, "T", f"W_T + {rate}*(W + W^3)", g, ["W @ T = 0"])


def oscillator(rng: Rng) -> Problem:
    g = f"{wave(rng, 'T', 100)}/(1 + {between(rng, 0.1, 10)}*T)"
    return problem(rng, "T", f"W_TT + W_T + {between(rng, 3, 100)}^2*W", g, ["W @ T = 0", "W_T @ T = 0"])


def beam(rng: Rng) -> Problem:
    g = f"{wave(rng, 'X', 15)} + exp(-((X - 0.4)/{between(rng, 0.02, 0.5)})^2)"
    conditions = ["W @ X = 0", "W_X @ X = 0", "W @ X = 1", "W_XX @ X = 1"]
    return problem(rng, "X", f"W_XXXX + {between(rng, 1, 1e4)}*W", g, conditions)


def spot(rng: Rng) -> Problem:
    g = f"{wave(rng, 'XY', 6)} + exp(-((X - 0.37)^2 + (Y - 0.58)^2)/{between(rng, 3e-3, 0.3)}^2)"
    return problem(rng, "XY", "W_XX + (1 + X*Y)*W_YY - W^3", g, ["W @ X = 0", "W + W_N @ rest"])


def holed(rng: Rng) -> Problem:
    radius, g = between(rng, 0.08, 0.3), f"{wave(rng, 'XY', 10)}*exp(X*Y)"
    shapes = {"hole": lambda unit: {"center": [0.45 * unit, 0.52 * unit], "radius": radius * unit}}
    operator = f"W_XX + W_YY - {between(rng, 0.1, 100)}*W"
    return problem(rng, "XY", operator, g, ["W @ box", "W_N @ hole"], shapes=shapes, region="box - hole")


def triangle(rng: Rng) -> Problem:
    corners = np.array([[0, 0], [1, between(rng, 0.01, 0.4)], [between(rng, 0.1, 0.9), 1]])
    shapes = {"part": lambda unit: {"polygon": (corners * unit).tolist()}}
    g = f"{wave(rng, 'XY', 12)} + 1/(1.2 - X)"
    return problem(rng, "XY", "W_XX + W_YY + 3*W_X", g, ["W @ boundary"], shapes=shapes, region="part")


def corner(rng: Rng) -> Problem:
    power = between(rng, 0.4, 1.6)
    g = f"(X^2 + Y^2)^({power}/2)*cos({power}*atan2(Y, X))"
    return problem(rng, "XY", "W_XX + W_YY", g, ["W @ boundary"]) | {"equations": ["u_xx + u_yy = 0"]}


def burgers(rng: Rng) -> Problem:
    thin = between(rng, 0.02, 0.3)
    g = f"0.3*{wave(rng, 'XT', 5)} - tanh((X - 0.3 - 0.3*T)/{thin})"
    return problem(rng, "XT", f"W_T + W*W_X - {thin}*W_XX", g, ["W @ T = 0", "W @ boundary"])


def string(rng: Rng) -> Problem:
    g = f"{wave(rng, 'XT', 15)}*{wave(rng, 'X', 6)}"
    conditions = ["W @ T = 0", "W_T @ T = 0", "W @ X = 0", "W_X @ X = 1"]
    return problem(rng, "XT", f"W_TT - {between(rng, 0.5, 9)}*W_XX", g, conditions)


def solid(rng: Rng) -> Problem:
    g = f"{wave(rng, 'XYZ', 3)}*exp(X*Z/2)"
    return problem(rng, "XYZ", "W_XX + W_YY + W_ZZ - W", g, ["W_N @ Z = 0", "W @ rest"])


KINDS: list[Callable[[Rng], Problem]] = [
    layer, front, stiff, oscillator, beam, spot, holed, triangle, corner, burgers, string, solid
]  # fmt: skip
