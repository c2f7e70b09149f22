"""The live progress of a run, and its closing table."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column, Table
from rich.text import Text

from bumpcli.errors import wrapped

if TYPE_CHECKING:
    from bumpcli.training.trainer import Trainer

LIVE_INTERVAL, PLAIN_INTERVAL = 0.2, 5.0
NEARLY = 0.95  # done, once the rough error is within the tolerance: it has still to be checked
UNCHECKED_DIGITS, MOST_DIGITS = 4, 15
COLOURS = {"converged": "green", "doubtful": "yellow", "failed": "red"}
SHOWN = (
    "problem", "model", "method", "optimizer", "form", "form_cause", "patches", "elements", "degree",
    "bumps", "n_parameters", "n_evolving", "trunk_parameters", "steps", "train_seconds", "stop_reason",
    "rel_l1", "rel_l2", "rel_l2_final", "mse", "max_abs", "source_rel_l1", "source_rel_l2", "cancellation",
    "error_estimate",
)  # fmt: skip


def console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def number(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.2e}"
    return "" if value is None else str(value)


def share_done(trainer: Trainer) -> float:
    """Of the steps or seconds allowed; or, if that is more, of the digits that the tolerance asks for."""
    error, tolerance = trainer.plan.rough_error(), trainer.plan.task.tolerance
    if trainer.plan.marches or not (0 < tolerance < 1 and 0 < error < 1):
        return trainer.fraction()
    return max(trainer.fraction(), min(NEARLY, math.log(error) / math.log(tolerance)))


def _status(trainer: Trainer) -> str:
    error = trainer.plan.rough_error()
    loss = math.nan if 0 < error < math.inf else trainer.plan.progress()["loss"]
    state = (
        f"error about {error:.0e}"
        if 0 < error < math.inf
        else f"loss {loss:.1e}".replace("loss nan", "unchecked")
    )
    if not trainer.plan.steps and (solutions := trainer.plan.progress().get("solutions")):
        state = f"{solutions} inputs solved"
    return f"step {trainer.plan.steps}  {state}  {share_done(trainer):.0%} done in {trainer.seconds:.0f} s"


def _in_a_notebook() -> Iterator[Callable[[Trainer], None]]:
    from IPython.display import HTML, display

    shown, due = display(HTML("choosing a start"), display_id=True), 0.0

    def watch(trainer: Trainer) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + LIVE_INTERVAL
            shown.update(HTML(f'<progress value="{share_done(trainer):.3f}"></progress> {_status(trainer)}'))

    yield watch
    shown.update(HTML(""))


@contextmanager
def watching() -> Iterator[Callable[[Trainer], None]]:
    """A bar on a terminal or in a notebook; elsewhere, a plain line now and then."""
    screen, due = console(), 0.0
    if screen.is_jupyter:
        yield from _in_a_notebook()
        return
    columns = BarColumn(24), TextColumn("{task.description}")
    with Progress(
        *columns, console=screen, transient=True, auto_refresh=False, disable=not screen.is_terminal
    ) as bar:
        line = bar.add_task("choosing a start", total=1)

        def watch(trainer: Trainer) -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            due = time.monotonic() + (LIVE_INTERVAL if screen.is_terminal else PLAIN_INTERVAL)
            if screen.is_terminal:
                bar.update(line, completed=share_done(trainer), description=_status(trainer), refresh=True)
            else:
                print(_status(trainer), flush=True)

        yield watch


def run_rows(metrics: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    unused = ("method", "optimizer") if metrics.get("form") == "elements" else ()
    for key in (key for key in SHOWN if metrics.get(key) is not None and key not in unused):
        yield key, f"{metrics[key]:.1f}" if key == "train_seconds" else number(metrics[key])
    each = metrics.get("error_estimates", {})
    for name, error in each.items() if len(each) > 1 else ():
        yield f"  of {name}", number(error)
    if speedup := metrics.get("speedup"):
        paid = metrics["break_even"]
        yield "speedup", f"{speedup:.3g} times a solve as accurate ({metrics['solve_seconds']:.2g} s)"
        yield "break_even", f"after {paid:,} evaluations" if paid else "never: a solve is faster"


def with_bar(value: complex | None, error: float | None) -> str:
    """The value ends where the bar's second digit does."""
    if value is None:
        return "undefined"
    if error is None or math.isnan(error):
        return f"{value:.{UNCHECKED_DIGITS}g}, with no error bar"
    size = abs(value) or error
    digits = 2 + math.floor(math.log10(size)) - math.floor(math.log10(error)) if error else math.inf
    return f"{value:#.{min(max(digits, 1), MOST_DIGITS)}g} ± {error:.1e}".replace(". ", " ").replace(
        ".e", "e"
    )


def asked_rows(metrics: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The numbers that the problem itself asks for."""
    for name, value in metrics.get("fitted", {}).items():
        deviation = metrics.get("fitted_std", {}).get(name)
        yield f"fitted {name}", "not fitted" if value is None else with_bar(value, deviation)
    values = metrics.get("eigenvalues", ())
    for k, pair in enumerate(zip_longest(values, metrics.get("eigenvalue_errors", ())), 1):
        imaginary = metrics["eigenvalues_imag"][k - 1] if "eigenvalues_imag" in metrics else None
        yield (
            f"eigenvalue {k}",
            with_bar(pair[0] if imaginary is None else complex(pair[0], imaginary), pair[1]),
        )
    for name, value in metrics.get("quantities", {}).items():
        place = metrics.get("quantity_places", {}).get(name, {})
        where = ", ".join(f"{axis} = {at:.6g}" for axis, at in place.items() if at is not None)
        yield name, with_bar(value, metrics["quantity_errors"][name]) + (f" at {where}" if where else "")
    for name, value in metrics.get("noise", {}).items():
        yield f"noise in {name}", number(value)


def closing_table(metrics: Mapping[str, Any], folder: object) -> None:
    table = Table(
        Column(overflow="fold", no_wrap=True),
        Column(overflow="fold"),
        show_header=False,
        box=None,
        padding=(0, 2),
    )
    for row in (*run_rows(metrics), *asked_rows(metrics)):
        table.add_row(*row)
    table.add_row("verdict", Text(metrics["verdict"], f"bold {COLOURS[metrics['verdict']]}"))
    console().print(table)
    print(*map(wrapped, metrics["advice"]), f"Saved in {folder}", sep="\n", flush=True)
