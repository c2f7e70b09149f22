"""L-BFGS with a weak Wolfe line search. Its whole state is a few arrays, so it can be saved."""

from dataclasses import dataclass, field

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.networks.optimizers.objectives import Objective
from bumpcli.plans.parts import Algorithm, Schedule, Tuning
from bumpcli.rules import setting, whole

MEMORY = 50
ARMIJO, CURVATURE = 1e-4, 0.9  # the usual constants of the Wolfe conditions
TRIALS = 25  # of the line search; by then the step is lost in rounding
FIRST_STEP = 0.1  # in strides, before any curvature is known


@dataclass
class Lbfgs(Optimizer):
    memory: int = MEMORY
    moves: list[Array] = field(default_factory=list)
    turns: list[Array] = field(default_factory=list)  # the changes in the gradient
    loss: float = 0.0
    gradient: Array | None = None

    def step(self, objective: Objective) -> float:
        if self.gradient is None:
            self.loss, self.gradient = objective.gradient()
        if not np.isfinite(self.loss) or not (self.gradient * objective.strides).any():
            return self.loss
        start, direction = objective.vector(), self._direction(self.gradient, objective.strides**2)
        slope, length, short, long = direction @ self.gradient, 1.0, 0.0, np.inf
        for _ in range(TRIALS):
            objective.assign(start + length * direction)
            loss, gradient = objective.gradient()
            if not loss <= self.loss + ARMIJO * length * slope:
                long = length
            elif direction @ gradient < CURVATURE * slope:
                short = length
            else:
                self.moves = [*self.moves, length * direction][-self.memory :]
                self.turns = [*self.turns, gradient - self.gradient][-self.memory :]
                self.loss, self.gradient = loss, gradient
                return loss
            length = min(2 * length, (short + long) / 2)
        objective.assign(start)
        self.restart()
        return self.loss

    def _direction(self, gradient: Array, metric: Array) -> Array:
        """The two-loop recursion."""
        if not self.moves:
            return -FIRST_STEP * metric * gradient / np.sqrt(gradient @ (metric * gradient))
        pairs = [(s, y, 1 / (s @ y)) for s, y in zip(self.moves, self.turns, strict=True)]
        direction, shares = -gradient, []
        for s, y, rho in reversed(pairs):
            shares.append(rho * (s @ direction))
            direction = direction - shares[-1] * y
        _, y, rho = pairs[-1]
        direction = metric * direction / (rho * (y @ (metric * y)))
        for (s, y, rho), share in zip(pairs, reversed(shares), strict=True):
            direction = direction + (share - rho * (y @ direction)) * s
        return direction

    def restart(self) -> None:
        self.moves, self.turns, self.gradient = [], [], None


@dataclass(frozen=True)
class LbfgsAlgorithm(Algorithm):
    schedule = Schedule(
        steps=10_000, tolerance=1e-4, patience=1_000, look_every=50, prune_every=500, renew_every=250
    )

    memory: int | None = setting(whole(1, 2_000))

    def start(self, tuning: Tuning) -> Lbfgs:
        return Lbfgs(self.memory or MEMORY)
