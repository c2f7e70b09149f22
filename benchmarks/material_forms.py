"""Seeded problems with known answers: tensors' invariants, large strains, and laws with a pole or a root."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from closed_forms import Case
from manufactured import Rng, between
from numpy import pi
from scipy import integrate, optimize


def tube(rng: Rng, _: Path) -> Case:
    """Lamé's tube under inner pressure, in plane strain. At ν = 0, the axial stress meets the radial one."""
    a, nu = between(rng, 0.2, 0.9), float(rng.choice([0, 0.3, 0.49]))
    mean = a**2 / (1 - a**2)  # of the radial and the hoop stress, which are mean·(1 ∓ 1/r²)
    document = {
        "coordinates": "cylindrical",
        "domain": {"r": [a, 1]},
        "define": {"e": "sym(grad([u]))", "S": f"e + {nu / (1 - 2 * nu)}*trace(e)*identity"},
        "equations": ["div(S) = 0"],
        "conditions": [f"S[r, r] = -1 at r = {a}", "S[r, r] = 0 at r = 1"],
        "quantities": {
            "tension": "maximum(principal(S)[1])",
            "compression": "minimum(principal(S)[3])",
            "yielding": "maximum(mises(S))",
        },
        "exact": f"{mean}*({1 - 2 * nu}*r + 1/r)",
    }
    yielding = mean * np.sqrt(3 / a**4 + (1 - 2 * nu) ** 2)
    return Case(document, {"tension": mean * (1 + 1 / a**2), "compression": -1, "yielding": yielding})


def rubber(rng: Rng, _: Path) -> Case:
    """A neo-Hookean square in plane strain, stretched or squeezed evenly, with its top and bottom free."""
    stretch, lame = between(rng, 0.8, 2), between(rng, 0.5, 20)
    across = optimize.brentq(lambda b: b**2 - 1 + lame * np.log(stretch * b), 0.1, 2, xtol=1e-15)
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "unknowns": ["u", "v"],
        "define": {
            "F": "identity + grad([u, v])",
            "P": f"F + ({lame}*log(det(F)) - 1)*transpose(inv(F))",
            "S": "dot(P, transpose(F))/det(F)",
        },
        "equations": ["div(P) = 0"],
        "conditions": [
            "[u, P[y, x]] = 0 at x = 0",
            f"[u, P[y, x]] = [{stretch - 1}, 0] at x = 1",
            "[P[x, y], v] = 0 at y = 0",
            "dot(P, n) = 0 at y = 1",
        ],
        "quantities": {
            "area": "integral(det(F))",
            "yielding": "mean(mises(S))",
            "spread": "principal(S)[x] - principal(S)[y] at x = 0.5, y = 0.5",
        },
        "exact": {"u": f"{stretch - 1}*x", "v": f"{across - 1}*y"},
    }
    stress = abs(stretch / across - across / stretch)
    return Case(document, {"area": stretch * across, "yielding": stress, "spread": stress})


def mapped(rng: Rng, _: Path) -> Case:
    """Laplace's equation on a bent sheet, pulled back to a square by the map's Jacobian."""
    bend, waves = between(rng, 0.05, 0.4), between(rng, 0.5, 4)
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "define": {
            "X": f"x + {bend}*sin(pi*y)",
            "Y": f"y*(1 + {bend}*x^2)",
            "F": "grad([X, Y])",
            "g": f"exp({waves}*X)*cos({waves}*Y)",
        },
        "equations": ["div(det(F)*dot(inv(dot(transpose(F), F)), grad(u))) = 0"],
        "conditions": ["u = g on boundary"],
        "quantities": {"area": "integral(det(F))", "middle": "u at x = 0.5, y = 0.5"},
        "exact": "g",
    }
    middle = np.exp(waves * (0.5 + bend)) * np.cos(waves * (0.5 + bend / 8))
    return Case(document, {"area": 1 + bend / 3 + 2 * bend**2 / pi, "middle": middle})


def uptake(rng: Rng, _: Path) -> Case:
    """Michaelis and Menten's law in a slab, by its first integral. The centre's value is chosen first."""
    half, centre = between(rng, 0.01, 0.3), between(rng, 1e-4, 0.1)

    def slope(rise: float) -> float:
        """Where u is so far above the centre's, at a rate of 1."""
        return np.sqrt(2 * (rise - half * np.log1p(rise / (centre + half))))

    length = integrate.quad(lambda s: 2 * s / slope(s**2), 0, np.sqrt(1 - centre), epsabs=0, epsrel=1e-11)[0]
    document = {
        "domain": {"x": [0, 1]},
        "equations": [f"u_xx = {length**2}*u/(u + {half})"],
        "conditions": ["u_x = 0 at x = 0", "u = 1 at x = 1"],
        "quantities": {"centre": "u at x = 0", "flux": "u_x at x = 1"},
    }
    return Case(document, {"centre": centre, "flux": length * slope(1 - centre)})


def pole(rng: Rng, folder: Path) -> Case:
    return (uptake if rng.random() < 0.5 else crystal)(rng, folder)


def crystal(rng: Rng, _: Path) -> Case:
    """Two layers whose conductivities fall as a power of the temperature, by Kirchhoff's transform."""
    power, ratio, hot = between(rng, 1.2, 4), between(rng, 0.1, 10), between(rng, 350, 900)
    document = {
        "domain": {"x": [0, 1]},
        "unknowns": ["T"],
        "define": {"k": f"where(x < 0.5, 1, {ratio})*(T/300)^-{power}"},
        "equations": ["diff(k*T_x, x) = 0"],
        "conditions": ["T = 300 at x = 0", f"T = {hot} at x = 1"],
        "quantities": {"flux": "k*T_x at x = 0"},
    }
    rise = 300 * ((hot / 300) ** (1 - power) - 1) / (1 - power)
    return Case(document, {"flux": 2 * rise / (1 + 1 / ratio)})


KINDS: list[Callable[[Rng, Path], Case]] = [tube, rubber, mapped, pole]
