"""An optimizer's run on one objective: its steps, its best point so far, and whether it has stalled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.methods.objective import Objective
from bumpcli.training.adam import Adam
from bumpcli.training.gauss_newton import GaussNewton
from bumpcli.training.lbfgs import Lbfgs
from bumpcli.training.task import Task

BLOW_UP = 1e8  # times the first loss


class Diverged(Exception):
    """The weights have been put back to the last good ones."""


def adam(task: Task, rate: float) -> Adam:
    settings = task.settings.optimizer
    momentum = settings.momentum or (
        0.99 if task.settings.scaled and task.settings.model.name != "mlp" else 0.9
    )
    return Adam(rate, settings.decay or 0.9, settings.decay_steps or 1_000, momentum)


@dataclass
class Descent:
    optimizer: GaussNewton | Adam | Lbfgs
    loss: float = np.nan
    first_loss: float = np.nan
    best: Array | None = None
    best_loss: float = np.inf  # on fresh points, where there are any
    milestone: float = np.inf
    idle: int = 0  # steps since the last milestone

    @staticmethod
    def of(task: Task, rate: float) -> Descent:
        """`rate` is Adam's, unless the settings give one."""
        settings = task.settings.optimizer
        if settings.name == "adam":
            return Descent(adam(task, settings.rate or rate))
        return Descent(GaussNewton() if task.second_order else Lbfgs(settings.memory or 50))

    def step(self, objective: Any) -> None:
        if self.best is None:
            self.best = objective.vector()
        with np.errstate(all="ignore"):
            self.loss = self.optimizer.step(objective)
        if np.isnan(self.first_loss):
            self.first_loss = self.loss
        self.idle += 1
        if not (
            self.loss <= BLOW_UP * max(self.first_loss, 1) < np.inf and np.isfinite(objective.vector()).all()
        ):
            self.rewind(objective)
            raise Diverged

    def note(self, objective: Objective, loss: float, gain: float = 0.1) -> None:
        """Record a loss. A milestone is one lower than the last by the fraction `gain`."""
        if loss < self.best_loss:
            self.best, self.best_loss = objective.vector(), loss
        if loss < (1 - gain) * self.milestone:
            self.milestone, self.idle = loss, 0

    def rewind(self, objective: Objective) -> None:
        if self.best is not None:
            objective.assign(self.best)

    def restart(self) -> None:
        """After the parameters or the points have changed."""
        self.optimizer.restart()
        self.best, self.best_loss, self.milestone, self.idle = None, np.inf, np.inf, 0
