"""A seeded operator whose answer is an integral of its input."""

from pathlib import Path
from typing import Any

import numpy as np
from manufactured import Rng, between
from scipy.integrate import cumulative_simpson

import bumpcli


def operator(rng: Rng, folder: Path) -> tuple[bumpcli.Solution, float, dict[str, Any]]:
    """Conduction through a rod of conductivity exp(f): the solution, its true error, and its options."""
    size, top, scale = between(rng, 0.01, 100), between(rng, 0.01, 100), between(rng, 0.2, 1)
    length = size * between(rng, 0.2, 0.6)
    document = {
        "domain": {"x": [0, size]},
        "inputs": {"f": {"of": "x", "length": length, "scale": scale, "sensors": 40}},
        "equations": ["diff(exp(f)*u_x, x) = 0"],
        "conditions": ["u = 0 at x = 0", f"u = {top} at x = {size}"],
    }
    options: dict[str, Any] = {
        "method": {"name": "deeponet", "supervised": True, "functions": int(between(rng, 20, 300))},
        "trainer": {"steps": int(between(rng, 50, 2000))},
    }
    solution = bumpcli.solve(document, folder=folder / "run", figures=False, **options)
    x = np.linspace(0, size, 201)
    covariance = scale**2 * np.exp(-0.5 * ((x[:, None] - x) / length) ** 2)
    f = rng.multivariate_normal(0 * x, covariance, 500, method="eigh")
    resistance = cumulative_simpson(np.exp(-f), x=x, initial=0)
    exact = top * resistance / resistance[:, -1:]
    return solution, float(np.linalg.norm(solution.given(x, f)(x) - exact) / np.linalg.norm(exact)), options
