"""The plan for one network, as in the paper: train each window until it is good, then open the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.methods.pinn.adaptive import AdaptiveWindow
from bumpcli.networks.methods.pinn.opening import open_window
from bumpcli.networks.methods.pinn.window import Window
from bumpcli.networks.methods.verification import verify
from bumpcli.networks.models.solutions import Piece, Windows
from bumpcli.patches.adaptive.choice import adaptive_plan
from bumpcli.plans.adaptive import EFFORT
from bumpcli.plans.plan import Assessment, Plan, stopped_at
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.problems.scales import Scales
from bumpcli.problems.symbol import floor_and_scale

BURST = 10  # steps
OVERFITS = "the residual is much larger between the training points than on them: raise points.interior."
EASED = "the run stopped in an early stage, on a problem that is easier than yours."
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
        self.window.renew()

    def advance(self) -> str | None:
        task, window = self.task, self.window
        if self.steps >= task.steps:
            return "steps"
        unlimited = task.settings.trainer.max_seconds is None
        if unlimited and isinstance(window, AdaptiveWindow) and self.spent >= EFFORT:
            return "effort"
        if task.second_order and window.steps == 0 and self._reached():
            return self._close("tolerance")
        window.step(count := self._burst())
        self.steps += count
        if window.pruning and window.steps % task.prune_every == 0:
            window.prune()
        elif window.steps % task.look_every == 0:
            window.look()
            if reason := "tolerance" if self._reached() else window.review():
                return self._close(reason)
        return None

    @property
    def _share(self) -> float:
        """This window's part of the whole time, and so of the error allowed."""
        return float(np.prod(self.window.cloud.box.size / self.task.problem.domain.size))

    def _reached(self) -> bool:
        window, goal = self.window, self.task.tolerance * max(self._share, LEAST_SHARE) * MARGIN
        return (
            not (window.pruning or window.eased)
            and window.predicted_error < LIKELY * goal
            and window.estimate().strict <= goal
        )

    def _close(self, reason: str) -> str | None:
        window, problem = self.window, self.task.problem
        if reason != "tolerance" and self.task.second_order:
            window.retreat()
        if np.array_equal(window.cloud.box.hi, problem.domain.hi):
            return self.shortfall or reason
        if reason != "tolerance":
            self.shortfall = reason
        piece = window.result()[0]
        self.closed.append(FinishedWindow(piece, window.scales, window.cloud))
        scales = replace(window.scales, waves=self.task.scales.waves)
        self.window = self.opened(open_window(self.task, piece, scales))
        return None

    def solution(self) -> Windows:
        piece, constants = self.window.result()
        return Windows([*(part.piece for part in self.closed), piece], constants)

    def assess(self) -> Assessment:
        problem, window = self.task.problem, self.window
        metrics: dict[str, object] = {
            "windows": len(self.closed) + 1,
            "loss": window.descent.loss,
            "fresh_loss": window.result_loss,
            "interior_points": window.cloud.interior,
            "boundary_points": window.cloud.boundary,
        }
        if problem.guesses:
            constants = window.result()[1].tolist()
            metrics["fitted"] = dict(zip(map(str, problem.guesses), constants, strict=True))
        if (end := window.cloud.box.hi[problem.time or 0]) < problem.domain.hi[problem.time or 0]:
            return Assessment(1.0, metrics, [stopped_at(end)])
        found = verify(self.task.problem, self.solution(), expected=window.predicted_error)
        notes = found.warnings + [OVERFITS] * (window.overfits and problem.determined)
        notes += [EASED] * window.eased
        return replace(found, metrics=metrics | dict(found.metrics), warnings=notes)
