"""The page of one run."""

import shlex
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bumpcli.problems.problem import Problem
from bumpcli.reports.console import asked_rows, number, run_rows
from bumpcli.reports.fields import View
from bumpcli.reports.pages.frames import Frames
from bumpcli.reports.pages.markup import element, pictures, plots, section, slider, table, write_page
from bumpcli.reports.pages.solid import is_solid, solid_view
from bumpcli.reports.pages.typeset import typeset
from bumpcli.runs.config import Config
from bumpcli.runs.folder import FORMULA

ESTIMATED = (
    "The estimated error of each unknown, in its own units: the root mean square over each patch or "
    "element of the distance between two solves of different degrees."
)


def write_run_page(folder: Path, config: Config, view: View, metrics: Mapping[str, Any]) -> None:
    frames, solid = Frames.of(view), is_solid(view.problem)
    with np.errstate(all="ignore"):
        sectioned = not view.problem.parts or view.problem.time is not None  # the solid's own cuts will do
        fields, errors = frames.plots() if sectioned else ([], [])
    labels, document = frames.labels * sectioned, {k: v for k, v in config["problem"].items() if k != "file"}
    start = 0 if view.problem.eigenvalue else len(labels) // 2
    text = folder / FORMULA
    write_page(
        folder,
        view.problem.name,
        f'<p class="about">{escape(str(config["about"]))}</p>' if config.get("about") else "",
        _verdict(metrics),
        section("Results", _results(view.problem, document, metrics)),
        section("The problem", *_problem(view.problem, document)),
        section("The solid", solid_view(view) if solid else ""),
        section(
            "Sections" if solid else "The solution",
            slider(labels, start) if len(labels) > 1 else "",
            plots(fields),
            pictures([folder / "streamlines.png", *[folder / "modes.png"] * (not sectioned)]),
        ),
        section(
            "Where the error is",
            element("p", ESTIMATED) if errors and not view.truth.exact else "",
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
    folders = config.get("config_folders", [])[:1]
    return shlex.join(["bump", "train", *(f"--config-dir={folder}" for folder in folders), *words])


def _verdict(metrics: Mapping[str, Any]) -> str:
    word = metrics["verdict"] if metrics["verdict"] in ("converged", "doubtful") else "failed"
    estimate, tolerance = (number(metrics.get(key)) or "unknown" for key in ("error_estimate", "tolerance"))
    summary = f"The estimated relative L2 error is {estimate}, and the tolerance {tolerance}."
    advice = "".join(element("p", line) for line in metrics["advice"])
    head = element("strong", f"{word.capitalize()}.")
    return f'<div class="verdict {word}"><p>{head} {summary}</p>{advice}</div>'


def _results(problem: Problem, document: Mapping[str, Any], metrics: Mapping[str, Any]) -> str:
    """Each quantity stands with its formula."""
    formulas = document.get("quantities") or {}
    names = (*problem.symbols.names, *problem.coordinates, "n")
    rows = []
    for name, value in asked_rows(metrics):
        text = formulas.get(name.partition(".")[0])
        rows.append(
            f"<tr>{element('td', name)}{element('td', value)}"
            f"<td>{typeset(str(text), names) if text else ''}</td></tr>"
        )
    return f'<div class="wide"><table>{"".join(rows)}</table></div>' if rows else ""


def _problem(problem: Problem, document: Mapping[str, Any]) -> list[str]:
    def named(key: str) -> list[str]:
        entries = (document.get(key) or {}).items()
        return [
            f"{name} = {str(own).replace(chr(39), '') if isinstance(own, list) else own}"
            for name, own in entries
        ]

    spans = {**(document.get("domain") or {}), **(document.get("parameters") or {})}
    spans = {name: own["range"] if isinstance(own, dict) else own for name, own in spans.items()}
    bounds = ", ".join(f"{lo} <= {name} <= {hi}".replace(".inf", "inf") for name, (lo, hi) in spans.items())
    body = f", in {problem.chart.body} coordinates," * bool(problem.chart.power)
    find = f"Find {', '.join(problem.symbols.names)}{body}"
    region = [document["region"]] if document.get("region") else []
    groups = {
        f"{find} for": [bounds] * bool(bounds),
        "in the region" if bounds else f"{find} in the region": region,
        "such that" if bounds or region else f"{find} such that": document.get("equations") or [],
        "with the conditions": document.get("conditions") or [],
        "where": named("define") + named("constants"),
    }
    names = (*problem.symbols.names, *problem.coordinates, "n")
    return [
        element("p", title)
        + "".join(
            f'<div class="relation wide">{typeset(text, names)}</div>'
            for text in ([texts] if isinstance(texts, str) else texts)
        )
        for title, texts in groups.items()
        if texts
    ]
