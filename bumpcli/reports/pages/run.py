"""The page of one run."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bumpcli.problems.problem import Problem
from bumpcli.reports.console import asked_rows, number, run_rows
from bumpcli.reports.fields import View
from bumpcli.reports.pages.frames import Frames
from bumpcli.reports.pages.markup import element, pictures, plots, section, slider, table, write_page
from bumpcli.reports.pages.typeset import typeset
from bumpcli.runs.config import Config
from bumpcli.runs.folder import FORMULA

RESIDUALS = (
    "There is no exact solution to compare with, so these show how far each equation is from holding: "
    "left − right, in its own units. An error arises where they are large, and may spread from there."
)


def write_run_page(folder: Path, config: Config, view: View, metrics: Mapping[str, Any]) -> None:
    frames = Frames.of(view)
    with np.errstate(all="ignore"):
        fields, errors = frames.plots()
    labels, document = frames.labels, {k: v for k, v in config["problem"].items() if k != "file"}
    start = 0 if view.problem.eigenvalue else len(labels) // 2
    text = folder / FORMULA
    write_page(
        folder,
        view.problem.name,
        _verdict(metrics),
        section("The problem", *_problem(view.problem, document)),
        section("Results", table([{"name": name, "value": value} for name, value in asked_rows(metrics)])),
        section(
            "The solution",
            slider(labels, start) if len(labels) > 1 else "",
            plots(fields),
            pictures([folder / "streamlines.png"]),
        ),
        section(
            "Where the error is",
            element("p", RESIDUALS) if errors and not view.truth.exact else "",
            plots(errors),
            pictures([folder / "solution.png"] * bool(view.truth.table) + [folder / "error_over_time.png"]),
        ),
        section("The model", pictures(folder / name for name in ("patches.png", "bumps.png", "loss.png"))),
        section("The formula", element("pre", text.read_text("utf-8")) if text.exists() else ""),
        section("The run", table([{"name": name, "value": value} for name, value in run_rows(metrics)])),
        section(
            "To repeat it",
            element("pre", command(config)),
            element("p", f"{Path(config['problem']['file']).name} says:"),
            element(
                "pre", yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None)
            ),
        ),
    )


def command(config: Config) -> str:
    """Hydra knew a user's problem by a name of the moment; the command gives its file."""
    if config["method"]["name"] == "distill":
        return shlex.join(["bump", "distill", *config["overrides"], "--out=distilled"])
    file, words = Path(config["problem"]["file"]), []
    for override in config.get("overrides", []):
        own = override.startswith("problem=") and override != f"problem={file.stem}"
        words.append(f"problem={file.name}" if own else override)
    return shlex.join(["bump", "train", *words])


def _verdict(metrics: Mapping[str, Any]) -> str:
    word = metrics["verdict"] if metrics["verdict"] in ("converged", "doubtful") else "failed"
    estimate, tolerance = (number(metrics.get(key)) or "unknown" for key in ("error_estimate", "tolerance"))
    summary = f"The estimated relative L2 error is {estimate}, and the tolerance {tolerance}."
    advice = "".join(element("p", line) for line in metrics["advice"])
    head = element("strong", f"{word.capitalize()}.")
    return f'<div class="verdict {word}"><p>{head} {summary}</p>{advice}</div>'


def _problem(problem: Problem, document: Mapping[str, Any]) -> list[str]:
    def named(key: str) -> list[str]:
        return [f"{name} = {value}" for name, value in (document.get(key) or {}).items()]

    spans = zip(problem.coordinates, problem.domain.lo, problem.domain.hi, strict=True)
    groups = {
        f"Find {', '.join(problem.symbols.names)} for": [
            ", ".join(f"{a:g} <= {n} <= {b:g}" for n, a, b in spans)
        ],
        "in the region": [document["region"]] if document.get("region") else [],
        "such that": document.get("equations") or [],
        "with the conditions": document.get("conditions") or [],
        "where": named("define") + named("constants"),
    }
    names = (*problem.symbols.names, *problem.coordinates, "n")
    return [
        element("p", title)
        + "".join(f'<div class="relation wide">{typeset(text, names)}</div>' for text in texts)
        for title, texts in groups.items()
        if texts
    ]
