"""The plan beyond five coordinates, or for units that start scattered. A round is one Gauss–Newton step."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array, rms, stream
from bumpcli.errors import InputError
from bumpcli.networks.many import estimate, steps
from bumpcli.networks.many.cloud import Cloud, drawn
from bumpcli.networks.many.paths import NoPaths
from bumpcli.networks.models.charts import Chart
from bumpcli.networks.models.solutions import Piece, Windows
from bumpcli.networks.optimizers.objectives import squared
from bumpcli.plans.adaptive import MARGIN, AdaptivePlan
from bumpcli.plans.plan import UNCHECKED, Assessment
from bumpcli.plans.progress import Answer
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.system import budget

ROWS_PER_WEIGHT = 3
MOST_WORK = 2.5e10  # rows times weights times the lesser of the two: about half a second for their product
FEWEST_ROWS = 1_500
PILOT_ROWS = 2_000
FIRST_DAMPING = 1.0  # as a multiple of the loss
OVERFITTING = 3.0  # a damping that rises above this calls for twice the points (Byrd et al., 2012)
MOST_ENTRIES = 4e7  # in the Jacobian, after such doublings
RECHECK = 0.6  # the loss's root must fall to this share before a check is repeated
CHECK_SHARE = 0.05  # of the time so far: a check that is so short may be made for safety
TOLERANCE = 1e-3


def require_suitable(problem: Problem) -> None:
    region, kinds = problem.region, {own.kind for q in problem.quantities for own in q.aggregates.values()}
    ball = region.lone_ball
    refused = {
        f"{problem.needs_patches}, which takes patches": problem.needs_patches,
        "a region that is not the whole box, or one round ball within it": not region.plain
        and (not ball or np.ptp(ball.radii)),
        "a derivative above the second order": any(
            len(axes) > 2 for own in problem.relations for _, axes in own.slots
        ),
        "a periodic condition": any(own.periodic is not None for own in problem.conditions),
        "data, fitted constants or an input function": problem.data or problem.guesses or problem.input,
        "a round body's coordinates": problem.chart.power,
        "a maximum or a minimum as a quantity": kinds - {"mean", "integral"},
        "a quantity on a section through a ball": ball
        and any(q.aggregates and set(q.place.fixed) & set(problem.space) for q in problem.quantities),
    }
    for cause in (cause for cause, found in refused.items() if found):
        raise InputError(f"one scattered network, as beyond five coordinates, cannot take {cause}.")


def first_chart(problem: Problem, seed: int) -> Chart:
    """Each unknown's level and variation are those of the values that the conditions give it. If those
    do not vary, its size is what the sources would cause."""
    count, rows = len(problem.unknowns), drawn(problem, PILOT_ROWS, stream(seed, "pilot"))
    given: list[list[Array]] = [[] for _ in range(count)]
    for own in (own for own in rows if not own.relation.interior and own.relation.linear):
        if len(own.relation.slots) == 1 and not own.relation.slots[0][1]:
            at_zero = own.given(np.zeros(1))
            given[own.relation.slots[0][0]].append(-own.residual(at_zero) / own.slopes(at_zero)[0])
    values = [np.nan_to_num(np.hstack(own or [np.zeros(1)]), posinf=0, neginf=0) for own in given]
    offset, scale = np.array([own.mean() for own in values]), np.array([own.std() for own in values])
    sourced = np.zeros(count)
    for own in rows:
        level = own.given(np.array([0 if axes else offset[u] for u, axes in own.relation.slots]))
        unknowns = [u for u, _ in own.relation.slots]
        size = rms(np.nan_to_num(own.residual(level), posinf=0, neginf=0)) / own.size(
            own.slopes(level), np.ones(count)
        )
        sourced[unknowns] = np.maximum(sourced[unknowns], size)
    scale = np.where(scale > 1e-9 * np.abs(offset), scale, sourced)
    return Chart(problem.domain, ["linear"] * problem.dim, offset, np.where(scale > 0, scale, 1.0))


@dataclass
class ManyPlan(AdaptivePlan):
    piece: Any = None
    damping: float = FIRST_DAMPING
    draws: int = 1  # the factor on the usual rows
    loss: float = math.nan  # at fresh points
    checked: int = -1  # the step of the last check
    # At that check: the error over the loss's root, and the root
    calibration: tuple[float, float] = (1.0, math.inf)

    scatters = True
    usual_optimizer = "gauss_newton"
    usual_tolerance = TOLERANCE
    effort = 120.0
    most_idle = 1_000
    no_paths = None  # the reason, if they do not apply

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        require_suitable(task.problem)
        return task.problem

    @classmethod
    def start(cls, task: Task) -> ManyPlan:
        problem, seed = task.problem, task.settings.seed
        model = task.model.scattered(problem.dim, len(problem.unknowns), seed)
        plan = cls(task, piece=Piece(first_chart(problem, seed), model))
        limits.require(plan.rows * model.vector().size, limits.ARRAY_NUMBERS, "points times weights")
        plan.loss = squared(plan._cloud(0).first)
        return plan

    @property
    def rows(self) -> int:
        """Fewer than the weights, if those are many."""
        weights = self.piece.model.vector().size
        affordable = max(MOST_WORK / weights**2, math.sqrt(MOST_WORK / weights) * (weights**3 > MOST_WORK))
        usual = max(FEWEST_ROWS, int(min(ROWS_PER_WEIGHT * weights, affordable)))
        return 2 * points if (points := self.task.settings.points.interior) else usual * self.draws

    @property
    def _may_double(self) -> bool:
        entries = 2 * self.rows * self.piece.model.vector().size
        return entries < MOST_ENTRIES and not self.task.settings.points.interior

    def _cloud(self, step: int) -> Cloud:
        return Cloud(
            drawn(self.task.problem, self.rows, stream(self.task.settings.seed, "points", step)), self.piece
        )

    def round(self) -> str | None:
        with budget.within(self.seconds_left - self.reserve(1)):
            budget.require_room(8 * 3 * self.rows * self.piece.model.vector().size)
            cloud, trial = self._cloud(self.steps), self._cloud(self.steps + 1)
            self.piece, self.damping, residual = steps.step(self.piece, cloud, trial, self.damping)
        self.loss, self.steps = squared(residual), self.steps + 1
        if self.damping > OVERFITTING and self._may_double:
            self.draws, self.damping = 2 * self.draws, FIRST_DAMPING
        if not math.isfinite(self.loss):
            return "diverged"
        if self._due and not self.no_paths:
            self.catch_up()
        return self.record.reason_to_stop(self.goal / MARGIN, math.inf)

    @property
    def _due(self) -> bool:
        """If the goal may be met. And now and then anyway, lest a last check that fails lose much."""
        (factor, last), root = self.calibration, math.sqrt(self.loss)
        cheap = self.check_rate < CHECK_SHARE * self.spent and self.task.settings.trainer.steps is None
        return root < RECHECK * last and (factor * root < self.goal or (cheap and root < RECHECK**2 * last))

    @property
    def unchecked(self) -> int:
        """A check takes about as long whatever the weights."""
        return int(self.checked != self.steps and not self.no_paths)

    @property
    def _wants_a_check(self) -> bool:
        return self.task.settings.trainer.steps is None and super()._wants_a_check

    def catch_up(self) -> None:
        problem, rng = self.task.problem, stream(self.task.settings.seed, "paths", self.steps)
        try:
            report = self.timed(lambda: estimate.report(problem, self.piece, self.goal, rng), 1)
        except NoPaths as cause:
            self.no_paths = str(cause)
            return
        self.checked, self.calibration = (
            self.steps,
            (report.worst / math.sqrt(self.loss or 1), math.sqrt(self.loss)),
        )
        self.keep(Answer(self.latest(), report))

    def latest(self) -> Windows:
        return Windows([self.piece], np.zeros(0))

    def progress(self) -> dict[str, float]:
        row = {"loss": self.loss, "n_parameters": self.piece.model.n_parameters}
        return row | super().progress() | {"error_indicator": self.calibration[0] * math.sqrt(self.loss)}

    def unchecked_findings(self) -> Assessment:
        bars = estimate.Reader(
            self.task.problem, self.piece, None, stream(self.task.settings.seed, "means")
        ).bars()
        metrics = {
            "quantities": {name: bar.value for name, bar in bars.items()},
            "quantity_errors": dict.fromkeys(bars, math.nan),
        }
        cause = (
            f"the solution is unchecked, since random paths do not apply: {self.no_paths}. "
            "More time can improve it, but not check it."
        )
        notes = [cause if self.no_paths else UNCHECKED]
        if not self.steps:
            notes.append("it ended before its first step, so the network is untrained.")
        return Assessment(math.nan, metrics if bars else {}, notes)

    def assess(self) -> Assessment:
        found = self.findings()
        return replace(found, metrics={"loss": self.loss, **found.metrics})
