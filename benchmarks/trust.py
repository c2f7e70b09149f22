"""Whether the verdict can be trusted: the estimate against the true error, on problems with known answers.

Above an error of 0.3, the estimate need only say so. A run that gives none has said so.
"""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import closed_forms
import combined_forms
import coupled_forms
import drawn_forms
import manufactured
import many_forms
import material_forms
import numpy as np
import searched_forms
from manufactured import between
from operator_forms import operator

import bumpcli
from bumpcli.problems.documents import Document
from bumpcli.problems.reader import read_problem
from bumpcli.reports.canvas import panels
from bumpcli.runs.files import write_csv
from bumpcli.runs.scoring import exact_values
from bumpcli.system.machine import cores

FLOOR = 1e-9  # below this, errors are rounding and are not compared
USELESS = 0.3  # and above this, the estimate need only say so
NOISY_BARS = 3  # with noise a bar is two deviations, which one number in twenty exceeds by chance
NUMBER_FLOOR = 1e-11  # the same for a number, which no sampling blurs
SECONDS = 20  # for each run
MODULES = [
    manufactured,
    closed_forms,
    drawn_forms,
    coupled_forms,
    material_forms,
    searched_forms,
    combined_forms,
]
KINDS = [*(kind for module in MODULES for kind in module.KINDS), operator]
POINTS = 60_000
MANY_SHARE = 8  # one run in many coordinates for so many seeds
Found = tuple[dict[str, Any], list[dict[str, Any]]]  # a run's row, and a row for each of its numbers


def budget(rng: np.random.Generator, document: Document) -> dict[str, Any]:
    """Half the runs are starved, in one way or another."""
    problem = read_problem(document, "problem.yaml", Path())[0]
    dim, unknowns = problem.dim, len(problem.unknowns)
    choices: list[dict[str, Any]] = [
        {},
        {},
        {"model": "legendre"},
        {"trainer": {"steps": int(rng.integers(1, 6))}},
        {"grow": {"max_parameters": round(between(rng, 1.5, 8) * (13, 91, 165)[dim - 1] * unknowns)}},
        {
            "grow": "off",
            "model": {"grid": [(12, 6, 3)[dim - 1]] * dim},
            "trainer": {"steps": (steps := int(rng.integers(0, 12)))},
            "adapt": {"units": bool(steps % 2)},
        },
    ]
    one_network = unknowns == 1 and not problem.needs_patches and not problem.quantities
    chosen = choices[rng.integers(len(choices) - (not one_network))]
    least = document.get("solver", {}).get("all", {}).get("trainer.tolerance", 0)
    tolerance = max(float(f"1e-{rng.integers(3, 8)}"), least)
    return chosen | {"trainer": {"tolerance": tolerance, "max_seconds": SECONDS} | chosen.get("trainer", {})}


def true_error(document: Document, solution: bumpcli.Solution) -> float:
    """By random points that crowd towards the lower walls, where this set has its layers and corners."""
    problem, truth = read_problem(document, "problem.yaml", Path())
    rng = np.random.default_rng(0)
    even = rng.random((problem.dim, POINTS)) < 0.7
    unit = np.where(even, rng.random(even.shape), 1e-9 ** rng.random(even.shape))
    weights = 1 / (0.7 + 0.3 * (unit > 1e-9) / (unit * np.log(1e9))).prod(axis=0)
    x = problem.domain.at(unit)
    inside = problem.region.contains(x)
    x, weights, errors = x[:, inside], weights[inside], []
    fields = exact_values(problem, truth, x)
    for u, exact in fields.items():
        gaps = solution.field(problem.unknowns[u], *x) - exact
        size = exact if exact.any() else fields[u ^ 1]  # a part of a complex field may be zero throughout
        errors.append(np.sqrt(weights @ gaps**2 / (weights @ size**2)))
    return float(max(errors))


def numbers_of(metrics: dict[str, Any], wanted: dict[str, float]) -> Iterator[dict[str, Any]]:
    """Each one's true error and its error bar, both relative. A fitted constant's bar is two deviations."""
    values = metrics.get("quantities", {}) | metrics.get("fitted", {})
    bars = metrics.get("quantity_errors", {}) | {
        k: v and 2 * v for k, v in metrics.get("fitted_std", {}).items()
    }
    for k, value in enumerate(metrics.get("eigenvalues", [])):
        imaginary = metrics["eigenvalues_imag"][k] if "eigenvalues_imag" in metrics else 0
        values[str(k)], bars[str(k)] = value + 1j * imaginary, metrics["eigenvalue_errors"][k]
    for name, true in wanted.items():
        value, bar = (np.nan if found.get(name) is None else found[name] for found in (values, bars))
        yield {"name": name, "value": value / true, "error": abs(value / true - 1), "bar": bar / abs(true)}


