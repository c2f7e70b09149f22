"""Many coordinates: what a step costs as they grow, and each model's error at equal time."""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bumpcli
from bumpcli.networks.many.steps import System
from bumpcli.networks.models import autograd
from bumpcli.networks.models.bump import BumpArchitecture
from bumpcli.reports import tables
from bumpcli.runs.files import write_text

WEIGHTS, POINTS, FEW_POINTS = 1_200, 3_600, 16  # autograd gets the few, and its time is scaled up
STEP_DIMS, ERROR_DIMS = (10, 20, 50, 100), (6, 20, 50)
MODELS = "bump", "spinn", "mlp"


def solutions(n: int) -> dict[str, tuple[str, str]]:
    """Each, and its Laplacian."""
    direction = np.cos(1.7 * np.arange(n))
    ridge = f"sin(2*dot(x, {(direction / np.linalg.norm(direction)).tolist()}))"
    return {
        "sum": ("sum(sin(pi*x/2))", "-pi^2/4*g"),
        "product": (f"prod(cos(x*sqrt(2.5/{n})))", "-2.5*g"),
        "ridge": (ridge, "-4*g"),
    }


def fastest(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def step_cost(n: int) -> dict[str, str]:
    model = BumpArchitecture(count=round(WEIGHTS / (3 * n + 1))).scattered(n, 1, 0)
    rng = np.random.default_rng(0)
    x, slots, c = rng.uniform(-1, 1, (n, POINTS)), tuple((0, (k, k)) for k in range(n)), np.ones((n, POINTS))
    kernel = fastest(lambda: model.jacobian(x, slots, c))
    transposed = np.ascontiguousarray(model.jacobian(x, slots, c))
    residual, algebra = fastest(lambda: model.jet(x, slots)), fastest(lambda: System(transposed).solver(1.0))
    nested = (
        fastest(lambda: autograd.jacobian(model, x[:, :FEW_POINTS], slots, c[:, :FEW_POINTS]), 2)
        * POINTS
        / FEW_POINTS
    )
    return {
        "coordinates": str(n),
        "weights": f"{model.weights.size:,}",
        "Laplacian": f"{1e3 * residual:.0f} ms",
        "its Jacobian": f"{1e3 * kernel:.0f} ms",
        "a step": f"{1e3 * (kernel + algebra + 5 * residual):.0f} ms",
        "autograd's Jacobian over ours": f"{nested / kernel:,.0f}×",
    }


def errors(name: str, n: int, seconds: float) -> dict[str, str]:
    formula, laplacian = solutions(n)[name]
    problem = {
        "domain": {"x": {"count": n, "range": [-1, 1]}},
        "define": {"g": formula},
        "equations": [f"laplacian(u) = {laplacian}"],
        "conditions": ["u = g on boundary"],
        "exact": "g",
    }
    limits = {"max_seconds": seconds, "tolerance": 0}
    found = {
        own: bumpcli.solve(problem, model=own, save=False, trainer=limits).metrics["rel_l2"] for own in MODELS
    }
    cells = {
        own: f"{error:.1e}{tables.BEST * (error == min(found.values()))}" for own, error in found.items()
    }
    return {"solution": name, "coordinates": str(n)} | cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["step", "errors"])
    parser.add_argument("--seconds", type=float, default=10, help="for each run")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    options = parser.parse_args()
    if options.what == "step":
        rows = [step_cost(n) for n in STEP_DIMS]
    else:
        rows = [errors(name, n, options.seconds) for name in solutions(1) for n in ERROR_DIMS]
    write_text(options.out / f"many_{options.what}.md", text := tables.markdown(rows))
    print(text)
