"""The live progress of a run, and its closing table."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from bumpcli.training.trainer import Trainer

PLAIN_INTERVAL = 5.0
COLOURS = {"converged": "green", "doubtful": "yellow", "failed": "red"}
SHOWN = (
    "problem", "model", "method", "optimizer", "patches", "n_parameters", "n_evolving", "trunk_parameters",
    "steps", "train_seconds", "stop_reason", "rel_l1", "rel_l2", "rel_l2_final", "mse", "max_abs",
    "error_estimate",
)  # fmt: skip


def console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def number(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.2e}"
    return "" if value is None else str(value)


def _status(trainer: Trainer) -> str:
    plan, fraction, seconds = trainer.plan, trainer.fraction(), max(trainer.seconds, 1e-9)
    row = plan.progress()
    state = f"t {row['t']:.4g}" if "t" in row else f"loss {row['loss']:.2e}"
    left = f"at most {seconds * (1 - fraction) / fraction:.0f} s left" if fraction else ""
    return f"step {plan.steps}  {state}  {plan.steps / seconds:.1f} steps/s  {left}"


@contextmanager
def watching() -> Iterator[Callable[[Trainer], None]]:
    """A bar on a terminal; elsewhere, a plain line now and then."""
    screen, due = console(), 0.0
    columns = BarColumn(24), TextColumn("{task.description}")
    with Progress(
        *columns, console=screen, transient=True, auto_refresh=False, disable=not screen.is_terminal
    ) as bar:
        line = bar.add_task("choosing a start", total=1)

        def watch(trainer: Trainer) -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            due = time.monotonic() + (0.2 if screen.is_terminal else PLAIN_INTERVAL)
            if screen.is_terminal:
                bar.update(line, completed=trainer.fraction(), description=_status(trainer), refresh=True)
            else:
                print(_status(trainer), flush=True)

        yield watch


def closing_table(metrics: Mapping[str, Any], folder: object) -> None:
    table = Table(show_header=False, box=None, padding=(0, 2))
    for key in (key for key in SHOWN if metrics.get(key) is not None):
        table.add_row(key, f"{metrics[key]:.1f}" if key == "train_seconds" else number(metrics[key]))
    for name, value in metrics.get("fitted", {}).items():
        deviation = metrics.get("fitted_std", {}).get(name)
        table.add_row(
            f"fitted {name}",
            "" if value is None else f"{value:.8g}" + f" ± {deviation or 0:.2g}" * bool(deviation),
        )
    for k, value in enumerate(metrics.get("eigenvalues", ()), 1):
        table.add_row(f"eigenvalue {k}", "" if value is None else f"{value:.10g}")
    for name, value in metrics.get("quantities", {}).items():
        error = metrics["quantity_errors"][name]
        table.add_row(name, "undefined" if value is None or error is None else f"{value:.10g} ± {error:.1e}")
    for name, value in metrics.get("noise", {}).items():
        table.add_row(f"noise in {name}", number(value))
    table.add_row("verdict", Text(metrics["verdict"], f"bold {COLOURS[metrics['verdict']]}"))
    console().print(table)
    print(*metrics["advice"], f"Saved in {folder}", sep="\n", flush=True)
