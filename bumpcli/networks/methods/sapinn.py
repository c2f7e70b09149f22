"""Self-adaptive weights (McClenny and Braga-Neto): the loss is Σ λ² r², and each λ ascends it."""

from dataclasses import replace

import numpy as np

from bumpcli.networks.methods.pinn.plan import PinnPlan
from bumpcli.networks.methods.pinn.window import Window
from bumpcli.networks.optimizers.adam import Adam

WEIGHT_RATE = 0.02  # of the ascent; tuned on the paper's problems


class SapinnPlan(PinnPlan):
    steady_loss, grows = False, False

    @staticmethod
    def opened(window: Window) -> Window:
        settings = window.task.settings
        window.point_weights = window.objective.point_weights = np.ones(window.objective.count)
        window.ascent = replace(Adam.of(settings), rate=settings.method.weight_rate or WEIGHT_RATE)
        return window

    def step(self) -> None:
        """The slope is ∂loss/∂λ times the point count, so that Adam's ε does not depend on that."""
        super().step()
        objective, weights, ascent = self.window.objective, self.window.point_weights, self.window.ascent
        assert ascent is not None and weights is not None
        weights += ascent.change(2 * objective.count * weights * objective.last**2)
