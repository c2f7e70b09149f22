"""Adam (Kingma and Ba), with the paper's stepwise decay."""

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.methods.objective import Objective


@dataclass
class Adam:
    rate: float
    decay: float
    decay_steps: int
    momentum: float = 0.9
    steps: int = 0
    age: int = 0  # of the moments
    mean: Array | None = None
    square: Array | None = None

    def step(self, objective: Objective) -> float:
        loss, gradient = objective.gradient()
        objective.assign(objective.vector() - self.change(gradient) * objective.strides)
        return loss

    def change(self, gradient: Array) -> Array:
        if self.mean is None or self.square is None:
            self.mean, self.square, self.age = np.zeros(len(gradient)), np.zeros(len(gradient)), 0
        rate = self.rate * self.decay ** (self.steps // self.decay_steps)
        self.steps, self.age = self.steps + 1, self.age + 1
        self.mean += (1 - self.momentum) * (gradient - self.mean)
        self.square += 0.001 * (np.square(gradient, dtype=float) - self.square)
        unbias = (1 - 0.999**self.age) ** 0.5
        return (
            (rate * unbias / (1 - self.momentum**self.age))
            * self.mean
            / (np.sqrt(self.square) + 1e-8 * unbias)
        )

    def restart(self) -> None:
        """For new parameters. The schedule carries on."""
        self.mean = self.square = None
