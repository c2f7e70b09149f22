"""Read version 2, whose adaptive plans had other fields. Their checks are made again when they go on."""

import math
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from bumpcli.patches.adaptive.eigen import EigenPlan
from bumpcli.patches.adaptive.marching import MarchingPlan
from bumpcli.patches.adaptive.regularised import RegularisedPlan
from bumpcli.patches.adaptive.steady import Candidate, SteadyPlan
from bumpcli.patches.forms import State
from bumpcli.plans.progress import Report
from bumpcli.runs.formats import version3

Old = SimpleNamespace


def _shared(old: Old, *names: str) -> dict[str, Any]:
    return {
        name: getattr(old, name) for name in ("task", "state", "steps", "misfit", "inherited", *names)
    } | {"form": "strong"}


def _eigen(old: Old) -> EigenPlan:
    state = State(replace(old.state.patches, coefficients=np.hstack(list(old.vectors))), old.values)
    best = None
    if modes := old.best:
        block = replace(modes.modes[0], coefficients=np.hstack([mode.coefficients for mode in modes.modes]))
        best = Candidate(State(block, modes.eigenvalues), 1.0, math.inf)
    return replace(EigenPlan(**_shared(old, "shift")), state=state, best=best)


def _march(old: Old) -> Old:
    richer = old.richer_slabs or [old.richer] * len(old.slabs[:1])
    kept = {name: getattr(old, name) for name in ("local_goal", "largest", "slabs", "estimate", "worst")}
    return Old(**kept, richer_slabs=richer, tolerated=old.tolerated, singular=old.singular, trouble=old.unmet)


def _marching(old: Old) -> MarchingPlan:
    """A march in windows of its own choosing, which no longer exist, starts again."""
    if old.best:
        estimate = old.best.estimate
        old.best.report = Report(estimate.each.max(), estimate.strict(old.task.problem), math.inf)
    plan = version3.marching(Old(**_shared(old, "current", "best")))
    return replace(plan, state=None, current=None) if old.windows else plan


READERS: dict[str, Callable[[Old], Any]] = {
    "steady plan": lambda old: SteadyPlan(**_shared(old, "best", "continuation", "data_weight")),
    "best state": lambda old: Candidate(old.state, old.data_weight, math.inf),
    "regularised plan": lambda old: RegularisedPlan(
        **_shared(old, "smoothing", "best", "best_smoothing", "best_misfit", "idle", "refined")
    ),
    "eigenvalue plan": _eigen,
    "marching plan": _marching,
    "pass": _march,
    "work": vars,
    "findings": vars,
}


def upgraded_config(config: dict[str, Any]) -> dict[str, Any]:
    """With the settings that have been added, left open."""
    for group, key in (("trainer", "max_gigabytes"), ("grow", "form")):
        if isinstance(entries := config.get(group), dict) and (
            group == "trainer" or "max_parameters" in entries
        ):
            entries.setdefault(key, None)
    return config
