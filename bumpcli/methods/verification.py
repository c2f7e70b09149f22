"""Judge a network by an independent solve: Legendre patches, started from it and taken well past it.

That solve has its own scales, points and basis, seeks out narrow features, marches through time and tests
for a singular problem. So it has none of the network's blind spots. It uses no exact solution.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bumpcli.collocation import scales
from bumpcli.estimates.quantities import reported_quantities
from bumpcli.kernels.threads import blas_for
from bumpcli.methods.pinn.growing import adaptive_plan
from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution, value_slots
from bumpcli.patches.solution import Slabs
from bumpcli.problems import audit
from bumpcli.problems.geometry.places import lattice
from bumpcli.problems.problem import Problem
from bumpcli.settings import (
    GrowSettings,
    MethodSettings,
    ModelSettings,
    OptimizerSettings,
    PointSettings,
    PruneSettings,
    Settings,
    TrainerSettings,
)

LOOSEST, STRICTEST = 1e-4, 1e-10  # tolerances of the independent solve
AHEAD = 10  # it should be this much better than the network
SECONDS = 25.0  # planned for each such solve, and counted as work, not by the clock
ROUGH = 1e-2, 3.0, 30  # the tolerance, seconds and steps of a solve that only tests for a singularity
POINTS, LEAST_PER_PATCH = 20_000, 8
ZERO = 1e-6  # of the size that the data suggest: an unknown that is smaller, and lost in the error, is zero


def _task(problem: Problem, tolerance: float, seconds: float = SECONDS, steps: int | None = None) -> Task:
    settings = Settings(
        ModelSettings("legendre"),
        MethodSettings("pinn"),
        OptimizerSettings("gauss_newton"),
        PruneSettings(False),
        GrowSettings(True),
        PointSettings(None, None),
        TrainerSettings(steps, seconds, tolerance, None, 0, None),
        seed=0,
        device="cpu",
        scaled=True,
    )
    return Task(problem, settings)


def distance(problem: Problem, network: Solution, patches: Slabs) -> float:
    """Relative L2, of the worst unknown. Every patch has points, however small it is."""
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
    return float(np.nan_to_num(np.max(errors / norms), nan=np.inf, posinf=np.inf))


def verify(problem: Problem, network: Solution, expected: float = 1.0) -> Assessment:
    """`expected` is a first idea of the error."""
    tolerance = float(np.clip(expected / AHEAD, STRICTEST, LOOSEST))
    while True:
        plan = adaptive_plan(_task(replace(problem, quantities=()), tolerance), network)
        while (reason := plan.advance()) is None:
            pass
        plan.inherited = None
        found, patches = plan.assess(), plan.solution()
        assert isinstance(patches, Slabs)
        error, own = distance(problem, network, patches), np.sqrt(max(found.error**2 - found.floor**2, 0))
        if reason != "tolerance" or found.floor or error > AHEAD / 2 * own or tolerance <= STRICTEST:
            break
        tolerance = max(STRICTEST, min(tolerance, error) / (3 * AHEAD))
    metrics = {
        key: value for key, value in found.metrics.items() if key in ("noise", "fitted_std", "singular")
    }
    metrics |= reported_quantities(problem, network, patches, patches) if problem.quantities else {}
    return Assessment(float(np.hypot(error, found.error)), metrics, found.warnings, found.doubts, found.floor)


@blas_for(0)
def missing_conditions(problem: Problem) -> list[str]:
    """What a count of the conditions suspects, unless a rough solve shows that the problem is regular."""
    suspected = audit.missing_conditions(problem)
    if not suspected or not problem.determined:
        return suspected
    plan = adaptive_plan(_task(problem.for_seed(0), *ROUGH))
    while plan.advance() is None:
        pass
    return suspected if plan.assess().doubts else []
