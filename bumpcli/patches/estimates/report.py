"""All that a check finds: the errors, the numbers that were asked for, and any reason for doubt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import quadrature
from bumpcli.patches.basis import richer_degree
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates.enrichment import Estimate, check
from bumpcli.patches.estimates.quantities import Reader
from bumpcli.patches.forms import Diagnosis, Form, Noise, Solved, State
from bumpcli.patches.solution import Modes, Slabs
from bumpcli.plans.bars import with_bars
from bumpcli.plans.progress import Report
from bumpcli.problems.problem import Problem

ALL_ZERO = "the solution is zero everywhere. The problem is nonlinear, and may have another."
ROUGH_READING = 1e-2  # the tolerance for a number that will have no bar
NO_NOISE = Noise()


def report(
    problem: Problem, reader: Reader, estimate: Estimate, diagnosis: Diagnosis, noise: Noise = NO_NOISE
) -> tuple[Report, Array | None]:
    """Of one tree, or of a march. Also gives each patch's part in the errors of the quantities."""
    last = reader.slabs[-1]
    reader.defect = quadrature.defect(reader.equations.cutters, last.tree, richer_degree(last.basis))
    each, whole = (
        np.hypot(own + reader.defect, noise.errors) for own in (estimate.each, estimate.whole(problem))
    )
    strict, floor = estimate.strict(problem) + reader.defect, float(np.max(noise.errors))
    metrics: dict[str, Any] = {
        "error_estimates": dict(zip(problem.symbols.named, each.tolist(), strict=False))
    }
    metrics |= (noise.metrics or {}) | ({"singular": diagnosis.singular} if diagnosis.singular else {})
    nonlinear = not all(relation.linear for relation in problem.relations)
    doubts = [*([ALL_ZERO] if nonlinear and estimate.zero.all() else []), *noise.doubts]
    if diagnosis.singular or not doubts:
        doubts = [*diagnosis.doubts, *doubts]
    found = Report(float(whole.max()), strict, strict, floor, metrics, [*diagnosis.notes], doubts)
    found, shares = with_bars(found, reader.bars(), reader.tolerance)
    return found, np.max(shares, axis=0) if shares else None


def _slabs(states: Sequence[State]) -> list[Slabs]:
    return [Slabs([state.patches], state.constants) for state in states]


def tree_report(
    solved: Solved, form: Form, goal: float, newton_goal: float, tail: float
) -> tuple[Report, Slabs | None, Array | None]:
    """With the map of the errors, and the patches' shares in the quantities'.

    What needs the solver's own factors comes first, since the check may need their room."""
    layout, problem, state = solved.layout, solved.layout.problem, solved.state
    noise = solved.noise(max(goal, solved.indicators().total)) if problem.data else NO_NOISE
    softest = solved.softest(with_next=not problem.data)
    checked = check(form, solved, newton_goal, tail=tail)
    richer = checked.richer
    diagnosis = solved.diagnosis(softest, richer, checked.estimate.each.max(), goal)
    diagnosis = diagnosis._replace(notes=[*diagnosis.notes, *_unbounded(solved)])
    deviations = (noise.metrics or {}).get("fitted_std", {})
    shifts = checked.amplification * (richer.state.constants - state.constants)
    for name, shift in zip(deviations, shifts, strict=False):  # what an unfinished solve adds to the noise
        deviations[name] = math.hypot(deviations[name], shift)
    solutions = _slabs([state, richer.state, *noise.shaken])
    reader = Reader(layout.equations, [state.patches], solutions, solved.sizes, goal)
    reader.amplification, reader.saturations = checked.slowest, checked.saturations
    reader.corrections = [solved.flux_correction, richer.flux_correction]
    found, shares = report(problem, reader, checked.estimate, diagnosis, noise)
    return found, None if problem.data else Slabs.level([layout.tree], [checked.local]), shares


def _unbounded(solved: Solved) -> list[str]:
    layout, problem = solved.layout, solved.layout.problem
    if not (damping := layout.damping(solved.state.patches.coefficients)).min() < 1:
        return []
    leaf, u, _ = np.unravel_index(damping.argmin(), damping.shape)
    near = problem.describe((layout.tree.lo[leaf] + layout.tree.hi[leaf]) / 2)
    return [
        f"{problem.unknowns[u]} is very large near {near}, and may be infinite. "
        "Its error there is measured against its size there."
    ]


def field_report(solved: Solved, rougher: State, goal: float, held_out: float, noisy: bool) -> Report:
    """For a field that only data determine. Unless they are noisy, the rows that were held out tell its
    error. Those rows alone rank two such fits, since smoothing hides its own error."""
    problem, tolerance = solved.layout.problem, max(goal, held_out)
    noise = solved.noise(tolerance)
    each = np.hypot(noise.errors, math.hypot(solved.misfit, 0 if noisy else held_out))
    metrics = {"error_estimates": dict(zip(problem.unknowns, each.tolist(), strict=True))}
    error, floor = float(each.max()), float(np.max(noise.errors)) * noisy
    found = Report(error, error, error, floor, metrics | (noise.metrics or {}), [], [*noise.doubts])
    solutions = _slabs([solved.state, rougher, *noise.shaken])
    reader = Reader(solved.layout.equations, [solved.state.patches], solutions, solved.sizes, tolerance)
    return replace(with_bars(found, reader.bars(), tolerance)[0], worst=held_out)


def unchecked_numbers(problem: Problem, solution: Slabs) -> dict[str, Any]:
    if problem.eigenvalue and isinstance(solution, Modes):
        values = np.array(problem.eigenvalue.named(solution.eigenvalues))
        metrics = {"eigenvalues": values.real.tolist(), "eigenvalue_errors": [math.nan] * len(values)}
        return metrics | ({"eigenvalues_imag": values.imag.tolist()} if problem.eigenvalue.imaginary else {})
    sizes = np.ones(len(problem.unknowns))
    bars = Reader(Equations(problem), solution.parts, [solution] * 2, sizes, ROUGH_READING).bars()
    found = {name: bar.value for name, bar in bars.items()}
    return {"quantities": found, "quantity_errors": dict.fromkeys(bars, math.nan)} if bars else {}
