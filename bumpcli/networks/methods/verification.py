"""Judge a network by an independent solve: Legendre patches, started from it and taken well past it.

That solve has its own scales, points and basis, seeks out narrow features, marches through time and tests
for a singular problem. So it has none of the network's blind spots. It uses no exact solution.
"""

from __future__ import annotations

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.components import Component
from bumpcli.geometry.places import lattice
from bumpcli.patches.adaptive.choice import adaptive_plan
from bumpcli.patches.adaptive.loop import PatchPlan
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates.quantities import Reader
from bumpcli.patches.solution import Slabs
from bumpcli.plans.bars import with_bars
from bumpcli.plans.plan import Assessment
from bumpcli.plans.progress import Report
from bumpcli.plans.task import Task
from bumpcli.problems import audit, scales
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution, value_slots
from bumpcli.settings import GrowSettings, Settings, TrainerSettings
from bumpcli.system.clock import work_clock
from bumpcli.system.threads import blas_for

LOOSEST, STRICTEST = 1e-4, 1e-10  # tolerances of the independent solve
AHEAD = 10  # it should be this much better than the network
SECONDS = 25.0  # for each such solve
ROUGH = 1e-2, 3.0, 30  # the tolerance, seconds and steps of a solve that only tests for a singularity
POINTS, LEAST_PER_PATCH = 20_000, 8
ZERO = 1e-6  # of the size that the data suggest: an unknown that is smaller, and lost in the error, is zero


def _task(problem: Problem, tolerance: float, seconds: float = SECONDS, steps: int | None = None) -> Task:
    settings = Settings(
        Component("model", {"name": "legendre"}),
        Component("optimizer", {"name": "gauss_newton"}),
        grow=GrowSettings(enabled=True),
        trainer=TrainerSettings(steps, seconds, tolerance),
    )
    return Task(problem, settings)


def _finished(plan: PatchPlan) -> str:
    started = work_clock()
    while (reason := plan.advance()) is None:
        plan.allow(work_clock() - started)
    return reason


def independent_solve(problem: Problem, tolerance: float) -> PatchPlan:
    _finished(plan := adaptive_plan(_task(problem, tolerance)))
    return plan


def distance(problem: Problem, network: Solution, patches: Slabs) -> Array:
    """Relative L2, of each unknown. Every patch has points, however small it is."""
    trees, slots = [part.tree for part in patches.parts], value_slots(problem)
    lo, size = np.vstack([tree.lo for tree in trees]), np.vstack([tree.size for tree in trees])
    volumes = (size / problem.domain.size).prod(axis=1)
    counts = np.maximum(LEAST_PER_PATCH, POINTS * volumes / volumes.sum()).astype(int)
    leaves = np.repeat(np.arange(len(lo)), counts)
    x = lo[leaves].T + size[leaves].T * lattice(problem.dim, len(leaves))
    zones = np.concatenate([tree.zone for tree in trees])[leaves]
    inside = problem.region.contains(x) & (zones == (problem.zone(x) if problem.materials else 0))
    x, weights = x[:, inside], (volumes / counts)[leaves[inside]]
    with np.errstate(all="ignore"):
        ours, theirs = network.jet(problem, x, slots), patches.jet(problem, x, slots)
        errors, norms = (np.sqrt(values**2 @ weights) for values in (ours - theirs, theirs))
    stand_in = scales.derive(problem).size * np.sqrt(weights.sum())
    norms = np.where(norms > np.minimum(ZERO * stand_in, errors / AHEAD), norms, stand_in)
    return np.nan_to_num(errors / norms, nan=np.inf, posinf=np.inf)


def verify(problem: Problem, network: Solution, expected: float = 1.0) -> Assessment:
    """`expected` is a first idea of the error."""
    tolerance = float(np.clip(expected / AHEAD, STRICTEST, LOOSEST))
    seconds = ROUGH[1] if audit.ill_posed(problem) or audit.contradictions(problem) else SECONDS
    while True:
        plan = adaptive_plan(_task(problem, tolerance, seconds), network)
        reason, plan.inherited = _finished(plan), None
        found, patches = plan.assess(), plan.solution()
        assert isinstance(patches, Slabs)
        each, own = distance(problem, network, patches), np.sqrt(max(found.error**2 - found.floor**2, 0))
        if reason != "tolerance" or found.floor or each.max() > AHEAD / 2 * own or tolerance <= STRICTEST:
            break
        tolerance = max(STRICTEST, min(tolerance, each.max()) / (3 * AHEAD))
    each = np.hypot(each, found.error)
    metrics = {
        key: value
        for key, value in found.metrics.items()
        if key in ("noise", "fitted_std", "singular", "broken")
    }
    metrics["error_estimates"] = dict(zip(problem.unknowns, each.tolist(), strict=True))
    if "fitted_std" in metrics:  # the network's constants are further off, by their distance to the patches'
        gaps = np.asarray(getattr(network, "constants", patches.constants)) - patches.constants
        pairs = zip(metrics["fitted_std"].items(), gaps, strict=True)
        metrics["fitted_std"] = {name: float(np.hypot(deviation, gap)) for (name, deviation), gap in pairs}
    if "quantities" in found.metrics:
        reader = Reader(
            Equations(problem), patches.parts, [network, patches], scales.derive(problem).size, tolerance
        )
        metrics |= with_bars(Report(0, 0, 0), reader.bars(), tolerance)[0].metrics
        metrics["quantity_errors"] = {
            k: v + found.metrics["quantity_errors"][k] for k, v in metrics["quantity_errors"].items()
        }
    return Assessment(float(each.max()), metrics, found.warnings, found.doubts, found.floor)


@blas_for(0)
def missing_conditions(problem: Problem) -> list[str]:
    """What a count of the conditions suspects, unless a rough solve shows that the problem is regular."""
    suspected = audit.missing_conditions(problem)
    if (
        not suspected
        or problem.dim > limits.MESHED
        or not problem.determined
        or audit.half_given_walls(problem)
    ):
        return suspected
    plan = adaptive_plan(_task(problem.for_seed(0), *ROUGH))
    _finished(plan)
    return suspected if plan.findings().doubts else []
