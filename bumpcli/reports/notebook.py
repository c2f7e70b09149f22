"""A solution as a notebook shows it."""

from collections.abc import Mapping
from html import escape
from typing import Any

from bumpcli.reports.console import COLOURS, asked_rows, number


def as_html(title: str, metrics: Mapping[str, Any]) -> str:
    if not metrics:
        return f"<p>{escape(title)}: not finished</p>"
    estimate, colour = number(metrics.get("error_estimate")) or "unknown", COLOURS[metrics["verdict"]]
    rows = [("estimated relative error", estimate), *asked_rows(metrics)]
    cells = "".join(f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in rows)
    advice = "".join(f"<p>{escape(line)}</p>" for line in metrics["advice"])
    return (
        f'<div style="border-left: .3em solid {colour.replace("yellow", "orange")}; padding-left: .8em">'
        f"<p><b>{escape(metrics['verdict'])}</b>: {escape(title)}</p><table>{cells}</table>{advice}</div>"
    )
