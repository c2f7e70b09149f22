"""One tree over the whole domain: solve, estimate, refine, and again."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.estimates.enrichment import BALANCED, Estimate, imbalance, unmet
from bumpcli.estimates.findings import Findings
from bumpcli.estimates.noise import noise_findings
from bumpcli.estimates.singularity import described, kind, singularity
from bumpcli.methods.pinn.adaptive import FLOOR, AdaptivePlan, first_degree
from bumpcli.methods.pinn.continuation import Continuation
from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution
from bumpcli.patches.indicators import Indicators, indicators, oscillating
from bumpcli.patches.iterates import Weights
from bumpcli.patches.newton import Solved, State, TooLarge, Work
from bumpcli.patches.refinement import axes_to_cut, marked
from bumpcli.patches.solution import Slabs

# A patch's error counts by this power of its volume. Its own share of the norm would be ½, but a singular
# corner also pollutes the rest.
POLLUTION = 0.4
BELOW_NOISE = 0.03  # of the error that noise causes: the goal need not be lower
RECHECK = 1e-4  # a calibration is not trusted once the indicators have fallen by this factor
POLLUTED = 100  # with a larger calibration the error comes from afar, and a patch counts whatever its volume
HOLDS = 100  # a residual within so many goals counts as met
NEWTON_SHARE = 0.03  # of the goal, for the error that Newton's method may leave
GAIN = 0.7  # an error that is not below this share of the best so far is no progress
FAILED_CHECKS = 3  # in a row without progress: the floor has been reached
ROUND_SHARE = 0.8  # of the work that is left, for one round and its check
LAST_ROUND = 0.8  # of the budget: the rest is for the last check
HOPEFUL = {1: 1, 2: 3}  # by dimension: the indicators err high, so a first check is made this much too early
VERY_HOPEFUL = 10  # in more, where a needless round is dear
DATA_OVER_ERROR, LEAST_DATA_WEIGHT, DATA_STEP = 100, 1e-4, 30


@dataclass(frozen=True)
class Best:
    state: State
    data_weight: float
    score: float  # lower is better
    estimate: Estimate | None = None
    findings: Findings | None = None
    richer: State | None = None  # the check's solution, kept only for quantities' errors


@dataclass
class SteadyPlan(AdaptivePlan):
    best: Best | None = None
    continuation: Continuation = field(default_factory=Continuation)
    data_weight: float = 1.0
    calibration: float = 0.0  # the estimated error over the indicators' sum, once there is an estimate
    checked_score: float = 0.0  # that sum, at the time
    idle: int = 0  # rounds without progress
    failed_checks: int = 0
    noise_error: float = 0.0  # what noise in the data causes; there is no point in going far below it

    @classmethod
    def start(cls, task: Task, inherited: Solution | None = None) -> SteadyPlan:
        plan = cls(task, None, Work(), inherited=inherited)  # type: ignore[arg-type]
        plan.state = plan._first_state()
        return plan

    def _first_state(self) -> State:
        return self.guessed(self.level_state(self.task.problem.domain, first_degree(self.task)))

    @property
    def goal(self) -> float:
        return max(super().goal, BELOW_NOISE * self.noise_error)

    @property
    def _least(self) -> Array:
        return np.zeros(len(self.task.problem.unknowns))

    @property
    def weights(self) -> Weights:
        return replace(super().weights, viscosity=self.continuation.viscosity, data=self.data_weight)

    def progress(self) -> dict[str, float]:
        patches = self.state.patches if self.best is None else self.best.state.patches
        row = {
            "loss": self.misfit**2,
            "n_parameters": patches.coefficients.size,
            "patches": len(patches.tree),
        }
        return row | ({} if self.best is None else {"error_indicator": self.best.score})

    def renew(self) -> None:
        self.idle = self.failed_checks = 0

    def advance(self) -> str | None:
        if self.steps >= self.task.steps:
            return "steps"
        try:
            solved = self.solve(NEWTON_SHARE * self.goal, self._least, ROUND_SHARE if self.best else math.inf)
            found = indicators(solved)
            if self._continued(solved, found) or self._data_lightened(solved, found):
                return None
            if reason := self._review(solved, found):
                return reason
        except TooLarge as lack:
            return self.short_of(str(lack))
        if self.work.seconds > LAST_ROUND * self.budget and self.task.settings.trainer.max_seconds is None:
            return "effort"
        refined = self._refined(solved, found)
        self.state = refined or solved.state
        return None if refined or math.isinf(self.task.patience) else "stagnation"

    def _continued(self, solved: Solved, found: Indicators) -> bool:
        """Whether this round belongs to a continuation, which has then set up the next."""
        before = self.continuation
        if self.equations.linear or not self.equations.viscous or self.task.problem.data:
            return False
        if not solved.converged and not before.abandoned:
            self.continuation = before.after_failure()
            self.state = before.last_solved or self._first_state()
            return True
        if before.viscosity == 1:
            return False
        if before.resolves(_total(solved, found)) or not (refined := self._refined(solved, found)):
            self.continuation, refined = before.after_success(solved.state), solved.state
        self.state = refined
        return True

    def _data_lightened(self, solved: Solved, found: Indicators) -> bool:
        """Data start out as weighty as the equations, which keeps Newton's method near them. Their weight
        then falls with the error, so that in the end noise cannot bend the equations."""
        wanted = np.clip(DATA_OVER_ERROR * _total(solved, found), LEAST_DATA_WEIGHT, 1)
        if not self.task.problem.data or wanted > self.data_weight / 3:
            return False
        self.state, self.data_weight = solved.state, float(max(wanted, self.data_weight / DATA_STEP))
        self.best = Best(solved.state, self.data_weight, math.inf)
        return True

    def _review(self, solved: Solved, found: Indicators) -> str | None:
        """Check the solution if it may be good enough, and keep it if it is the best."""
        scores = float(np.linalg.norm(_scores(solved, found)))
        predicted = (
            self.calibration * scores
            if self.calibration
            else _total(solved, found) / HOPEFUL.get(self.task.problem.dim, VERY_HOPEFUL)
        )
        current = Best(solved.state, self.data_weight, max(scores, solved.misfit))
        due = predicted <= self.goal or scores < max(FLOOR, RECHECK * self.checked_score)
        if due and not oscillating(solved).any():
            current = self._checked(current, solved)
            assert current.estimate is not None and current.findings is not None
            error, earlier = current.estimate.strict, self.best.estimate if self.best else None
            self.failed_checks = 0 if not earlier or error < GAIN * earlier.strict else self.failed_checks + 1
            self.calibration, self.checked_score = min(error, 1) / max(scores, FLOOR), scores
            self.noise_error = current.findings.floor
            singular = current.findings.metrics.get("singular") in ("many", "none")
            if singular or self.reached(current.estimate) or error < BELOW_NOISE * self.noise_error:
                self.best, self.state = current, solved.state
                return "singular" if singular else "tolerance"
        self.idle = 0 if self.best is None or current.score < GAIN * self.best.score else self.idle + 1
        if self.best is None or _better(current, self.best):
            self.best = current
        patience = self.task.patience
        return (
            "stagnation"
            if self.idle >= patience or self.failed_checks >= FAILED_CHECKS < patience < math.inf
            else None
        )

    def _checked(self, best: Best, solved: Solved) -> Best:
        estimate, richer = self.check(solved, NEWTON_SHARE * self.goal)
        findings = noise_findings(solved, self.goal) if self.task.problem.data else Findings()
        holds = richer.misfit < HOLDS * max(
            self.goal, float(np.linalg.norm(_scores(solved, indicators(solved))))
        )
        if solved.converged or self.equations.linear:
            found = singularity(solved, richer, near=not self.task.problem.data)
            if found is not None:
                (findings.doubts if found.exact else findings.notes).insert(
                    0, described(solved, found, holds)
                )
                findings.metrics["singular"] = kind(found, holds)
        unbalanced = estimate.relative < BALANCED < imbalance(richer)
        if (unbalanced or not holds) and not findings.doubts:
            (findings.doubts if unbalanced else findings.notes).append(unmet(richer))
        return replace(
            best,
            estimate=estimate,
            findings=findings,
            richer=richer.state if self.problem.quantities else None,
        )

    def _refined(self, solved: Solved, found: Indicators) -> State | None:
        patches, dim = solved.state.patches, self.task.problem.dim
        if raised := self.raised(solved.state):
            return raised
        scores = _scores(solved, found)
        enough = self.goal / (self.calibration or 1) / np.sqrt(len(scores))
        chosen = marked(scores, max(min(enough, scores.max() / 2), FLOOR))
        if self.calibration > POLLUTED:
            chosen = marked(found.error, FLOOR)
        axes = axes_to_cut(found.by_axis) & chosen[:, None] | oscillating(solved)
        axes = self.affordable(patches.tree, patches.basis, axes, scores)
        if (tree := self.refiner.halved(patches.tree, axes)) is patches.tree:
            return None
        return solved.state.on(patches.on(tree), list(range(dim)))

    def solution(self) -> Solution:
        if self.inherited is not None and (self.best is None or self.best.score > self.task.tolerance**0.5):
            return self.inherited
        state = self.best.state if self.best else self.state
        return Slabs([state.patches], state.constants)

    def assess(self) -> Assessment:
        if self.solution() is self.inherited:
            return self.or_inherited(Assessment(1.0, {}, []))
        best = self.best or Best(self.state, self.data_weight, math.inf)
        if best.estimate is None:
            weights = replace(self.weights, viscosity=1.0, data=best.data_weight)
            newton = self._solver(best.state.patches.basis)
            best = self._checked(best, newton.solve(best.state, weights, 1, self._least, most_steps=0))
        assert best.estimate is not None and best.findings is not None
        found, problem = best.findings, self.task.problem
        metrics: dict[str, Any] = {
            "windows": 1,
            "patches": len(best.state.patches.tree),
            "loss": self.misfit**2,
        }
        if problem.guesses:
            metrics["fitted"] = dict(
                zip(map(str, problem.guesses), best.state.constants.tolist(), strict=True)
            )
        if best.richer is not None:
            metrics |= self.reported(*(Slabs([s.patches], s.constants) for s in (best.state, best.richer)))
        error, notes = math.hypot(best.estimate.relative, found.floor), self.continuation.notes + found.notes
        return Assessment(error, metrics | found.metrics, notes, found.doubts, found.floor)


def _scores(solved: Solved, found: Indicators) -> Array:
    return found.error * solved.layout.volumes**POLLUTION


def _total(solved: Solved, found: Indicators) -> float:
    return float(np.sqrt(solved.layout.volumes @ found.error**2))


def _better(new: Best, old: Best) -> bool:
    if new.estimate and old.estimate:
        return new.estimate.strict < old.estimate.strict
    return new.score < old.score
