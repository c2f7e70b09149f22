"""A round on patches: solve, estimate, mark, refine. A subclass says what each means for its problem."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import marking
from bumpcli.patches.cutters import cutters_of
from bumpcli.patches.estimates import conformity
from bumpcli.patches.estimates.report import unchecked_numbers
from bumpcli.patches.forms import Indicators, Solved, State, Weights
from bumpcli.patches.poles import pole_in
from bumpcli.patches.solution import Slabs
from bumpcli.patches.solver import Solver
from bumpcli.plans.adaptive import FLOOR, AdaptivePlan
from bumpcli.plans.plan import UNCHECKED, USELESS, Assessment
from bumpcli.plans.progress import Answer, Progress, Report
from bumpcli.problems import defects, window
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.solutions import Solution
from bumpcli.system import budget

REFINE, REPEAT = "refine", "repeat"  # what a review may ask for, besides a stop
NEWTON_SHARE = 0.03  # of a goal, for the error that an iteration may leave
WORTH_A_ROUND = 0.1  # of the patches: the fewest to add, when time is too short for all
READING_SECONDS = 2.0  # for the quantities of a solution that could not be checked


@dataclass
class PatchPlan(AdaptivePlan):
    state: State | None = None  # the latest solution, or where the next solve starts
    cuts: Array | None = None  # (leaves, dim): those to make first, by urgency; 0 for none
    form: str | None = None  # once it has been chosen
    form_cause: str | None = None  # why that is not the one that would have suited the problem
    misfit: float = math.nan  # of the latest solve
    inherited: Solution | None = None  # a network to start from

    def round(self) -> str | None:
        self.form, self.form_cause = self.solver.form, self.form_cause or self.solver.cause
        try:
            return self._round()
        except Unsuitable as cause:
            self._change_form(str(cause))
            return None

    def _round(self) -> str | None:
        start = self.solver.refined(self.state or self.begin(), self._cuts_in_time())
        with budget.within(self.seconds_left - self.reserve(start.patches.coefficients.size)):
            solved = self.solve(start)
            found = solved.indicators()
        self.state, self.cuts, self.steps, self.misfit = solved.state, None, self.steps + 1, solved.misfit
        action = self.review(start, solved, found)
        if action == REFINE:
            self.cuts = self.solver.allowed(self.state.patches, self.mark(solved, found))
            return "stagnation" if self.stalls and not self.cuts.any() else None
        return None if action == REPEAT else action

    def _cuts_in_time(self) -> Array | None:
        """A last round takes only those that leave time for its check, unless they are too few to matter."""
        if self.cuts is None or self.state is None:
            return None
        patches, leaves = self.state.patches, len(self.cuts)
        weights = self.affordable(self.solver.at(patches.basis).work_power)
        fewer = marking.at_most(self.cuts, leaves * (weights / patches.coefficients.size - 1))
        return fewer if marking.added(fewer).sum() > WORTH_A_ROUND * leaves else self.cuts

    def _change_form(self, cause: str) -> None:
        """All starts again, but the best answer stands until it is beaten."""
        if self.unchecked:
            self._attempt(self.catch_up)
        self.solver.give_up(cause)
        anew = type(self)(self.task, self.steps, Progress(self.record.best), inherited=self.inherited)
        vars(self).update(vars(anew), form=self.solver.form, form_cause=cause)

    def begin(self) -> State:
        return self.solver.first_state(self.solver.problem.domain, self.weights, self.inherited)

    def solve(self, start: State) -> Solved:
        return self.solver.solve(start, self.weights, NEWTON_SHARE * self.goal)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        """Keep what is worth keeping. Gives REFINE, REPEAT (from `state`) or a reason to stop."""
        raise NotImplementedError

    def mark(self, solved: Solved, found: Indicators) -> Array:
        raise NotImplementedError

    def can_grow(self, solved: Solved, found: Indicators) -> bool:
        return bool(self.solver.allowed(solved.state.patches, self.mark(solved, found)).any())

    def shrink(self) -> bool:
        if self.cuts is None or not (fewer := marking.fewer(self.cuts)).any():
            return False
        self.cuts = fewer
        return True

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.task, self.form)

    @property
    def weights(self) -> Weights:
        condition = math.sqrt(self.task.settings.method.condition_weight or 1)
        return Weights(condition=condition, negligible=min(self.goal / NEWTON_SHARE, 1e-3))

    def progress(self) -> dict[str, float]:
        return {"loss": self.misfit**2} | super().progress()

    def solved_so_far(self) -> Slabs | None:
        """Unchecked, and over the whole domain."""
        raise NotImplementedError

    def latest(self) -> Solution:
        if found := self.solved_so_far() or self.inherited:
            return found
        return self.solution_of(self.state or self.solver.level_state())

    def solution_of(self, state: State) -> Slabs:
        return Slabs([state.patches], state.constants)

    def described(self, solution: Solution) -> dict[str, Any]:
        """The metrics that need no check."""
        parts, guesses = getattr(solution, "parts", ()), self.task.problem.guesses
        metrics: dict[str, Any] = {"form": self.form, "windows": max(1, len(parts)), "loss": self.misfit**2}
        metrics["patches"] = sum(len(part.tree) for part in parts) if isinstance(solution, Slabs) else 0
        if self.form_cause:
            metrics["form_cause"] = self.form_cause
        if guesses:
            values = np.asarray(getattr(solution, "constants", list(guesses.values()))).tolist()
            metrics["fitted"] = dict(zip(map(str, guesses), values, strict=True))
        return metrics

    def unchecked_findings(self) -> Assessment:
        metrics = self.described(self.latest())
        if solution := self.solved_so_far():
            with suppress(budget.Exhausted), budget.within(READING_SECONDS):
                metrics |= unchecked_numbers(self.task.problem, solution)
        return Assessment(math.nan, metrics, [UNCHECKED])

    @property
    def notes(self) -> list[str]:
        """On the course of the run."""
        return []

    def findings(self) -> Assessment:
        found = super().findings()
        notes = [*self.notes, *found.warnings]
        corners = len(self.task.problem.space) > 1
        if self.form_cause and corners and found.error > self.task.tolerance and not found.doubts:
            notes.append(f"the strong form was used, which gains slowly at corners, since {self.form_cause}.")
        return replace(found, warnings=notes)

    def assess(self) -> Assessment:
        """With a doubt if the solution breaks a relation as the user wrote it."""
        found, solution, problem = self.findings(), self.solution(), self.task.problem
        if not found.error < USELESS or not isinstance(solution, Slabs):
            return found
        if window.ends_cross(problem, solution.jet, problem.domain, max(found.error, FLOOR)):
            return replace(found, doubts=[window.ENDS_MEET])
        if pole := pole_in(problem, solution, found.error):
            return replace(found, doubts=[pole, *found.doubts])
        if found.doubts:
            return found
        each = found.metrics.get("error_estimates", {})
        errors = np.array([each.get(name, found.error) for name in problem.symbols.named])
        cutters = self.solver.equations.cutters if self.solver.problem is problem else cutters_of(problem)
        if not (broken := conformity.broken(problem, cutters, solution, errors)):
            return found
        return replace(found, metrics={**found.metrics, "broken": broken}, doubts=[defects.doubt(broken)])

    def answer(self, solution: Slabs, report: Report, errors: Slabs | None = None) -> Answer:
        return Answer(solution, replace(report, metrics=self.described(solution) | report.metrics), errors)
