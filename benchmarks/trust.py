"""Whether the verdict can be trusted: the estimate against the true error, on manufactured problems."""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from manufactured import KINDS, between

import bumpcli
from bumpcli.problems.documents import Document
from bumpcli.problems.reader import read_problem
from bumpcli.reports.canvas import panels
from bumpcli.runs.files import write_csv
from bumpcli.runs.scoring import exact_values

FLOOR = 1e-9  # below this, errors are rounding and are not compared
USELESS = 0.3  # and above this, the estimate need only say so
POINTS = 60_000


def budget(rng: np.random.Generator, dim: int) -> dict[str, Any]:
    """Half the runs are starved, in one way or another."""
    choices: list[dict[str, Any]] = [
        {},
        {},
        {"model": "legendre"},
        {"trainer": {"steps": int(rng.integers(1, 6))}},
        {"grow": {"max_parameters": int(between(rng, 1.5, 8) * (13, 91, 165)[dim - 1])}},
        {
            "grow": "off",
            "model": {"grid": [(12, 6, 3)[dim - 1]] * dim},
            "trainer": {"steps": int(rng.integers(0, 12))},
        },
    ]
    chosen = choices[rng.integers(len(choices))]
    return chosen | {"trainer": {"tolerance": float(f"1e-{rng.integers(3, 8)}")} | chosen.get("trainer", {})}


def true_error(document: Document, solution: bumpcli.Solution) -> float:
    """By random points that crowd towards the lower walls, where this set has its layers and corners."""
    problem, truth = read_problem(document, "problem.yaml", Path())
    rng = np.random.default_rng(0)
    even = rng.random((problem.dim, POINTS)) < 0.7
    unit = np.where(even, rng.random(even.shape), 1e-9 ** rng.random(even.shape))
    weights = 1 / (0.7 + 0.3 * (unit > 1e-9) / (unit * np.log(1e9))).prod(axis=0)
    x = problem.domain.at(unit)
    weights, exact = weights * problem.region.contains(x), exact_values(problem, truth, x)[0]
    return float(np.sqrt(weights @ (solution(*x) - exact) ** 2 / (weights @ exact**2)))


def one(seed: int, folder: Path) -> dict[str, Any]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    document = kind(rng)
    options = budget(rng, len(document["domain"]))
    solution = bumpcli.solve(document, folder=folder, figures=False, overwrite=True, **options)
    metrics = solution.metrics
    return {
        "seed": seed,
        "kind": kind.__name__,
        "error": true_error(document, solution),
        "estimate": np.inf if metrics["error_estimate"] is None else metrics["error_estimate"],
        **{key: metrics[key] for key in ("tolerance", "verdict", "stop_reason", "train_seconds")},
        "options": repr(options),
    }


def judged(runs: dict[str, Any]) -> bool:
    error, estimate, tolerance = runs["error"], runs["estimate"], runs["tolerance"]
    converged, compared, good = runs["verdict"] == "converged", error > FLOOR, error < tolerance / 3
    ratio = np.minimum(estimate, USELESS) / np.minimum(error, USELESS)
    wrong, near = converged & (error > 3 * tolerance), compared & (np.abs(np.log(ratio)) < np.log(3))
    print(f"{len(error)} runs, {converged.sum()} of them converged.")
    print(f"Converged, with an error above 3× the tolerance: {wrong.sum()}")
    print(f"Estimate within 3× of an error above {FLOOR:g}: {near.sum()} of {compared.sum()}")
    print(f"Not converged, though 3× within the tolerance: {(good & ~converged).sum()} of {good.sum()}")
    return (
        not wrong.any()
        and near.sum() >= 0.9 * compared.sum()
        and (good & ~converged).sum() <= good.sum() / 20
    )


def draw(runs: dict[str, Any], path: Path) -> None:
    with panels(path, 1, 1, f"{len(runs['error'])} manufactured problems", width=5.5) as ((axes,),):
        axes.figure.set_figheight(5)
        ends = np.array([1e-14, 10])
        axes.fill_between(ends, ends / 3, ends * 3, color="0.9", label="within 3×")
        for verdict, colour in (("converged", "green"), ("doubtful", "orange"), ("failed", "red")):
            chosen = runs["verdict"] == verdict
            points = (runs[key][chosen].clip(*ends) for key in ("error", "estimate"))
            axes.loglog(*points, ".", color=f"tab:{colour}", label=verdict)
        axes.set(xlabel="true relative L2 error", ylabel="estimate")
        axes.legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=240)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            one(seed, Path(scratch)) for seed in range(arguments.first, arguments.first + arguments.count)
        ]
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    write_csv(arguments.out / "trust.csv", [columns])
    draw(columns, arguments.out / "trust.png")
    sys.exit(not judged(columns))
