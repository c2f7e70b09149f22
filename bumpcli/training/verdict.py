"""Whether to trust a run, and what to do if not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bumpcli.plans.plan import USELESS, Assessment
from bumpcli.plans.task import Task
from bumpcli.problems import audit, table_uses
from bumpcli.problems.problem import Problem

NEAR_THE_NOISE = 3  # an error within this factor of what the data's noise causes is as good as they allow
BARS = "quantity_errors", "fitted_std", "eigenvalue_errors"
ADVICE = {
    "steps": "It ran out of steps: go on with `bump resume RUN trainer.steps=...`.",
    "max_seconds": "It ran out of time: go on with `bump resume RUN trainer.max_seconds=...`.",
    "effort": "It stopped after about a minute: to press on, `bump resume RUN trainer.max_seconds=900`.",
    "memory": "A finer solution would not fit in memory. Where there is more, go on with `bump resume RUN "
    "trainer.max_gigabytes=...`; or shrink the domain by a symmetry.",
    "tolerance": "Its own check was too kind: `bump resume RUN trainer.tolerance=...`, ten times lower.",
    "overfit": "It fits its points but not the places between them: raise points.interior.",
    "callback": "A callback stopped it.",
    "diverged": "Training diverged. Lower the optimizer's rate, or check the equations for a blow-up.",
}
AS_A_PENALTY = (
    "An obstacle is solved far better as a penalty: in place of min(A, u - g) = 0, write "
    "A = 1e3*max(g - u, 0). Raise the factor until the numbers stop changing."
)


@dataclass(frozen=True)
class Verdict:
    word: str
    advice: list[str]


def _by_elements(problem: Problem) -> str:
    """In a solid, curved walls cost the patches far more than they cost a mesh."""
    if problem.meshes and not problem.parts:
        return " A hard part is far quicker as STEP: export that, and write cad in place of mesh."
    if len(problem.space) == 3 and (problem.region.shapes or problem.time is not None):
        return " A solid is often far quicker with model=fem."
    return ""


def judge(task: Task, assessment: Assessment, stop_reason: str) -> Verdict:
    """With any doubt, a small error says nothing: the solution may be one of many."""
    goal = max(task.tolerance, min(NEAR_THE_NOISE * assessment.floor, USELESS))
    error = math.hypot(assessment.error, _tables_error(task))
    doubts = [*(audit.ill_posed(task.problem) if task.audited else ()), *assessment.doubts]
    notes = [_sentence(task, note) for note in (*doubts, *assessment.warnings)]
    if stop_reason == "interrupted":
        return Verdict("doubtful", ["The run was interrupted: go on with `bump resume RUN`."])
    if error <= goal and stop_reason != "diverged":
        noisy = [f"Noise in the data limits the error to about {error:.0e}."] * (error > task.tolerance)
        return Verdict("doubtful", notes) if doubts else Verdict("converged", notes + noisy)
    clashes = audit.contradictions(task.problem)
    word = "doubtful" if error < USELESS and stop_reason != "diverged" else "failed"
    advice = [f"The estimated error {error:.1e} is above the tolerance {task.tolerance:.1e}."] * (
        not math.isnan(error)
    )
    advice += [*notes, *(f"Note that {clash}" for clash in clashes)]
    if word == "failed" and not math.isnan(error) and any(key in assessment.metrics for key in BARS):
        advice.append("A number that rests on so large an error has no error bar.")
    remedy = ADVICE.get(stop_reason) or (None if notes else _too_small(task))
    if stop_reason in ("effort", "max_seconds", "memory") and "patches" in assessment.metrics:
        remedy = f"{remedy}{_by_elements(task.problem)}"
    if "patches" in assessment.metrics and audit.has_an_obstacle(task.problem):
        remedy = AS_A_PENALTY
    if _tables_error(task) > assessment.error:
        worst = table_uses.inexact(task.problem)[0]
        remedy = (
            f"The table {worst.name} is itself right only to {worst.error:.0e}, which no solve can mend. "
            "If it stands for a function, solve again from Python with this tolerance, "
            "or write it as a formula."
        )
    return Verdict(word, advice if doubts or clashes or not remedy else [*advice, remedy])


def _tables_error(task: Task) -> float:
    return sum(table.error for table in table_uses.inexact(task.problem))


def _with_tables_error(assessment: Assessment, miss: float) -> dict[str, Any]:
    """A table's relative error is taken to cause as large a one in the solution, and in each number."""
    metrics = dict(assessment.metrics)
    if not miss:
        return metrics

    def widened(bar: float, value: float) -> float:
        """A number that is small by cancellation has no size; its bar tells how it follows the solution."""
        follows = bar / assessment.error if assessment.error else 0.0
        return bar + miss * max(abs(value), follows)

    metrics["error_estimate"] = math.hypot(assessment.error, miss)
    if each := metrics.get("error_estimates"):
        metrics["error_estimates"] = {name: math.hypot(error, miss) for name, error in each.items()}
    for key, of in (("quantity_errors", "quantities"), ("fitted_std", "fitted")):
        if key in metrics and of in metrics:
            metrics[key] = {name: widened(bar, metrics[of][name]) for name, bar in metrics[key].items()}
    if "eigenvalue_errors" in metrics:
        sizes = np.hypot(metrics["eigenvalues"], metrics.get("eigenvalues_imag", 0)).tolist()
        metrics["eigenvalue_errors"] = list(map(widened, metrics["eigenvalue_errors"], sizes))
    return metrics


