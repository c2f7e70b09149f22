"""Seeded problems whose fields and numbers are known from the literature.

The numbers come from formulas, or from SciPy's quadrature and root finding. None comes from bump's code.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from manufactured import Rng, between
from numpy import pi
from scipy import integrate, optimize, special


class Case(NamedTuple):
    document: dict[str, Any]
    numbers: dict[str, float]  # quantities and fitted constants by name, and eigenvalues by their index


def quad(function: Callable[[float], float], lo: float, hi: float) -> float:
    return integrate.quad(function, lo, hi, epsabs=0, epsrel=1e-13, limit=200)[0]


def kirsch(rng: Rng, _: Path) -> Case:
    """A quarter of a sheet with a hole, pulled along x, in plane strain. Some are of rubber."""
    a, nu = between(rng, 0.1, 0.5), float(rng.choice([0.3, 0.49, 0.4999]))
    kappa = 3 - 4 * nu
    define = {
        "s": f"{a}/sqrt(x^2 + y^2)",
        "t1": "atan2(y, x)",
        "U": f"{a}/8*({kappa + 1}*cos(t1)/s + 2*s*({kappa + 1}*cos(t1) + cos(3*t1)) - 2*s^3*cos(3*t1))",
        "V": f"{a}/8*({kappa - 3}*sin(t1)/s + 2*s*({1 - kappa}*sin(t1) + sin(3*t1)) - 2*s^3*sin(3*t1))",
        "swell": f"{2 * nu / (1 - 2 * nu)}*(u_x + v_y)",
        "sxx": "swell + 2*u_x",
        "syy": "swell + 2*v_y",
        "sxy": "u_y + v_x",
    }
    conditions = ["u = 0 at x = 0", "sxy = 0 at x = 0", "v = 0 at y = 0", "sxy = 0 at y = 0"]
    conditions += ["dot([sxx, sxy], n) = 0 on hole", "dot([sxy, syy], n) = 0 on hole"]
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "unknowns": ["u", "v"],
        "shapes": {"hole": {"center": [0, 0], "radius": a}},
        "region": "box - hole",
        "define": define,
        "equations": ["sxx_x + sxy_y = 0", "sxy_x + syy_y = 0"],
        "conditions": [*conditions, "u = U on rest", "v = V on rest"],
        "quantities": {"peak": f"sxx at x = 0, y = {a}", "force": "integral(sxx) at x = 0"},
        "exact": {"u": "U", "v": "V"},
    }
    return Case(
        document, {"peak": 3.0, "force": quad(lambda y: 1 + (a / y) ** 2 / 2 + 1.5 * (a / y) ** 4, a, 1)}
    )


def wake(rng: Rng, _: Path) -> Case:
    """Kovasznay's flow behind a grid."""
    reynolds, top = between(rng, 2, 60), between(rng, 0.4, 0.9)
    rate = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * pi**2)
    document = {
        "domain": {"x": [0, 1], "y": [0, top]},
        "unknowns": ["u", "v", "p"],
        "constants": {"nu": 1 / reynolds, "k": rate},
        "define": {"U": "1 - exp(k*x)*cos(2*pi*y)", "V": "k/(2*pi)*exp(k*x)*sin(2*pi*y)"},
        "equations": ["u*u_x + v*u_y + p_x = nu*Δu", "u*v_x + v*v_y + p_y = nu*Δv", "u_x + v_y = 0"],
        "conditions": ["u = U on boundary", "v = V on boundary", "p = 0 at x = 0, y = 0"],
        "quantities": {"shear": f"integral(nu*u_y) at y = {top}", "rise": "p at x = 1, y = 0.2"},
        "exact": {"u": "U", "v": "V", "p": "(1 - exp(2*k*x))/2"},
    }
    shear = 2 * pi * np.sin(2 * pi * top) * np.expm1(rate) / rate / reynolds
    return Case(document, {"shear": shear, "rise": -np.expm1(2 * rate) / 2})


def inclusion(rng: Rng, _: Path) -> Case:
    """A round inclusion in a uniform gradient (Maxwell)."""
    a, ratio = between(rng, 0.1, 0.6), between(rng, 1e-3, 1e3)
    (cx, cy), dipole = rng.uniform(-0.3, 0.3, 2).round(3), (1 - ratio) / (1 + ratio)
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "shapes": {"core": {"center": [cx, cy], "radius": a}},
        "define": {
            "k": f"where(inside(core), {ratio}, 1)",
            "g": f"(x - {cx})*(1 + {dipole}*min(1, {a}^2/((x - {cx})^2 + (y - {cy})^2)))",
        },
        "equations": ["div(k*grad(u)) = 0"],
        "conditions": ["u = g on boundary"],
        "quantities": {"heat": "integral(k*u_x) at x = 1", "within": "integral(where(inside(core), u_x, 0))"},
        "exact": "g",
    }
    heat = quad(lambda y: (1 - dipole * a**2 / complex(1 - cx, y - cy) ** 2).real, -1, 1)
    return Case(document, {"heat": heat, "within": (1 + dipole) * pi * a**2})


