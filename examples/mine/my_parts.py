"""A model, an optimizer and a callback of one's own. Nothing here imports bump."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn


class Siren(nn.Module):
    """Layers of sines (Sitzmann et al., 2020)."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, frequency: float) -> None:
        super().__init__()
        widths = [inputs, *[width] * depth, outputs]
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))
        for k, layer in enumerate(self.layers):
            bound = frequency if k == 0 else math.sqrt(6 / width)
            nn.init.uniform_(layer.weight, -bound, bound)

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.layers[:-1]:
            x = torch.sin(layer(x))
        return self.layers[-1](x)


class Lion(torch.optim.Optimizer):
    """Steps by the sign of the momentum (Chen et al., 2023)."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, betas: tuple[float, float]) -> None:
        super().__init__(parameters, {"lr": lr, "betas": betas})

    def step(self, closure: Callable[[], Tensor] | None = None) -> Tensor | None:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                blend, memory = group["betas"]
                for weights in group["params"]:
                    momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
                    weights -= group["lr"] * weights.grad.lerp(momentum, blend).sign()
                    momentum.lerp_(weights.grad, 1 - memory)
        return loss


class Plateau:
    """Logs the best loss so far, and stops the run when that has stood for `patience` steps."""

    def __init__(self, patience: int) -> None:
        self.patience, self.best, self.since = patience, math.inf, 0

    def on_step(self, run: Any) -> None:
        if run.loss < self.best:
            self.best, self.since = run.loss, run.step
        if run.step % 100 == 0:
            run.log("best_loss", self.best)
        if run.step - self.since >= self.patience:
            run.stop()

    def state_dict(self) -> dict[str, float]:
        return {"best": self.best, "since": self.since}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best, self.since = state["best"], state["since"]
