"""The adaptive loop: solve, estimate, mark, refine. A subclass says what each means for its kind of problem.

The rounds are the same whatever the time allowed: a limit only decides after which of them the run ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.adaptive import marking
from bumpcli.patches.adaptive.solver import Solver
from bumpcli.patches.cutters import cutters_of
from bumpcli.patches.estimates import conformity
from bumpcli.patches.forms import Indicators, Solved, State, Unsuitable, Weights, misfit
from bumpcli.patches.poles import pole_in
from bumpcli.patches.solution import Slabs
from bumpcli.plans.plan import USELESS, Assessment, Plan
from bumpcli.plans.task import Task
from bumpcli.problems import audit, defects, window
from bumpcli.problems.solutions import Solution
from bumpcli.system import budget

REFINE, REPEAT = "refine", "repeat"  # what a review may ask for, besides a stop
EFFORT = 80.0  # seconds, for a run that is given no limit; a tenth of that if the file has drawn a warning
FLOOR = 1e-12  # no error is pursued below this
MARGIN = 0.8  # of the tolerance: the estimate is not exact
NEWTON_SHARE = 0.03  # of a goal, for the error that an iteration may leave
GAIN = 0.7  # an error that is not below this share of the best so far is no progress


@dataclass
class AdaptivePlan(Plan):
    task: Task
    state: State | None = None  # the latest solution, or where the next solve starts
    cuts: Array | None = None  # (leaves, dim): those to make first, by urgency; 0 for none
    form: str | None = None  # once it has been chosen
    steps: int = 0
    misfit: float = math.nan  # of the latest solve
    inherited: Solution | None = None  # a network to start from

    def round(self) -> str | None:
        with budget.within(self.seconds_left - self.reserve):
            start = self.solver.refined(self.state or self.begin(), self.cuts)
            solved = self.solve(start)
            found = solved.indicators()
        self.state, self.cuts, self.steps, self.misfit = solved.state, None, self.steps + 1, misfit(solved)
        action = self.review(start, solved, found)
        if action == REFINE:
            self.cuts = self.solver.allowed(self.state.patches, self.mark(solved, found))
            return None if self.cuts.any() or math.isinf(self.task.patience) else "stagnation"
        return None if action == REPEAT else action

    def begin(self) -> State:
        return self.solver.first_state(self.solver.problem.domain, self.weights, self.inherited)

    def solve(self, start: State) -> Solved:
        return self.solver.solve(start, self.weights, NEWTON_SHARE * self.goal)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        """Keep what is worth keeping. Gives REFINE, REPEAT (from `state`) or a reason to stop."""
        raise NotImplementedError

    def mark(self, solved: Solved, found: Indicators) -> Array:
        raise NotImplementedError

    def close(self, reason: str) -> str | None:
        """Use the time that was held in reserve.
        Gives the reason to stop, or None if there is time to go on."""
        return reason

    def advance(self) -> str | None:
        with budget.within(self.seconds_left, budget.usable_bytes(self.task.settings.trainer.max_gigabytes)):
            reason = "steps" if self.steps >= self.task.steps else self._attempt()
            reason = reason and self.close(reason)
        if reason == "time":
            return "effort" if self.task.settings.trainer.max_seconds is None else "max_seconds"
        return reason

    def _attempt(self) -> str | None:
        """A round that is cut short leaves no trace, so that a resumed run goes on exactly."""
        self.form = self.solver.form
        before = dict(vars(self))
        try:
            with budget.within(), np.errstate(all="ignore"):
                return self.round()
        except budget.Exhausted as lack:
            vars(self).update(before)
            if str(lack) == "memory" and self.cuts is not None and (fewer := marking.fewer(self.cuts)).any():
                self.cuts = fewer
                return None
            return str(lack)
        except Unsuitable as cause:
            self.solver.give_up_the_weak_form(str(cause))
            vars(self).update(vars(type(self)(self.task, steps=self.steps, inherited=self.inherited)))
            return None

    def findings(self) -> Assessment:
        """What its own checks say, which solve the same rewritten problem again."""
        raise NotImplementedError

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

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.task, self.form)

    @property
    def goal(self) -> float:
        return max(MARGIN * self.task.tolerance, FLOOR)

    @property
    def weights(self) -> Weights:
        condition = math.sqrt(self.task.settings.method.condition_weight or 1)
        return replace(Weights(), condition=condition, negligible=min(self.goal / NEWTON_SHARE, 1e-3))

    @cached_property
    def limit(self) -> float:
        """In seconds. Any limit that the user gives takes the place of ours."""
        trainer = self.task.settings.trainer
        if trainer.max_seconds is not None:
            return trainer.max_seconds
        suspect = audit.ill_posed(self.task.problem) or audit.contradictions(self.task.problem)
        return EFFORT / (10 if suspect else 1) if trainer.steps is None else math.inf

    @property
    def reserve(self) -> float:
        """The seconds that a solve must leave for its check."""
        return 0.0

    @property
    def seconds_left(self) -> float:
        return self.limit - self.spent

    def fraction(self) -> float:
        return max(super().fraction(), self.spent / self.limit if self.limit else 1)