def sector(rng: Rng, _: Path) -> Case:
    """The modes of a slice of a drum, whose corner is singular."""
    angle, radius = float(rng.uniform(0.3, 0.95) * pi), between(rng, 1e-3, 1e3)
    far = [[3 * radius * np.cos(t), 3 * radius * np.sin(t)] for t in np.linspace(0, angle, 4)]
    document = {
        "domain": {"x": [-radius, radius], "y": [0, radius]},
        "shapes": {"disc": {"center": [0, 0], "radius": radius}, "fan": {"polygon": [[0, 0], *far]}},
        "region": "disc & fan",
        "eigenvalue": {"name": "omega", "count": 3},
        "equations": ["Δu + omega^2*u = 0"],
        "conditions": ["u = 0 on boundary"],
    }
    zeros, x = [], np.linspace(1, 30, 300)
    for order in np.arange(1, 4) * pi / angle:
        for k in np.flatnonzero(np.diff(np.sign(special.jv(order, x)))):
            zeros.append(optimize.brentq(lambda x, n: special.jv(n, x), x[k], x[k + 1], (order,), 1e-15))
    return Case(document, {str(k): zero / radius for k, zero in enumerate(sorted(zeros)[:3])})


def overlap(rng: Rng, _: Path) -> Case:
    """Two holes that overlap, and a notch from the side, in the field Re exp(kz). The flux through an arc is
    the change in Im exp(kz) along it."""
    a, b, k = between(rng, 0.1, 0.2), between(rng, 0.1, 0.2), between(rng, 1, 4)
    gap, width = float(rng.uniform(abs(a - b) + 0.01, a + b - 0.001)), between(rng, 1e-3, 0.1)
    along = (gap**2 + a**2 - b**2) / (2 * gap)
    crossing = complex(0.3 + along, 0.6 + np.sqrt(a**2 - along**2))
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "shapes": {
            "left": {"center": [0.3, 0.6], "radius": a},
            "right": {"center": [0.3 + gap, 0.6], "radius": b},
            "notch": {"polygon": [[0.5, 0], [0.5 + width, 0], [0.5, 0.3]]},
        },
        "region": "box - left - right - notch",
        "define": {"g": f"exp({k}*x)*cos({k}*y)"},
        "equations": ["Δu = 0"],
        "conditions": ["u_n = g_n on notch", "u = g on rest"],
        "quantities": {
            "flux": "integral(u_n) on left",
            "arc": "integral(1) on left",
            "sides": "integral(1) on notch",
        },
        "exact": "g",
    }
    flux = np.exp(k * crossing).imag - np.exp(k * (crossing.conjugate() + 1.2j)).imag
    arc = 2 * a * (pi - np.arccos(along / a))
    return Case(document, {"flux": flux, "arc": arc, "sides": 0.3 + np.hypot(0.3, width)})


def rough_integrands(rng: Rng, _: Path) -> Case:
    """A jump, a narrow peak and a singularity, each in a quantity of the field x y."""
    level, width, power = between(rng, 0.05, 0.8), between(rng, 1e-4, 1e-2), between(rng, 0.2, 0.6)
    document = {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "equations": ["Δu = 0"],
        "conditions": ["u = x*y on boundary"],
        "quantities": {
            "above": f"integral(where(u > {level}, 1, 0))",
            "peak": f"integral(u*exp(-((x - 0.37)^2 + (y - 0.61)^2)/{width}^2))",
            "pole": f"integral(u_y/y^{power})",
        },
        "exact": "x*y",
    }
    above = 1 - level + level * np.log(level)
    return Case(document, {"above": above, "peak": 0.37 * 0.61 * pi * width**2, "pole": 0.5 / (1 - power)})


def bored(rng: Rng, _: Path) -> Case:
    """A block with a bore, around a line source whose strength varies along it."""
    a, k = between(rng, 0.2, 0.4), between(rng, 0.5, 3)
    document = {
        "domain": {"x": [0, 1], "y": [0, 1], "z": [0, 0.5]},
        "shapes": {"bore": {"center": [0, 0], "radius": a, "axes": ["x", "y"]}},
        "region": "box - bore",
        "define": {"g": f"besselk(0, {k}*sqrt(x^2 + y^2))*cos({k}*z)"},
        "equations": ["Δu = 0"],
        "conditions": [
            "u_n + u = g_n + g at z = 0.5",
            "u_n = 0 at x = 0",
            "u_n = 0 at y = 0",
            "u = g on rest",
        ],
        "quantities": {"heat": "integral(u_n) on bore"},
        "solver": {"all": {"trainer.tolerance": 1e-4}},
        "exact": "g",
    }
    return Case(document, {"heat": pi / 2 * a * special.k1(k * a) * np.sin(k / 2)})


