"""The plan for one network, as in the paper: train each window until it is good, then open the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.adaptive.choice import adaptive_plan
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.methods.pinn.opening import open_window
from bumpcli.networks.methods.pinn.window import Window
from bumpcli.networks.methods.verification import verify
from bumpcli.networks.models.solutions import Piece, Windows
from bumpcli.plans.plan import Assessment, Plan, stopped_at
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.problems.scales import Scales
from bumpcli.problems.symbol import floor_and_scale

BURST = 10  # steps
MOST_POINTS = 40  # per parameter
OVERFITS = "the residual is much larger between the training points than on them: raise points.interior."
SPARE_POINTS = 5_000  # beyond that
LEAST_SHARE = 0.02  # of the tolerance, for one window
MARGIN = 0.8  # of the tolerance: the estimate is not exact
LIKELY = 0.85  # an estimate is dear, so it is made only once the loss predicts this share of the goal


@dataclass
class FinishedWindow:
    piece: Piece
    scales: Scales
    cloud: Cloud


@dataclass
class PinnPlan(Plan):
    grows = collocates = True

    task: Task
    window: Window
    closed: list[FinishedWindow] = field(default_factory=list)
    steps: int = 0
    shortfall: str | None = None  # why an earlier window fell short of the tolerance

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        if task.problem.eigenvalue:
            floor_and_scale(task.problem)  # which refuses a spectrum with no lowest end
        return task.problem

    @classmethod
    def start(cls, task: Task) -> Plan:
        return cls.start_from(task, None)

    @classmethod
    def start_from(cls, task: Task, source: Any) -> Plan:
        if task.settings.grow.enabled:
            return adaptive_plan(task, source)
        return cls(task, cls.opened(open_window(task, None, task.scales, source)))

    @staticmethod
    def opened(window: Window) -> Window:
        """A variant of the method may add to a new window."""
        return window

    def _burst(self) -> int:
        """Steps to take in one go. On a GPU, each return to the trainer waits for the device."""
        task, window = self.task, self.window
        if task.settings.device == "cpu":
            return 1
        due = (every - window.steps % every for every in (BURST, task.look_every, task.prune_every))
        return window.undisturbed(min(*due, task.steps - self.steps))

    def term_losses(self) -> dict[str, float]:
        return self.window.term_losses()

    def progress(self) -> dict[str, float]:
        window = self.window
        parameters = window.piece.model.n_parameters + sum(c.piece.model.n_parameters for c in self.closed)
        return {"loss": window.descent.loss, "fresh_loss": window.fresh_loss, "n_parameters": parameters}

    def rough_error(self) -> float:
        return self.window.predicted_error

    @property
    def marches(self) -> bool:
        return self._share < 1

    def renew(self) -> None:
        self.window.descent.idle = 0

    def advance(self) -> str | None:
        task, window = self.task, self.window
        if self.steps >= task.steps:
            return "steps"
        if task.second_order and window.steps == 0 and self._reached():
            return self._close("tolerance")
        window.step(count := self._burst())
        self.steps += count
        if self._pruning() and window.steps % task.prune_every == 0:
            window.prune()
        elif window.steps % task.look_every == 0:
            window.look()
            if reason := self._review():
                return self._close(reason)
        return None

    def _pruning(self) -> bool:
        prune = self.task.settings.prune
        return prune.enabled and self.window.prunings < prune.times

    @property
    def _share(self) -> float:
        """This window's part of the whole time, and so of the error allowed."""
        return float(np.prod(self.window.cloud.box.size / self.task.problem.domain.size))

    def _reached(self) -> bool:
        window, goal = self.window, self.task.tolerance * max(self._share, LEAST_SHARE) * MARGIN
        return (
            not self._pruning()
            and window.predicted_error < LIKELY * goal
            and window.estimate().strict <= goal
        )

    def _review(self) -> str | None:
        task, window = self.task, self.window
        if self._reached():
            return "tolerance"
        may_add = task.second_order and task.problem.determined and not task.settings.points.interior
        room = window.objective.count < MOST_POINTS * window.piece.model.n_parameters + SPARE_POINTS
        if window.overfits and may_add and room:
            window.resample()
            return None
        if self._pruning() or window.descent.idle < task.patience:
            return None
        return "overfit" if window.overfits else "stagnation"

    def _close(self, reason: str) -> str | None:
        window, problem = self.window, self.task.problem
        if reason != "tolerance" and self.task.second_order:
            window.retreat()
        if np.array_equal(window.cloud.box.hi, problem.domain.hi):
            return self.shortfall or reason
        if reason != "tolerance":
            self.shortfall = reason
        self.closed.append(FinishedWindow(window.piece, window.scales, window.cloud))
        scales = replace(window.scales, waves=self.task.scales.waves)
        self.window = self.opened(open_window(self.task, window.piece, scales))
        return None

    def _all(self) -> list[FinishedWindow]:
        window = self.window
        return [
            *self.closed,
            FinishedWindow(
                replace(window.piece, model=window.piece.model.snapshot()), window.scales, window.cloud
            ),
        ]

    def solution(self) -> Windows:
        return Windows([part.piece for part in self._all()], self.window.constants.copy())

    def assess(self) -> Assessment:
        problem, window = self.task.problem, self.window
        metrics: dict[str, object] = {
            "windows": len(self.closed) + 1,
            "loss": window.descent.loss,
            "fresh_loss": window.fresh_loss,
            "interior_points": window.cloud.interior,
            "boundary_points": window.cloud.boundary,
        }
        if problem.guesses:
            metrics["fitted"] = dict(zip(map(str, problem.guesses), window.constants.tolist(), strict=True))
        if (end := window.cloud.box.hi[problem.time or 0]) < problem.domain.hi[problem.time or 0]:
            return Assessment(1.0, metrics, [stopped_at(end)])
        found = verify(self.task.problem, self.solution(), expected=window.predicted_error)
        notes = found.warnings + [OVERFITS] * (window.overfits and problem.determined)
        return replace(found, metrics=metrics | dict(found.metrics), warnings=notes)
