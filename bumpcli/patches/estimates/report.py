"""All that a check finds: the errors, the numbers that were asked for, and any reason for doubt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import quadrature
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates.enrichment import MODEST, Estimate, check, richer_degree
from bumpcli.patches.estimates.quantities import Bar, Reader
from bumpcli.patches.forms import Form, Solved, State, Unsuitable, misfit
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.patches.strong import failures
from bumpcli.patches.strong.form import StrongSolution
from bumpcli.patches.strong.noise import noise_of
from bumpcli.patches.strong.singularity import described, kind, singularity, weakest
from bumpcli.patches.weak.form import WeakSolution
from bumpcli.problems.problem import Problem

HOLDS = 100  # a residual within so many goals counts as met
UNSETTLED = 0.3  # of a quantity: a difference so large is no measure of its error
COMPLIANT = 1e4  # a change that yields so easily is free, if a richer basis lets it yield yet more
ALL_ZERO = "the solution is zero everywhere. The problem is nonlinear, and may have another."


@dataclass(frozen=True)
class Report:
    error: float  # relative L2, of the worst unknown
    strict: float  # the same, relative to its variation
    worst: float  # of that and the quantities' relative errors
    floor: float = 0.0  # the part of the error that noise in the data causes
    metrics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # reasons not to trust it, however small the error
    local: Array | None = None  # (leaves, unknowns): the error in each patch, in the unknowns' own units

    @property
    def singular(self) -> bool:
        return self.metrics.get("singular") in ("many", "none")


def _of_fields(
    problem: Problem, estimate: Estimate, defect: float = 0.0, noise: Array | float = 0.0
) -> Report:
    each, strict = np.hypot(estimate.each + defect, noise), estimate.strict + defect
    metrics = {"error_estimates": dict(zip(problem.symbols.named, each.tolist(), strict=False))}
    nonlinear = not all(relation.linear for relation in problem.relations)
    doubts = [ALL_ZERO] if nonlinear and estimate.zero.all() else []
    return Report(float(each.max()), strict, strict, float(np.max(noise)), metrics, [], doubts)


def with_quantities(found: Report, reader: Reader) -> tuple[Report, Array | None]:
    """Also gives each patch's part in the errors of those that are above the tolerance."""
    if not reader.problem.quantities:
        return found, None
    bars: dict[str, Bar] = {}
    for quantity in reader.problem.quantities:
        with np.errstate(all="ignore"):
            bars[quantity.name] = reader.bar(quantity, bars)
    errors, notes, doubts = {}, [*found.notes], [*found.doubts]
    worst, shares = found.worst, list[Array]()
    for name, bar in bars.items():
        relative = bar.error / bar.scale
        errors[name] = bar.error if relative < UNSETTLED else math.nan
        if not relative < UNSETTLED:
            doubts.append(
                f"{name} does not settle as it is taken more finely, so it has no error bar. "
                "It may be infinite, as a stress is in a sharp corner."
            )
        elif relative > 2 * reader.tolerance + HOLDS * found.floor:
            notes.append(f"{name} is known only to {relative:.0e} of its size.")
        if reader.tolerance < relative < math.inf and not found.floor > reader.tolerance:
            worst, shares = max(worst, relative), [*shares, bar.shares / bar.scale]
    metrics = found.metrics | {
        "quantities": {name: bar.value for name, bar in bars.items()},
        "quantity_errors": errors,
    }
    if places := {name: bar.place for name, bar in bars.items() if bar.place}:
        metrics["quantity_places"] = places
    found = replace(found, worst=worst, metrics=metrics, notes=notes, doubts=doubts)
    return found, np.max(shares, axis=0) if shares else None


def _slabs(states: Sequence[State]) -> list[Slabs]:
    return [Slabs([state.patches], state.constants) for state in states]


