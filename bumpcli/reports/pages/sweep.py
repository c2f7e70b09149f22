"""The page of a sweep: its table, and its results against what was swept."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bumpcli.reports.pages.markup import Plot, label, layout, plots, section, table, write_page
from bumpcli.reports.tables import Rows

LOGARITHMIC = 50  # an axis whose values span more than this ratio
MOST_SERIES = 8  # beyond these, the points are drawn as one cloud
Row = Mapping[str, Any]


def write_sweep_page(
    folder: Path, readable: Rows, rows: Sequence[Row], swept: list[dict[str, str]], results: list[str]
) -> None:
    """`results` name the columns of `rows` that are drawn against what was swept."""
    sections = [
        section(
            f"Against {name}", plots(filter(None, (_plot(name, result, swept, rows) for result in results)))
        )
        for name in swept[0]
    ]
    write_page(folder, folder.resolve().name, section("Medians over seeds", table(readable)), *sections)


def _plot(name: str, result: str, swept: list[dict[str, str]], rows: Sequence[Row]) -> Plot | None:
    points = [(own, row[result]) for own, row in zip(swept, rows, strict=True) if math.isfinite(row[result])]
    if not points:
        return None
    numeric = all(_is_number(own[name]) for own, _ in points)
    series: dict[str, list[tuple[Any, float]]] = {}
    for own, value in points:
        others = ", ".join(f"{key}={setting}" for key, setting in own.items() if key != name)
        series.setdefault(others, []).append((float(own[name]) if numeric else label(own[name]), value))
    joined = numeric and len(series) <= MOST_SERIES
    everything = [point for own in series.values() for point in own]
    traces = [
        dict(zip("xy", zip(*(sorted(own) if numeric else own), strict=True), strict=True))
        | {"name": label(others), "mode": "lines+markers" if joined else "markers", "marker": {"size": 9}}
        for others, own in (series if len(series) <= MOST_SERIES else {"": everything}).items()
    ]
    look = layout(result, name, "") | {"legend": {"orientation": "h", "y": -0.25}}
    look["xaxis"]["type"] = _scale([x for x, _ in everything]) if numeric else "category"
    look["yaxis"]["type"] = _scale([y for _, y in everything])
    return {"traces": traces, "layout": look}


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _scale(values: list[float]) -> str:
    return "log" if 0 < LOGARITHMIC * min(values) < max(values) else "linear"
