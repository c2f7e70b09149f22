"""One tree over the whole domain, checked whenever its indicators say that it may be good enough."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.adaptive import marking
from bumpcli.patches.adaptive.continuation import Continuation
from bumpcli.patches.adaptive.loop import FLOOR, GAIN, NEWTON_SHARE, REFINE, REPEAT, AdaptivePlan
from bumpcli.patches.estimates.enrichment import remaining
from bumpcli.patches.estimates.report import Report, report
from bumpcli.patches.forms import Indicators, Solved, State, Unsuitable, Weights
from bumpcli.patches.solution import Slabs
from bumpcli.plans.plan import UNCHECKED, Assessment
from bumpcli.problems.solutions import Solution
from bumpcli.system import budget
from bumpcli.system.clock import work_clock

FAILED_CHECKS = 4  # in a row without progress: the floor has been reached
POLLUTED = 100  # with a larger calibration the error comes from afar, and a patch counts whatever its volume
RESERVE = 2 / 3  # of the time, for a check, until one has been timed
LEAST_DATA_WEIGHT = 1e-4


@dataclass(frozen=True)
class Candidate:
    state: State
    data_weight: float
    score: float  # the indicators' sum
    tail: float = math.inf  # what the rounds so far suggest that all later ones would change
    report: Report | None = None

    def beats(self, other: Candidate | None) -> bool:
        if other and self.report and other.report:
            return self.report.worst < other.report.worst
        return other is None or self.score < other.score


@dataclass
class SteadyPlan(AdaptivePlan):
    best: Candidate | None = None
    checked: Candidate | None = None  # the best that the loop has checked
    closing: Candidate | None = None  # one that was checked only because the run had to stop
    continuation: Continuation = field(default_factory=Continuation)
    data_weight: float = 1.0
    calibration: float | None = None  # the checked error over the indicators' sum
    changes: tuple[float, ...] = ()  # of the solution, in the last rounds
    pollution: float = math.nan  # in the last round
    idle: int = 0  # rounds without progress
    failed_checks: int = 0

    check_seconds = math.inf  # of the last closing check
    shares = None  # each patch's part in the errors of the quantities, at this round's check

    @property
    def goal(self) -> float:
        """There is no point in going far below the error that noise in the data causes."""
        return max(
            super().goal,
            NEWTON_SHARE * self.checked.report.floor if self.checked and self.checked.report else 0,
        )

    @property
    def weights(self) -> Weights:
        return replace(super().weights, viscosity=self.continuation.viscosity, data=self.data_weight)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        self.shares = None
        if action := self._continued(solved, found) or self._data_lightened(solved, found):
            return action
        self.changes = (*self.changes[-2:], self.change(start, solved)) if self.best else ()
        tail = (
            remaining(self.changes, found.pollution / (self.pollution or math.nan)) if self.best else math.inf
        )
        current = Candidate(solved.state, self.data_weight, max(found.total, self.misfit), tail)
        self.pollution = found.pollution
        if self._due(solved, found):
            checked, self.shares = self.check(solved, current.tail)
            current = replace(current, report=checked)
            self.calibration = min(checked.worst if self.form == "weak" else checked.strict, 1) / max(
                found.total, FLOOR
            )
            if checked.singular or checked.worst <= max(self.goal, NEWTON_SHARE * checked.floor):
                self.best = self.checked = current
                return "singular" if checked.singular else "tolerance"
            gained = (
                not self.checked
                or not self.checked.report
                or checked.worst < GAIN * self.checked.report.worst
            )
            self.checked, self.failed_checks = (
                (current, 0) if gained else (self.checked, self.failed_checks + 1)
            )
        self.idle = 0 if self.best is None or current.score < GAIN * self.best.score else self.idle + 1
        self.best = current if current.beats(self.best) else self.best
        stalled = self.idle >= self.task.patience or self.failed_checks >= FAILED_CHECKS
        return "stagnation" if stalled and math.isfinite(self.task.patience) else REFINE

    def change(self, start: State, solved: Solved) -> float:
        step = solved.state.patches.coefficients - start.patches.coefficients
        return float(
            np.max(
                solved.layout.norms(step * solved.layout.damping(step + start.patches.coefficients))
                / solved.sizes
            )
        )

    def _due(self, solved: Solved, found: Indicators) -> bool:
        """The strong form's indicators err high, and more so in more dimensions."""
        expected = GAIN if self.form == "weak" else 3.0 ** (1 - solved.layout.basis.dim)
        calibration = self.calibration or expected
        outdated = self.checked is not None and found.total < self.checked.score / POLLUTED**2
        return (
            calibration * found.total <= self.goal or found.total < FLOOR or outdated
        ) and not solved.oscillating().any()

    def check(self, solved: Solved, tail: float) -> tuple[Report, Array | None]:
        return report(solved, self.solver.checker(solved), self.goal, NEWTON_SHARE * self.goal, tail)

    def _continued(self, solved: Solved, found: Indicators) -> str | None:
        """What is next, if this round belongs to a continuation."""
        before, equations = self.continuation, self.solver.equations
        if equations.linear and self.form == "weak" and not solved.converged:
            raise Unsuitable("it seems to be singular")
        if equations.linear or not equations.viscous or self.task.problem.data:
            return None
        if not solved.converged and not before.abandoned:
            self.continuation, self.state = before.after_failure(), before.last_solved
            if self.continuation.abandoned and self.form == "weak":
                raise Unsuitable("Newton's method does not converge")
            return REPEAT
        if before.viscosity == 1:
            return None
        if (
            not before.resolves(found.total)
            and self.solver.allowed(solved.state.patches, self.mark(solved, found)).any()
        ):
            return REFINE
        self.continuation = before.after_success(solved.state)
        return REPEAT

    def _data_lightened(self, solved: Solved, found: Indicators) -> str | None:
        """Data start out as weighty as the equations, which keeps Newton's method near them. Their weight
        then falls with the error, so that in the end noise cannot bend the equations."""
        wanted = max(POLLUTED * found.total, LEAST_DATA_WEIGHT, NEWTON_SHARE * self.data_weight)
        if not self.task.problem.data or wanted > self.data_weight / 2:
            return None
        self.best, self.data_weight = Candidate(solved.state, self.data_weight, math.inf), wanted
        return REPEAT

    def mark(self, solved: Solved, found: Indicators) -> Array:
        scores, calibration = found.scores, self.calibration or 1
        enough = min(marking.negligible(scores, self.goal / calibration), scores.max() / 2)
        urgency = (
            marking.worst(found.error, FLOOR)
            if calibration > POLLUTED
            else marking.worst(scores, max(enough, FLOOR))
        )
        if self.shares is not None:
            urgency = np.maximum(urgency, marking.worst(self.shares, self.goal / len(scores)))
        cuts = np.maximum(marking.along(found.by_axis, urgency), solved.oscillating())
        return (
            np.maximum(cuts, marking.beside(solved.layout.tree, int(scores.argmax()))) if self.idle else cuts
        )

    @property
    def reserve(self) -> float:
        return (
            min(RESERVE * self.limit, 2 * self.check_seconds) if self.best and self.limit < math.inf else 0.0
        )

    def close(self, reason: str) -> str | None:
        best, started, reserve = self.best, work_clock(), self.reserve
        if best is None or best.report or (self.closing and self.closing.score == best.score):
            self.check_seconds = 0.0  # there is nothing to lose by going on
        else:
            try:
                with budget.within(), np.errstate(all="ignore"):
                    weights = replace(self.weights, viscosity=1.0, data=best.data_weight)
                    self.closing = replace(
                        best, report=self.check(self.again(best.state, weights), best.tail)[0]
                    )
            except (budget.Exhausted, Unsuitable):
                return reason
            self.check_seconds = work_clock() - started
        return None if reason == "time" and self.reserve < GAIN * reserve else reason

    def again(self, state: State, weights: Weights) -> Solved:
        return self.solver.solve(state, weights, 1, most_steps=0)

    def renew(self) -> None:
        self.idle = self.failed_checks = 0

    @property
    def outcome(self) -> Candidate | None:
        """One that has been checked is worth more than a better one that has not."""
        known = [c for c in (self.best, self.checked, self.closing) if c and c.report]
        return min(known, key=lambda c: c.report.worst if c.report else 0, default=self.best)

    def progress(self) -> dict[str, float]:
        """Once there has been a check, the indicators have no say."""
        if (outcome := self.outcome) is None:
            return {"loss": self.misfit**2}
        error = outcome.report.error if outcome.report else outcome.score
        patches = (self.best or outcome).state.patches
        row = {
            "loss": self.misfit**2,
            "n_parameters": patches.coefficients.size,
            "patches": len(patches.tree),
        }
        return row | {"error_indicator": error}

    def solution(self) -> Solution:
        state = self.outcome.state if self.outcome else self.state or self.solver.level_state()
        return (
            self.inherited if self.inherited and not self.outcome else Slabs([state.patches], state.constants)
        )

    def error_map(self) -> Solution | None:
        if (own := self.outcome) is None or own.report is None or own.report.local is None:
            return None
        return Slabs.level([own.state.patches.tree], [own.report.local])

    def findings(self) -> Assessment:
        outcome, guesses = self.outcome, self.task.problem.guesses
        metrics: dict[str, Any] = {
            "form": self.form,
            "windows": 1,
            "loss": self.misfit**2,
            "patches": len(outcome.state.patches.tree) if outcome else 0,
        }
        if guesses:
            values = outcome.state.constants.tolist() if outcome else [math.nan] * len(guesses)
            metrics["fitted"] = dict(zip(map(str, guesses), values, strict=True))
        if outcome is None or (found := outcome.report) is None:
            return Assessment(math.nan, metrics, [UNCHECKED, *self.continuation.notes])
        return Assessment(
            found.error,
            metrics | found.metrics,
            self.continuation.notes + found.notes,
            found.doubts,
            found.floor,
        )
