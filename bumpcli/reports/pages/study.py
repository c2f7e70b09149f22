"""What a study's page shows of its runs: their errors against time, and links to them."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from bumpcli.reports.pages.markup import PAGE, Plot, label, layout, link, plots, section
from bumpcli.runs.folder import METRICS

COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f", "#17becf"
DASHES = "solid", "dash", "dot"  # once the colours run out
MOST_POINTS = 200  # of one curve


class Finished(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def metrics(self) -> dict[str, Any]: ...


Cells = Mapping[str, Sequence[Finished]]  # each cell's runs, one for each seed


def error_charts(cells: Cells) -> str:
    """One chart for each problem, with one colour for each cell."""
    by_problem: dict[str, dict[str, Sequence[Finished]]] = {}
    for name, runs in cells.items():
        by_problem.setdefault(runs[0].metrics.get("problem", ""), {})[name] = runs
    charts = (_chart(problem, own) for problem, own in by_problem.items())
    return section("Error against time", plots(chart for chart in charts if chart["traces"]))


def run_links(folder: Path, cells: Cells) -> str:
    """To each run's page, or to its metrics if it has no page."""
    items = []
    for runs in cells.values():
        links = []
        for run in runs:
            target = run.path / (PAGE if (run.path / PAGE).exists() else METRICS)
            links.append(link(run.path.name, Path(os.path.relpath(target, folder))))
        items.append(f"<li>{', '.join(links)}</li>")
    return section("Runs", f'<ul class="runs">{"".join(items)}</ul>' if items else "")


def _chart(problem: str, cells: Cells) -> Plot:
    traces = []
    for index, (name, runs) in enumerate(cells.items()):
        lap, colour = divmod(index, len(COLOURS))
        curves = [curve for curve in map(_curve, runs) if curve]
        for seed, curve in enumerate(curves):
            seconds, errors = zip(*curve, strict=True)
            traces.append(
                {
                    "x": seconds,
                    "y": errors,
                    "name": label(name.removeprefix(f"{problem}-")),
                    "legendgroup": label(name),
                    "showlegend": seed == 0,
                    "mode": "lines+markers",
                    "line": {"color": COLOURS[colour], "dash": DASHES[lap % len(DASHES)], "width": 1.5},
                    "marker": {"size": [0] * (len(curve) - 1) + [10], "opacity": 1, "line": {"width": 0}},
                }
            )
    look = layout(problem, "seconds of training", "relative L2 error")
    look["showlegend"] = True
    look["xaxis"]["rangemode"] = "tozero"
    look["yaxis"]["type"] = "log"
    return {"traces": traces, "layout": look}


def _curve(run: Finished) -> list[tuple[float, float]]:
    """Seconds and errors: those that the history has, and then the final ones."""
    points = []
    if (history := run.path / "history.csv").is_file():
        with history.open(encoding="utf-8", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row.get("rel_l2")]
        stride = 1 + len(rows) // MOST_POINTS
        points = [(float(row["seconds"]), float(row["rel_l2"])) for row in rows[::stride]]
    if run.metrics.get("rel_l2") is not None:
        points.append((run.metrics["train_seconds"], run.metrics["rel_l2"]))
    return [(seconds, error) for seconds, error in points if 0 < error < math.inf]
