"""Self-adaptive weights (McClenny and Braga-Neto): the loss is Σ λ² r², and each λ ascends it."""

from dataclasses import replace

import numpy as np

from bumpcli.networks.methods.pinn.plan import PinnPlan
from bumpcli.networks.methods.pinn.window import Window
from bumpcli.networks.optimizers.adam import AdamAlgorithm

WEIGHT_RATE = 0.02  # of the ascent; tuned on the paper's problems


class SapinnPlan(PinnPlan):
    steady_loss, grows = False, False

    @staticmethod
    def opened(window: Window) -> Window:
        """The ascent is always by our Adam, and shares the descent's schedule if that is too."""
        task, objective = window.task, window.objective
        adam = task.optimizer if isinstance(task.optimizer, AdamAlgorithm) else AdamAlgorithm()
        ascent = replace(adam, rate=task.settings.method.weight_rate or WEIGHT_RATE).start(task.tuning)
        window.point_weights = objective.point_weights = np.ones(objective.count)
        window.ascent = objective.ascent = ascent
        return window
