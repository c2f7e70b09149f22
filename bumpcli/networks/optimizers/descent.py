"""An optimizer's run on one objective: its steps, its best point so far, and whether it has stalled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import Diverged
from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.networks.optimizers.objectives import Objective

GAIN = 0.1  # a smaller fall in the loss is not counted as progress
BLOW_UP = 1e8  # times the first loss


@dataclass
class Descent:
    optimizer: Optimizer
    loss: float = np.nan
    first_loss: float = np.nan
    best: Array | None = None
    best_loss: float = np.inf  # on fresh points, where there are any
    milestone: float = np.inf
    idle: int = 0  # steps since the last milestone

    def step(self, objective: Objective, count: int = 1) -> None:
        if self.best is None:
            self.best = objective.vector()
        with np.errstate(all="ignore"):
            self.loss = self.optimizer.steps_on(objective, count)
        if np.isnan(self.first_loss):
            self.first_loss = self.loss
        self.idle += count
        if not (
            self.loss <= BLOW_UP * max(self.first_loss, 1) < np.inf and np.isfinite(objective.vector()).all()
        ):
            self.rewind(objective)
            raise Diverged

    def note(self, objective: Objective, loss: float, gain: float = GAIN) -> None:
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
