"""Read version 3, in which each adaptive plan kept its own best state."""

from collections.abc import Callable
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

from bumpcli.patches.adaptive.eigen import EigenPlan
from bumpcli.patches.adaptive.march import March
from bumpcli.patches.adaptive.marching import MarchingPlan
from bumpcli.patches.adaptive.regularised import RegularisedPlan
from bumpcli.patches.adaptive.steady import Candidate, SteadyPlan
from bumpcli.patches.solution import Slabs
from bumpcli.plans.progress import Report

Old = SimpleNamespace


def _as(cls: Any, old: Old, **changed: Any) -> Any:
    """With those of the old fields that the class still has."""
    kept = {own.name: getattr(old, own.name) for own in fields(cls) if hasattr(old, own.name)}
    return cls(**kept | changed)


def _steady(cls: type[SteadyPlan], old: Old) -> SteadyPlan:
    best = old.best and _as(Candidate, old.best, checked=bool(old.best.report))
    plan = _as(cls, old, best=best, calibrated_at=old.checked.score if old.checked else 0.0)
    for own in (own for own in (old.best, old.checked, old.closing) if own and own.report):
        local = getattr(own.report, "local", None)
        errors = None if local is None else Slabs.level([own.state.patches.tree], [local])
        plan.keep(plan.answer(plan.solution_of(own.state), _as(Report, own.report), errors))
    return plan


def _regularised(old: Old) -> RegularisedPlan:
    plan = _as(RegularisedPlan, old)
    if old.report and old.final:
        report = _as(Report, old.report, worst=old.best_misfit)
        plan.keep(plan.answer(plan.solution_of(old.final), report))
    return plan


def marching(old: Old) -> MarchingPlan:
    plan = _as(MarchingPlan, old, current=old.current and _as(March, old.current))
    if old.best:
        best = _as(March, old.best)
        plan.keep(plan.answer(best.solution, _as(Report, old.best.report), best.errors))
    return plan


READERS: dict[str, Callable[[Old], Any]] = {
    "steady plan": lambda old: _steady(SteadyPlan, old),
    "eigenvalue plan": lambda old: _steady(EigenPlan, old),
    "regularised plan": _regularised,
    "marching plan": marching,
    **dict.fromkeys(("candidate", "march", "report"), lambda old: old),
}
