"""Adam (Kingma and Ba), with the paper's stepwise decay."""

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.objective import Objective
from bumpcli.networks.optimizers.base import Optimizer, Schedule
from bumpcli.registry import MODELS
from bumpcli.settings import Settings

MOMENTUM, SQUARE_MOMENTUM, EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's
DECAY, DECAY_STEPS = 0.9, 1_000  # the paper's


@dataclass
class Adam(Optimizer):
    schedule = Schedule(steps=20_000, tolerance=1e-4, patience=20_000, look_every=200, prune_every=2_000)
    bits = 32

    rate: float
    decay: float
    decay_steps: int
    momentum: float = MOMENTUM
    steps: int = 0
    age: int = 0  # of the moments
    mean: Array | None = None
    square: Array | None = None

    @classmethod
    def of(cls, settings: Settings, rate: float | None = None) -> "Adam":
        """`rate` takes the place of the model's usual one, unless the settings give one."""
        own, model = settings.optimizer, MODELS[settings.model.name].load()
        momentum = own.momentum or (model.adam_momentum if settings.scaled else MOMENTUM)
        rate = own.rate or rate or model.adam_rate
        return cls(rate, own.decay or DECAY, own.decay_steps or DECAY_STEPS, momentum)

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
        self.square += (1 - SQUARE_MOMENTUM) * (np.square(gradient, dtype=float) - self.square)
        unbias = (1 - SQUARE_MOMENTUM**self.age) ** 0.5
        return (
            (rate * unbias / (1 - self.momentum**self.age))
            * self.mean
            / (np.sqrt(self.square) + EPSILON * unbias)
        )

    def restart(self) -> None:
        """For new parameters. The schedule carries on."""
        self.mean = self.square = None