def report(
    solved: Solved, form: Form, goal: float, newton_goal: float, tail: float
) -> tuple[Report, Array | None]:
    """On one tree. What needs the solver's own factors comes first, since the check may need their room."""
    layout, problem, strong = solved.layout, solved.layout.problem, isinstance(solved, StrongSolution)
    noise = noise_of(solved, goal) if isinstance(solved, StrongSolution) and problem.data else None
    ours = (
        weakest(solved, not problem.data)
        if strong and (solved.converged or layout.equations.linear)
        else None
    )
    compliance = solved.compliance if isinstance(solved, WeakSolution) and solved.converged else 0.0
    checked = check(form, solved, newton_goal, tail=tail)
    if (
        compliance > COMPLIANT
        and isinstance(checked.richer, WeakSolution)
        and not checked.richer.compliance < min(2 * compliance, COMPLIANT**3)
    ):
        raise Unsuitable("it seems to be singular")
    richer = checked.richer
    defect = quadrature.defect(layout.equations.cutters, layout.tree, richer_degree(layout.basis))
    found = _of_fields(problem, checked.estimate, defect, noise.errors if noise else 0.0)
    found = replace(found, local=None if noise else checked.local)
    found.metrics.update(noise.metrics if noise else {})
    found.doubts.extend(noise.doubts if noise else [])
    deviations = found.metrics.get("fitted_std", {})
    shifts = checked.amplification * (richer.state.constants - solved.state.constants)
    for name, shift in zip(deviations, shifts, strict=False):  # what an unfinished solve adds to the noise
        deviations[name] = math.hypot(deviations[name], shift)
    if (damping := layout.damping(solved.state.patches.coefficients)).min() < 1:
        leaf, u, _ = np.unravel_index(damping.argmin(), damping.shape)
        near = problem.describe((layout.tree.lo[leaf] + layout.tree.hi[leaf]) / 2)
        found.notes.append(
            f"{problem.unknowns[u]} is very large near {near}, and may be infinite. "
            "Its error there is measured against its size there."
        )
    if isinstance(solved, StrongSolution) and isinstance(richer, StrongSolution):
        holds = misfit(richer) < HOLDS * max(goal, solved.indicators().total)
        if ours and (singular := singularity(solved, ours, richer)):
            (found.doubts if singular.exact else found.notes).insert(0, described(solved, singular, holds))
            found.metrics["singular"] = kind(singular, holds)
        if not found.doubts and (
            clash := failures.contradiction(checked) or (not solved.converged and failures.not_finite(solved))
        ):
            found.doubts.append(clash)
        elif not found.doubts and not holds:
            found.notes.append(failures.unmet(richer))
    solutions = _slabs([solved.state, richer.state, *(noise.shaken if noise else ())])
    corrections = [own.flux_correction for own in (solved, richer) if isinstance(own, WeakSolution)]
    reader = Reader(
        layout.equations,
        [solved.state.patches],
        solutions,
        solved.sizes,
        goal,
        checked.slowest,
        checked.saturations,
        defect,
        corrections,
    )
    return with_quantities(found, reader)


def march_report(
    problem: Problem,
    estimate: Estimate,
    slabs: list[Patches],
    richer: list[Patches],
    amplifications: list[float],
    saturations: list[Array],
    goal: float,
    singular: bool,
    clash: str | None,
) -> Report:
    equations = Equations(problem)
    defect = quadrature.defect(equations.cutters, slabs[-1].tree, richer_degree(slabs[-1].basis))
    found = _of_fields(problem, estimate, defect)
    found.metrics.update({"singular": "many"} if singular else {})
    found.doubts.extend(failures.not_unique(problem) if singular else filter(None, [clash]))
    solutions = [Slabs(own, np.zeros(0)) for own in (slabs, richer)]
    reader = Reader(equations, slabs, solutions, estimate.sizes, goal, 1.0, MODEST / 2, defect)
    if len(saturations) == len(slabs):  # a march that an earlier release began has none for its first slabs
        reader.amplification = np.repeat(np.maximum.accumulate(amplifications), reader.leaves)
        reader.saturations = np.concatenate(saturations)
    return with_quantities(found, reader)[0]


def field_report(solved: Solved, rougher: State, goal: float, held_out: float, noisy: bool) -> Report:
    """For a field that only data determine.
    Unless they are noisy, the rows that were held out tell its error."""
    assert isinstance(solved, StrongSolution)
    noise, problem = noise_of(solved, max(goal, held_out)), solved.layout.problem
    each = np.hypot(noise.errors, math.hypot(misfit(solved), 0 if noisy else held_out))
    metrics = noise.metrics | {"error_estimates": dict(zip(problem.unknowns, each.tolist(), strict=True))}
    error = float(each.max())
    found = Report(error, error, error, float(noise.errors.max()) * noisy, metrics, [], noise.doubts)
    solutions = _slabs([solved.state, rougher, *noise.shaken])
    return with_quantities(
        found,
        Reader(solved.layout.equations, [solved.state.patches], solutions, solved.sizes, max(goal, held_out)),
    )[0]
