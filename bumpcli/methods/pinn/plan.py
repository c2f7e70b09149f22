"""The plan for pinn, sapinn and fit: train each window until it is good enough, then open the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bumpcli.arrays import Array
from bumpcli.collocation.formulation import Collocation
from bumpcli.collocation.points import Cloud
from bumpcli.collocation.scales import Scales
from bumpcli.estimates.amplification import trusted_time
from bumpcli.estimates.network import estimate
from bumpcli.methods.pinn.opening import marches, open_window
from bumpcli.methods.pinn.window import Window
from bumpcli.methods.plan import Assessment, Plan, stopped_at
from bumpcli.methods.task import Task
from bumpcli.models.base import Slots
from bumpcli.models.solutions import Piece, Windows
from bumpcli.problems.problem import Problem

# The work, in about seconds on two fast cores, after which an open-ended run starts to settle for less.
EFFORT = 14.0
LAST_GROWTH, MOST_EFFORT = 8, 8.5  # times that
ROUND_PATIENCE = 3
MOST_POINTS = 40  # per parameter
RESOLVED = 5e-3  # the residual at which an eased problem counts as solved


@dataclass
class FinishedWindow:
    piece: Piece
    scales: Scales
    cloud: Cloud

    def stretches(self, problem: Problem) -> Iterator[FinishedWindow]:
        """Itself, cut wherever it is too long for one error estimate."""
        box, time = self.cloud.box, problem.time or 0
        longest = trusted_time(problem, self.piece.jet, box) if marches(problem) else np.inf
        ends = np.linspace(box.lo[time], box.hi[time], 1 + max(1, round(box.size[time] / longest)))
        for k, (start, end) in enumerate(pairwise(ends)):
            part = box.between(time, start, end)
            scales = replace(self.scales, transient=None) if k else self.scales
            cloud = replace(self.cloud, box=part, transient=None if k else self.cloud.transient)
            yield FinishedWindow(self.piece, scales.within(part), cloud)


@dataclass
class PinnPlan(Plan):
    grows = on_gpu = True

    task: Task
    window: Window
    closed: list[FinishedWindow] = field(default_factory=list)
    steps: int = 0
    round_losses: list[float] = field(default_factory=list)
    shortfall: str | None = None  # why an earlier window fell short of the tolerance

    @classmethod
    def start(cls, task: Task) -> Plan:
        return cls(task, cls.opened(open_window(task, None, task.scales)))

    @staticmethod
    def opened(window: Window) -> Window:
        """A variant of the method may add to a new window."""
        return window

    def step(self) -> None:
        self.window.step()

    def progress(self) -> dict[str, float]:
        window = self.window
        parameters = window.piece.model.n_parameters + sum(c.piece.model.n_parameters for c in self.closed)
        return {"loss": window.descent.loss, "fresh_loss": window.fresh_loss, "n_parameters": parameters}

    def renew(self) -> None:
        self.window.descent.idle, self.round_losses = 0, []

    def advance(self) -> str | None:
        task, window = self.task, self.window
        if self.steps >= task.steps:
            return "steps"
        if task.second_order and window.steps == 0 and self._reached():
            return self._close("tolerance")
        self.step()
        self.steps += 1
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
        """This window's part of the whole time, and so of the error and the effort allowed."""
        return float(np.prod(self.window.cloud.box.size / self.task.problem.domain.size))

    def _reached(self, slack: float = 1.0) -> bool:
        window, goal = self.window, slack * self.task.tolerance * max(self._share, 0.02) * 0.8
        if self._pruning() or window.easing > 1 or not window.predicted_error < 0.85 * goal:
            return False
        return window.estimate().strict <= goal

    def _review(self) -> str | None:
        task, window = self.task, self.window
        settings, grows = task.settings, task.settings.grow.enabled
        if self._reached():
            return "tolerance"
        if window.easing > 1 and (window.fresh_loss < RESOLVED**2 or len(self.round_losses) > 2):
            window.harden()
            self.round_losses = []
            return None
        open_ended = grows and settings.trainer.max_seconds is None and settings.trainer.steps is None
        effort = window.work / (EFFORT * max(self._share, 0.1)) if open_ended else 0
        if effort > MOST_EFFORT or (
            effort > 1.5 and self._reached(1e-6 * effort**3 / (task.tolerance or 1e-6))
        ):
            return "effort"
        may_add = task.second_order and task.problem.determined and not settings.points.interior
        room = window.objective.count < MOST_POINTS * window.piece.model.n_parameters + 5_000
        if window.overfits and may_add and room:
            window.resample()
            return None
        if self._pruning() or window.descent.idle < (self._round_patience if grows else task.patience):
            return None
        if grows and self._pays() and effort < LAST_GROWTH:
            self.round_losses.append(window.descent.best_loss)
            window.grow()
            return None
        if window.descent.idle < (task.patience / 3 if grows else 0):
            return None
        return "overfit" if window.overfits else "stagnation"

    @property
    def _round_patience(self) -> int:
        """A full model can only swap bumps, which first sets it back by several steps."""
        full = self.window.piece.model.n_parameters > 0.95 * self.task.settings.grow.max_parameters
        return ROUND_PATIENCE * (4 if full else 1)

    def _pays(self) -> bool:
        """Growth goes on until three rounds together have failed to halve the loss."""
        return len(self.round_losses) < 3 or self.window.descent.best_loss < 0.5 * self.round_losses[-3]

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
        self.window, self.round_losses = self.opened(open_window(self.task, window.piece, scales)), []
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
        """Each window inherits the last one's error."""
        problem, window, notes = self.task.problem, self.window, []
        earlier, errors, norms = None, [], []
        for part in (part for whole in self._all() for part in whole.stretches(problem)):
            method = Collocation(problem, part.scales, 1.0, earlier)
            uncut = np.array_equal(part.cloud.box.size, part.piece.chart.box.size)
            found = estimate(
                method, part.cloud, part.piece.jet, window.constants, part.piece if uncut else None
            )
            share = np.prod(part.cloud.box.size / problem.domain.size)
            errors.append(share * found.error**2)
            norms.append(share * found.norm**2)
            earlier = partial(_summed, [part.piece, found.correction])

        error = float(np.sqrt(np.max(np.sum(errors, axis=0) / np.sum(norms, axis=0))))
        if (end := window.cloud.box.hi[problem.time or 0]) < problem.domain.hi[problem.time or 0]:
            notes.append(stopped_at(end))
            error = max(error, 1.0)
        if window.overfits and problem.determined:
            notes.append(
                "the residual is much larger between the training points than on them: raise points.interior."
            )
        metrics: dict[str, object] = {
            "windows": len(self.closed) + 1,
            "loss": window.descent.loss,
            "fresh_loss": window.fresh_loss,
        }
        metrics |= {"interior_points": window.cloud.interior, "boundary_points": window.cloud.boundary}
        if problem.guesses:
            metrics["fitted"] = dict(zip(map(str, problem.guesses), window.constants.tolist(), strict=True))
        return Assessment(error, metrics, notes)


def _summed(pieces: list[Piece | None], x: Array, slots: Slots) -> Array:
    return np.sum([piece.jet(x, slots) for piece in pieces if piece], axis=0)
