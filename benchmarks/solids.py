"""Time to a given error on three parts, beside NGSolve; and the time and memory of a large problem.

The error is the worst relative one, of any field in L2 and of any quantity, against a much finer solve by
NGSolve. Both solvers have every core, and each is timed at its fastest setting that is accurate enough. Ours
is the whole run, from reading the file to its last check.
"""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import math
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bumpcli
from bumpcli.arrays import Array
from bumpcli.geometry.places import lattice
from bumpcli.jobs.compose import compose, prepared
from bumpcli.reports import tables
from bumpcli.runs.config import Job
from bumpcli.runs.files import write_text
from bumpcli.system.machine import cores

HERE = Path(__file__).parent
PARTS = {  # the file, the error to reach, and NGSolve's order and size for the reference
    "drilled_block": (HERE.parent / "examples/drilled_block.yaml", 3e-5, (7, 0.5)),
    "thick_plate": (HERE / "parts/thick_plate.yaml", 5e-3, (5, 0.35)),
    "cylinder_flow": (HERE / "parts/cylinder_flow.yaml", 1e-5, (8, 0.35)),
}
ORDERS, SIZES = range(3, 9), (1, 0.7, 0.5)
LOOSENESS = 100, 30, 10, 3, 1, 0.3  # our tolerances, over the error to reach
LARGE = {
    "domain": {"x": [0, 1], "y": [0, 1], "z": [0, 1]},
    "define": {"k": "2 + sin(3*x + 2*y + z)", "g": "sin(20*x)*cos(17*y)*sin(14*z + 1)"},
    "equations": ["div(k*grad(u)) = div(k*grad(g))"],
    "conditions": ["u = g on boundary"],
    "exact": "g",
}


def solved(problem: Any, **options: Any) -> tuple[dict[str, Any], bumpcli.Solution]:
    with tempfile.TemporaryDirectory() as folder:
        solution = bumpcli.solve(problem, folder=folder, figures=False, **options)
        return solution.metrics, solution


def side_by_side(name: str, models: list[str]) -> dict[str, str]:
    import ngsolve_parts

    (path, goal, finest), part = PARTS[name], getattr(ngsolve_parts, name)
    problem = Job.of(compose([prepared(f"problem={path}", [])])).task.problem
    x = problem.domain.at(lattice(problem.dim, 4_000))
    x = x[:, np.all([problem.region.contains(x * stretch) for stretch in (0.997, 1, 1.003)], axis=0)]
    reference = ngsolve_parts.in_parallel(part, *finest, cores())
    wanted = reference.fields(x)

    def error(fields: Callable[[Array], Array], numbers: dict[str, float]) -> float:
        norms = np.linalg.norm(fields(x) - wanted, axis=1) / np.linalg.norm(wanted, axis=1)
        return max(*norms, *(abs(numbers[key] / value - 1) for key, value in reference.numbers.items()))

    theirs = math.inf, math.nan, ""
    for size in SIZES:
        for order in ORDERS:
            started = time.perf_counter()
            result = ngsolve_parts.in_parallel(part, order, size, cores())
            seconds, found = time.perf_counter() - started, error(*result)
            if found <= goal:
                theirs = min(theirs, (seconds, found, f"order {order}, size {size}"))
            if seconds >= theirs[0]:
                break
    theirs = theirs[0] + import_seconds(), *theirs[1:]
    row = {
        "part": name,
        "error to reach": f"{goal:.0e}",
        "NGSolve": f"{theirs[0]:.1f} s, {theirs[1]:.1e} ({theirs[2]})",
    }
    for model in models:
        row[model] = "not reached"
        for tolerance in (goal * factor for factor in LOOSENESS):
            started, limits = time.perf_counter(), {"tolerance": tolerance, "max_seconds": 300}
            solution = bumpcli.solve(path, model=model, save=False, trainer=limits)
            seconds = time.perf_counter() - started
            if (found := error(lambda x, own=solution: own(*x), solution.metrics["quantities"])) <= goal:
                row[model] = (
                    f"{seconds:.1f} s, {found:.1e} (tolerance {tolerance:.1g}): {seconds / theirs[0]:.1f}×"
                )
                break
    return row


def import_seconds() -> float:
    """What a script spends before its first line of work, as model=fem's child process does."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import ngsolve, netgen.occ"], check=True)
    return time.perf_counter() - started


def large(unknowns: int) -> dict[str, str]:
    """One solve and its check, on a tree of that size in which no two patches are equal."""
    points = {"interior": 8**3 * math.ceil(unknowns / 84)}  # a patch has 84 unknowns, and counts as 8³ points
    limits = {"steps": 1, "max_seconds": 600, "tolerance": 1e-4}
    metrics, _ = solved(LARGE, points=points, grow={"max_parameters": unknowns}, trainer=limits)
    row = {"unknowns": f"{metrics['n_parameters']:,}", "patches": str(metrics["patches"])}
    row |= {key: f"{metrics[key] or math.nan:.1e}" for key in ("rel_l2", "error_estimate")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return row | {"seconds": f"{metrics['train_seconds']:.1f}", "peak GB": f"{peak:.2f}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    parser.add_argument("--models", nargs="+", choices=["fem", "bump"], default=["fem", "bump"])
    options = parser.parse_args()
    text = ""
    if "bump" in options.models:  # first, since a child's peak memory starts from its parent's
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            text = tables.markdown(pool.map(large, (20_100, 200_100), chunksize=1)) + "\n"
    text += tables.markdown([side_by_side(name, options.models) for name in PARTS])
    write_text(options.out / "solids.md", text)
    print(text)