def cooling(rng: Rng, _: Path) -> Case:
    """A round plate cools in its lowest mode."""
    end, zero = between(rng, 0.02, 0.5), special.jn_zeros(0, 1)[0]
    document = {
        "domain": {"x": [0, 1], "y": [0, 1], "t": [0, end]},
        "shapes": {"plate": {"center": [0, 0], "radius": 1}},
        "region": "plate",
        "define": {"g": f"besselj(0, {zero}*sqrt(x^2 + y^2))*exp(-{zero**2}*t)"},
        "equations": ["u_t = Δu"],
        "conditions": ["u = g at t = 0", "u = 0 on plate", "u_n = 0 on rest"],
        "quantities": {"left": f"integral(u) at t = {end}"},
        "solver": {"all": {"trainer.tolerance": 1e-5}},
        "exact": "g",
    }
    return Case(document, {"left": pi / 2 * special.j1(zero) / zero * np.exp(-(zero**2) * end)})


def chain(rng: Rng, _: Path) -> Case:
    """A → B → C, where B is short-lived and so very small; C follows from the balance (Bateman)."""
    fast = between(rng, 10, 1e9)
    exact = {"A": "exp(-t)", "B": f"(exp(-t) - exp(-{fast}*t))/{fast - 1}"}
    document = {
        "domain": {"t": [0, 5]},
        "unknowns": ["A", "B", "C"],
        "equations": ["A_t = -A", f"B_t = A - {fast}*B", "A + B + C = 1"],
        "conditions": ["A = 1 at t = 0", "B = 0 at t = 0"],
        "quantities": {"most": "maximum(B)", "last": "B at t = 5"},
        "exact": exact | {"C": f"1 - {exact['A']} - {exact['B']}"},
    }
    t = np.array([np.log(fast) / (fast - 1), 5])
    most, last = (np.exp(-t) - np.exp(-fast * t)) / (fast - 1)
    return Case(document, {"most": most, "last": last})


def fin(rng: Rng, folder: Path) -> Case:
    """A fin's loss, fitted to noisy thermometers."""
    loss, noise, x = between(rng, 1, 8), between(rng, 1e-4, 3e-2), rng.random(int(between(rng, 30, 3e4)))
    measured = np.cosh(loss * (1 - x)) / np.cosh(loss) + noise * rng.normal(size=len(x))
    np.savetxt(folder / "fin.csv", np.c_[x, measured], delimiter=",", header="x,u", comments="")
    document = {
        "domain": {"x": [0, 1]},
        "fit": {"m": 3},
        "data": str(folder / "fin.csv"),
        "equations": ["u_xx = m^2*u"],
        "conditions": ["u = 1 at x = 0", "u_x = 0 at x = 1"],
        "exact": f"cosh({loss}*(1 - x))/cosh({loss})",
    }
    return Case(document, {"m": loss})


def obstacle(rng: Rng, _: Path) -> Case:
    """A string over a hill. It leaves the hill along a tangent, and the penalty lets it sink by 1e-9."""
    height, bend = between(rng, 0.2, 0.8), between(rng, 1, 3)
    touch = 1 - np.sqrt(1 - height / bend)
    document = {
        "domain": {"x": [-1, 1]},
        "define": {"g": f"{height} - {bend}*x^2"},
        "equations": ["-u_xx = 1e10*max(g - u, 0)"],
        "conditions": ["u = 0 on boundary"],
        "exact": f"where(abs(x) < {touch}, g, {2 * bend * touch}*(1 - abs(x)))",
        "solver": {"all": {"trainer.tolerance": 1e-6}},
    }
    return Case(document, {})


def quenched_ball(rng: Rng, _: Path) -> Case:
    """A solid over time, with a film at its surface. Only the finite elements take it."""
    biot, end = between(rng, 0.3, 10), between(rng, 0.1, 0.4)
    brackets = [(k * pi + 1e-9, (k + 1) * pi - 1e-9) for k in range(20)]
    z = np.array([optimize.brentq(lambda z: 1 - z / np.tan(z) - biot, *own) for own in brackets])
    moments = np.sin(z) - z * np.cos(z)
    modes = 4 * moments / (2 * z - np.sin(2 * z)) * np.exp(-(z**2) * end)
    document = {
        "domain": {"x": [-1, 1], "y": [-1, 1], "z": [-1, 1], "t": [0, end]},
        "shapes": {"ball": {"center": [0, 0, 0], "radius": 1}},
        "region": "ball",
        "equations": ["u_t = laplacian(u)"],
        "conditions": ["u = 1 at t = 0", f"du/dn + {biot}*u = 0 on ball"],
        "quantities": {"centre": f"u at x = 0, y = 0, z = 0, t = {end}", "left": f"mean(u) at t = {end}"},
    }
    return Case(document, {"centre": modes.sum(), "left": modes @ (3 * moments / z**3)})


KINDS: list[Callable[[Rng, Path], Case]] = [
    kirsch, wake, inclusion, sector, overlap, rough_integrands, bored, cooling, chain, fin, obstacle
]  # fmt: skip
