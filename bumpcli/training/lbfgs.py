"""L-BFGS with a weak Wolfe line search. Its whole state is a few arrays, so it can be saved."""

from dataclasses import dataclass, field

import numpy as np

from bumpcli.arrays import Array
from bumpcli.methods.objective import Objective


@dataclass
class Lbfgs:
    memory: int
    moves: list[Array] = field(default_factory=list)
    turns: list[Array] = field(default_factory=list)  # the changes in the gradient
    loss: float = 0.0
    gradient: Array | None = None

    def step(self, objective: Objective) -> float:
        if self.gradient is None:
            self.loss, self.gradient = objective.gradient()
        if not np.isfinite(self.loss) or not self.gradient.any():
            return self.loss
        start, direction = objective.vector(), self._direction(self.gradient, objective.strides**2)
        slope, length, short, long = direction @ self.gradient, 1.0, 0.0, np.inf
        for _ in range(25):
            objective.assign(start + length * direction)
            loss, gradient = objective.gradient()
            if not loss <= self.loss + 1e-4 * length * slope:
                long = length
            elif direction @ gradient < 0.9 * slope:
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
            return -0.1 * metric * gradient / np.sqrt(gradient @ (metric * gradient))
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
