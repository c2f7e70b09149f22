"""A cell of a table: the runs of one recipe, one for each seed."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bumpcli.reports.console import number

ERRORS = "rel_l1", "rel_l2", "rel_l2_final", "mse"


@dataclass(frozen=True)
class Run:
    path: Path
    metrics: dict[str, Any]

    @property
    def diverged(self) -> bool:
        return bool(self.metrics["stop_reason"] == "diverged")

    def history(self) -> pd.DataFrame:
        return pd.read_csv(self.path / "history.csv")


@dataclass(frozen=True)
class Cell:
    runs: tuple[Run, ...]

    @property
    def diverged(self) -> bool:
        return any(run.diverged for run in self.runs)

    def errors(self, key: str) -> list[float]:
        """That of a run that diverged is infinite."""
        return [
            math.inf if run.diverged or run.metrics.get(key) is None else run.metrics[key]
            for run in self.runs
        ]

    def text(self, key: str) -> str:
        if key in ERRORS and self.diverged:
            return spread(
                self.errors(key), lambda error: "FAILED (diverged)" if math.isinf(error) else number(error)
            )
        values = [run.metrics[key] for run in self.runs if run.metrics.get(key) is not None]
        return spread(values, seconds if key == "train_seconds" else number) if values else number(None)


def seconds(value: float) -> str:
    return f"{value:.1f}"


def spread(values: Sequence[float], show: Callable[[Any], str]) -> str:
    """The median, and the range if there is one to see."""
    counts = all(isinstance(value, int) for value in values)
    median = statistics.median_low(values) if counts else statistics.median(values)
    least, greatest = show(min(values)), show(max(values))
    return show(median) + f" ({least} to {greatest})" * (least != greatest)


def winner(cells: Mapping[str, Cell], key: str) -> str | None:
    """The cell whose worst seed beats the best seed of every other, if there is one."""
    errors = {name: cell.errors(key) for name, cell in cells.items()}
    best = min(errors, key=lambda name: max(errors[name]))
    others = (min(found) for name, found in errors.items() if name != best)
    return best if max(errors[best]) < min(others, default=math.inf) else None
