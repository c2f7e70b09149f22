"""Adam (Kingma and Ba), with the paper's stepwise decay."""

from dataclasses import dataclass
from typing import Any

from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.networks.optimizers.objectives import Objective
from bumpcli.plans.parts import Algorithm, Schedule, Tuning
from bumpcli.rules import POSITIVE, real, setting, whole

MOMENTUM, SQUARE_MOMENTUM, EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's
DECAY = 0.9  # the paper's
SCHEDULE = Schedule(
    steps=20_000, tolerance=1e-4, patience=20_000, look_every=200, prune_every=2_000, renew_every=100
)


@dataclass
class Adam(Optimizer):
    rate: float
    decay: float
    decay_steps: int
    momentum: float = MOMENTUM
    steps: int = 0
    age: int = 0  # of the moments
    mean: Any = None
    square: Any = None

    def step(self, objective: Objective) -> float:
        loss, gradient = objective.gradient()
        objective.assign(objective.vector() - self.change(gradient.astype(float)) * objective.strides)
        return loss

    def change(self, gradient: Any) -> Any:
        """On an array or a tensor."""
        if self.mean is None:
            self.mean, self.square, self.age = 0 * gradient, 0 * gradient, 0
        rate = self.rate * self.decay ** (self.steps // self.decay_steps)
        self.steps, self.age = self.steps + 1, self.age + 1
        self.mean += (1 - self.momentum) * (gradient - self.mean)
        self.square += (1 - SQUARE_MOMENTUM) * (gradient**2 - self.square)
        unbias = (1 - SQUARE_MOMENTUM**self.age) ** 0.5
        length = rate * unbias / (1 - self.momentum**self.age)
        return length * self.mean / (self.square**0.5 + EPSILON * unbias)

    def restart(self) -> None:
        """For new parameters. The schedule carries on."""
        self.mean = self.square = None


@dataclass(frozen=True)
class AdamAlgorithm(Algorithm):
    schedule, stochastic = SCHEDULE, True

    rate: float | None = setting(POSITIVE)
    momentum: float | None = setting(real(lambda v: 0 < v < 1, "a number between 0 and 1"))
    decay: float | None = setting(real(lambda v: 0 < v <= 1, "a number above 0, up to 1"))
    decay_steps: int | None = setting(whole(1))

    def start(self, tuning: Tuning) -> Adam:
        decay = self.decay or DECAY, self.decay_steps or tuning.decay_steps
        return Adam(self.rate or tuning.rate, *decay, self.momentum or tuning.momentum)