def _sentence(task: Task, note: str) -> str:
    """It begins with a capital, unless it begins with one of the user's names."""
    names = {*task.problem.unknowns, *(quantity.name for quantity in task.problem.quantities)}
    return note if note.split()[0] in names else note[0].upper() + note[1:]


def vouched(task: Task, assessment: Assessment, verdict: Verdict) -> dict[str, Any]:
    """The metrics, with NaN for every error bar that the run cannot stand behind, and for what it lacks."""
    problem, metrics = task.problem, _with_tables_error(assessment, _tables_error(task))
    if problem.quantities and task.audited:
        metrics.setdefault("quantities", dict.fromkeys((q.name for q in problem.quantities), math.nan))
        metrics.setdefault("quantity_errors", metrics["quantities"])
    guesses = {str(symbol): guess for symbol, guess in problem.guesses.items()}
    if unfitted := bool(guesses) and metrics.get("fitted") == guesses and verdict.word != "converged":
        metrics["fitted"] = dict.fromkeys(guesses, math.nan)
    unsound = unfitted or metrics.get("singular") in ("many", "none") or "broken" in metrics
    unsound = unsound or (any(key in metrics for key in BARS) and bool(audit.ill_posed(problem)))
    for key in (key for key in BARS if key in metrics and (unsound or verdict.word == "failed")):
        bars = metrics[key]
        if isinstance(bars, dict):
            sound = () if unsound or assessment.doubts else _well_founded(problem, metrics)
            metrics[key] = {name: bar if name in sound else math.nan for name, bar in bars.items()}
        else:
            metrics[key] = [math.nan] * len(bars)
    return metrics


def _well_founded(problem: Problem, metrics: Mapping[str, Any]) -> set[str]:
    """The quantities that are read only from fields whose own errors are small enough to be estimated."""
    errors = metrics.get("error_estimates", {})
    useless = {u for u, name in enumerate(problem.unknowns) if not errors.get(name, math.nan) < USELESS}
    found, unfounded = set(), set(problem.guesses)
    for quantity in problem.quantities:
        parts = [quantity.expression, *(own.integrand for own in quantity.aggregates.values())]
        fields = {u for part in parts for u, _ in problem.symbols.slots_in(part)}
        if fields & useless or any(part.free_symbols & unfounded for part in parts):
            unfounded.add(quantity.symbol_of(quantity.name))
        else:
            found.add(quantity.name)
    return found


def _too_small(task: Task) -> str:
    settings = task.settings
    if task.plan.meshes:
        return "Finer meshes stopped helping. Round off sharp corners, or ask for less."
    if settings.grow.enabled and settings.grow.max_parameters:
        return "More patches were not allowed, or did not help: raise grow.max_parameters."
    if settings.grow.enabled and not task.problem.determined:
        return "The data allow no better: that would take more rows."
    if settings.grow.enabled:
        return (
            "More patches stopped helping. Rounding sets a floor near 1e-9; model=legendre has a lower one."
        )
    if task.adapt.units:
        return "More units stopped helping, or reached adapt.max_parameters: try another seed, or grow=on."
    if task.second_order or not (task.plan.collocates and task.plan.steady_loss):
        return "The model has reached its limit: make it larger (model.grid or model.layers), or use grow=on."
    return "This optimizer has reached its limit: try optimizer=gauss_newton."
