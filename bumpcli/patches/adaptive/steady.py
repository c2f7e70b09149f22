"""One tree over the whole domain, checked whenever its indicators say that it may be good enough."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import marking
from bumpcli.patches.adaptive.continuation import Continuation
from bumpcli.patches.adaptive.loop import NEWTON_SHARE, REFINE, REPEAT, PatchPlan
from bumpcli.patches.estimates.enrichment import remaining
from bumpcli.patches.estimates.report import tree_report
from bumpcli.patches.forms import Indicators, Solved, State, Weights
from bumpcli.patches.solution import Slabs
from bumpcli.plans.adaptive import FLOOR
from bumpcli.plans.plan import USELESS
from bumpcli.plans.progress import GAIN, Answer
from bumpcli.problems.divergence import Unsuitable

POLLUTED = 100  # with a larger calibration the error comes from afar, and a patch counts whatever its volume
OUTDATED = 1e-4  # a calibration is not trusted once the indicators have fallen by this factor
DATA_PER_ERROR, LEAST_DATA_WEIGHT = 100, 1e-4  # the weight of the data, against that of the equations
STEEPEST_LIGHTENING = 0.03  # of that weight, in one round
FEW_PATCHES = 16  # the time of their check is that of the walls, and does not tell what more would take
TOO_COARSE = "the patches are still too large for the waves that the equations allow."


@dataclass(frozen=True)
class Candidate:
    state: State
    data_weight: float
    score: float  # the indicators' sum
    tail: float = math.inf  # what the rounds so far suggest that all later ones would change
    checked: bool = False


@dataclass
class SteadyPlan(PatchPlan):
    best: Candidate | None = None  # by its indicators
    continuation: Continuation = field(default_factory=Continuation)
    data_weight: float = 1.0
    calibration: float | None = None  # the checked error over the indicators' sum
    calibrated_at: float = 0.0  # that sum
    changes: tuple[float, ...] = ()  # of the solution, in the last rounds
    pollution: float = math.nan  # in the last round
    idle: int = 0  # rounds without progress

    shares = None  # each patch's part in the errors of the quantities, at this round's check

    @property
    def weights(self) -> Weights:
        return replace(super().weights, viscosity=self.continuation.viscosity, data=self.data_weight)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        self.shares = None
        if action := self._continued(solved, found):
            return action
        if self._lighten_data(solved, found):  # a tree that must grow anyway is not solved again
            return REFINE if self.can_grow(solved, found) and not self._due(solved, found) else REPEAT
        self.changes = (*self.changes[-2:], self.change(start, solved)) if self.best else ()
        rate, self.pollution = found.pollution / (self.pollution or math.nan), found.pollution
        tail = remaining(self.changes, rate) if self.best else math.inf
        score, due = max(found.total, self.misfit), self._due(solved, found)
        least = self.best.score if self.best else math.inf
        self.idle = 0 if score < GAIN * least else self.idle + 1
        if score < least or self.best is None:
            self.best = Candidate(solved.state, self.data_weight, score, tail, checked=due)
        if due:
            answer, self.shares = self.timed(
                lambda: self.check(solved, tail), solved.state.patches.coefficients.size
            )
            error = answer.report.worst if found.covers_quantities else answer.report.strict
            self.calibration, self.calibrated_at = min(error, 1) / max(found.total, FLOOR), found.total
            if reason := self.judge(answer):
                return reason
        return "stagnation" if self.idle >= self.task.patience else REFINE

    def change(self, start: State, solved: Solved) -> float:
        step = solved.state.patches.coefficients - start.patches.coefficients
        damping = solved.layout.damping(solved.state.patches.coefficients)
        return float(np.max(solved.layout.norms(step * damping) / solved.sizes))

    def _due(self, solved: Solved, found: Indicators) -> bool:
        promising = (self.calibration or found.efficiency) * found.total <= self.goal
        low = found.total < max(FLOOR, OUTDATED * self.calibrated_at)
        return (promising or low) and not solved.oscillating().any()

    def check(self, solved: Solved, tail: float) -> tuple[Answer, Array | None]:
        """Also gives each patch's part in the errors of the quantities."""
        checker = self.solver.checker(solved)
        report, errors, shares = tree_report(solved, checker, self.goal, NEWTON_SHARE * self.goal, tail)
        bounded = not self.task.problem.chart.mapped  # the last patch of an endless axis never holds a wave
        if bounded and solved.oscillating().any():  # both solves would miss a resonance alike
            report = replace(report, worst=max(report.worst, USELESS), doubts=[*report.doubts, TOO_COARSE])
        return self.answer(self.solution_of(solved.state), report, errors), shares

    def _continued(self, solved: Solved, found: Indicators) -> str | None:
        """What is next, if this round belongs to a continuation."""
        before = self.continuation
        equations = self.solver.equations
        form = self.solver.at(solved.layout.basis)
        if equations.linear and not solved.converged:
            form.failed("the problem seems to be singular")
        if equations.linear or not equations.viscous or self.task.problem.data:
            return None
        if not solved.converged and not before.abandoned:
            self.continuation, self.state = before.after_failure(), before.last_solved
            if self.continuation.abandoned:
                form.failed("Newton's method does not converge in the weak form")
            return REPEAT
        if before.viscosity == 1:
            return None
        if not before.resolves(self.misfit, equations.kinked) and self.can_grow(solved, found):
            return REFINE
        self.continuation = before.after_success(solved.state)
        return REPEAT

    def _lighten_data(self, solved: Solved, found: Indicators) -> bool:
        """Data start out as weighty as the equations, which keeps Newton's method near them. Their weight
        then falls with the error, so that in the end noise cannot bend the equations."""
        needed = max(DATA_PER_ERROR * max(found.total, solved.pull), LEAST_DATA_WEIGHT)
        wanted = max(needed, STEEPEST_LIGHTENING * self.data_weight)
        if not self.task.problem.data or wanted > self.data_weight / 2:
            return False
        self.best, self.data_weight = Candidate(solved.state, self.data_weight, math.inf), wanted
        return True

    def mark(self, solved: Solved, found: Indicators) -> Array:
        scores, calibration = found.scores, self.calibration or 1
        if self.continuation.viscosity != 1:  # a stage is only a guess, and its quantities do not count
            scores = found.error * np.sqrt(solved.layout.volumes)
        enough = min(marking.negligible(scores, self.goal / calibration), scores.max() / 2)
        if calibration > POLLUTED:
            urgency = marking.worst(found.error, FLOOR)
        else:
            urgency = marking.worst(scores, max(enough, FLOOR))
        if self.shares is not None:
            urgency = np.maximum(urgency, marking.worst(self.shares, self.goal / len(scores)))
        cuts = np.maximum(marking.along(found.by_axis, urgency), solved.oscillating())
        if self.idle:
            cuts = np.maximum(cuts, marking.beside(solved.layout.tree, int(scores.argmax())))
        return cuts

    @property
    def unchecked(self) -> int:
        return self.best.state.patches.coefficients.size if self.best and not self.best.checked else 0

    def catch_up(self) -> None:
        best, weights = self.best, self.unchecked
        assert best is not None
        self.best = replace(best, checked=True)
        given = replace(self.weights, viscosity=1.0, data=best.data_weight)
        with suppress(Unsuitable):  # the rounds will find that too
            self.keep(self.timed(lambda: self.check(self.again(best.state, given), best.tail)[0], weights))
        if len(best.state.patches.tree) < FEW_PATCHES:
            self.check_rate = math.nan

    def again(self, state: State, weights: Weights) -> Solved:
        return self.solver.solve(state, weights, 1, most_steps=0)

    def renew(self) -> None:
        super().renew()
        self.idle = 0

    @property
    def notes(self) -> list[str]:
        return self.continuation.notes

    def solved_so_far(self) -> Slabs | None:
        return self.solution_of(self.best.state) if self.best else None

    def progress(self) -> dict[str, float]:
        """A checked answer outranks the indicators, as far as they have been calibrated."""
        row = super().progress()
        if self.best is None:
            return row
        patches, indicated = self.best.state.patches, (self.calibration or 1) * self.best.score
        error = row["error_estimate"] if self.best.checked else np.fmin(row["error_estimate"], indicated)
        sizes = {"n_parameters": patches.coefficients.size, "patches": len(patches.tree)}
        return row | sizes | {"error_indicator": error}