def one(seed: int, folder: Path) -> Found:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    label = {"seed": seed, "kind": kind.__name__}
    if kind is operator:
        solution, error, options = operator(rng, folder)
        return label | row_of(solution.metrics, error, options), []
    document, wanted = (kind(rng), {}) if kind in manufactured.KINDS else kind(rng, folder)
    document = json.loads(json.dumps(document, default=float))
    options = budget(rng, document)
    solution = bumpcli.solve(document, folder=folder / "run", figures=False, overwrite=True, **options)
    numbers = [label | row | {"noisy": "data" in document} for row in numbers_of(solution.metrics, wanted)]
    error = true_error(document, solution) if "exact" in document else max(n["error"] for n in numbers)
    row = label | row_of(solution.metrics, error, options)
    row["compared"] = "exact" in document and "data" not in document  # noise gives one draw of a distribution
    if "data" in document:
        row["tolerance"] = max(row["tolerance"], 2 * row["estimate"])
    return row, numbers


def on_elements(seed: int, folder: Path) -> Found | None:
    """The same problem by model=fem, if it takes it. Each number is also set beside the patches'."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    kind = closed_forms.quenched_ball if kind is operator else kind
    document, wanted = (kind(rng), {}) if kind in manufactured.KINDS else kind(rng, folder)
    document, label = json.loads(json.dumps(document, default=float)), {"seed": seed, "kind": kind.__name__}
    options: Any = {"trainer": {"tolerance": float(f"1e-{rng.integers(2, 5)}"), "max_seconds": SECONDS / 2}}
    try:
        solution = bumpcli.solve(document, save=False, model="fem", **options)
    except bumpcli.InputError as error:
        if "model=fem cannot take" in str(error):
            return None
        raise
    numbers = [
        label | row | {"noisy": False, "disagree": False} for row in numbers_of(solution.metrics, wanted)
    ]
    shared = wanted and kind is not closed_forms.quenched_ball
    theirs = numbers_of(bumpcli.solve(document, save=False, **options).metrics, wanted) if shared else ()
    for ours, other in zip(numbers, theirs, strict=False):
        ours["disagree"] = abs(ours["value"] - other["value"]) > ours["bar"] + other["bar"] + NUMBER_FLOOR
    error = true_error(document, solution) if "exact" in document else max(n["error"] for n in numbers)
    return label | row_of(solution.metrics, error, options) | {"compared": "exact" in document}, numbers


def in_many_coordinates(seed: int, folder: Path) -> Found:
    rng, kind = np.random.default_rng(seed), many_forms.KINDS[seed % len(many_forms.KINDS)]
    (document, wanted), label = kind(rng), {"seed": seed, "kind": kind.__name__}
    limits = {"steps": int(rng.integers(2, 16)), "tolerance": float(f"1e-{rng.integers(2, 4)}")}
    options: Any = {
        "model": str(rng.choice(["bump", "bump", "spinn", "mlp"])),
        "trainer": limits,
        "seed": seed,
    }
    metrics = bumpcli.solve(document, save=False, **options).metrics
    numbers = [label | row | {"noisy": False} for row in numbers_of(metrics, wanted)]
    return label | row_of(metrics, metrics["rel_l2"], options), numbers


def row_of(metrics: dict[str, Any], error: float, options: dict[str, Any]) -> dict[str, Any]:
    return {
        "error": error,
        "estimate": np.nan if metrics["error_estimate"] is None else metrics["error_estimate"],
        "compared": True,
        **{key: metrics[key] for key in ("tolerance", "verdict", "stop_reason", "train_seconds")},
        "options": repr(options),
    }


SOLVERS = {"patches": one, "elements": on_elements, "many": in_many_coordinates}


def alone(solver: str, seed: int) -> Found | None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        return SOLVERS[solver](seed, Path(scratch))


def elements_judged(runs: dict[str, Any], numbers: dict[str, Any]) -> bool:
    """Their estimate is the error of the degree below, so it is not meant to be close."""
    error, converged = runs["error"], runs["verdict"] == "converged"
    compared = runs["compared"] & (error > FLOOR)
    barred = np.isfinite(numbers["bar"])
    print(f"{len(error)} runs: {converged.sum()} converged. {len(barred)} numbers.")
    ratio = np.nanmedian(runs["estimate"][compared] / error[compared])
    print(f"The median estimate is {ratio:.1f} times the error.")
    return all(
        [
            gate(
                "Converged, with an error above the tolerance",
                converged & ~(error <= runs["tolerance"]),
                converged,
                most=0,
            ),
            gate(
                "Estimate below half the error", compared & (runs["estimate"] < error / 2), compared, most=0
            ),
            gate(
                "Further off than the bar", numbers["error"] > numbers["bar"] + NUMBER_FLOOR, barred, most=0
            ),
            gate("Further from the patches than both bars", numbers["disagree"], barred, most=0),
        ]
    )


def fields_judged(runs: dict[str, Any]) -> bool:
    error, tolerance, converged = runs["error"], runs["tolerance"], runs["verdict"] == "converged"
    wrong = converged & ~(error <= 3 * tolerance)
    good = runs["compared"] & (error < tolerance / 3)
    compared = runs["compared"] & (error > FLOOR)
    ratio = np.fmin(runs["estimate"], USELESS) / np.clip(error, FLOOR, USELESS)
    near = compared & (np.abs(np.log(ratio)) < np.log(3))
    print(
        f"{len(error)} runs: {converged.sum()} converged, and {np.sum(runs['verdict'] == 'failed')} failed."
    )
    return all(
        [
            gate("Converged, with an error above 3× the tolerance", wrong, converged, most=0),
            gate(f"Estimate within 3× of an error above {FLOOR:g}", near, compared, least=0.9),
            gate("Not converged, though 3× within the tolerance", good & ~converged, good, most=0.05),
        ]
    )


def numbers_judged(numbers: dict[str, Any]) -> bool:
    error, bar = numbers["error"], numbers["bar"]
    wrong = error > np.where(numbers["noisy"], NOISY_BARS, 1) * bar + NUMBER_FLOOR
    compared = np.isfinite(bar) & (error > NUMBER_FLOOR)
    tight = compared & (bar < 30 * error)
    print(f"{len(error)} numbers, {np.isfinite(bar).sum()} of them with an error bar.")
    return all(
        [
            gate("Further off than the bar", wrong, np.isfinite(bar), most=0),
            gate(f"Bar within 30× of an error above {NUMBER_FLOOR:g}", tight, compared, least=0.9),
        ]
    )


def gate(what: str, counted: Any, among: Any, least: float = 0, most: float = 1) -> bool:
    met = least * among.sum() <= counted.sum() <= most * among.sum()
    aim = f"at least {least:.0%}" if least else f"at most {most:.0%}"
    print(f"{what}: {counted.sum()} of {among.sum()} ({aim}: {'met' if met else 'MISSED'})")
    return bool(met)


def draw(runs: dict[str, Any], numbers: dict[str, Any], path: Path) -> None:
    with panels(path, 1, 2, f"{len(runs['error'])} problems with known answers", width=5) as ((left, right),):
        left.figure.set_figheight(5)
        ends = np.array([1e-15, 10])
        left.fill_between(ends, ends / 3, ends * 3, color="0.9", label="within 3×")
        for verdict, colour in (("converged", "green"), ("doubtful", "orange"), ("failed", "red")):
            chosen = (runs["verdict"] == verdict) & runs["compared"]
            left.loglog(
                runs["error"][chosen], runs["estimate"][chosen], ".", color=f"tab:{colour}", label=verdict
            )
        left.set(title="Fields", xlabel="true relative L2 error", ylabel="estimate")
        right.fill_between(ends, ends, ends * 30, color="0.9", label="from 1 to 30×")
        right.loglog(numbers["error"], numbers["bar"], ".")
        right.set(
            title="Quantities, eigenvalues and constants", xlabel="true relative error", ylabel="error bar"
        )
        for axes in (left, right):
            axes.legend()


def columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=6 * len(KINDS))
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    arguments, met = parser.parse_args(), []
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"  # the runs share the cores
    with multiprocessing.get_context("spawn").Pool(cores()) as pool:
        for solver in arguments.solvers:
            count = arguments.count // MANY_SHARE if solver == "many" else arguments.count
            seeds = [(solver, arguments.first + k) for k in range(count)]
            found = list(filter(None, pool.starmap(alone, seeds, chunksize=1)))
            runs = columns([row for row, _ in found])
            numbers = columns([row for _, own in found for row in own])
            name = "trust" if solver == "patches" else f"trust_{solver}"
            write_csv(arguments.out / f"{name}.csv", [runs])
            write_csv(
                arguments.out / f"{name}_numbers.csv", [{k: v for k, v in numbers.items() if k != "value"}]
            )
            draw(runs, numbers, arguments.out / f"{name}.png")
            print(f"\n{solver.capitalize()}")
            met += (
                [elements_judged(runs, numbers)]
                if solver == "elements"
                else [fields_judged(runs), numbers_judged(numbers)]
            )
    sys.exit(not all(met))
