"""Where models meet PyTorch's autograd: nested, for other devices and as the reference; or fused."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slot, Slots


def traced(model: Any) -> Any:
    """The model with tensors for its arrays, and weights that record gradients."""
    twin = model.converted(lambda array: torch.tensor(array, device=model.device))
    twin.weights.requires_grad_()
    return twin


@torch.enable_grad()
def nested(function: Callable[[Tensor], Tensor], points: Tensor, slots: Slots) -> Tensor:
    """The derivatives `slots` of a function from points (count, dim) to values (count, outputs)."""
    points = points.clone() if points.requires_grad else points.detach().requires_grad_()
    found: dict[Slot, Tensor] = {(u, ()): value for u, value in enumerate(function(points).T)}

    def derivative(u: int, axes: tuple[int, ...]) -> Tensor:
        if (u, axes) not in found:
            (slopes,) = torch.autograd.grad(derivative(u, axes[:-1]).sum(), points, create_graph=True)
            found.update({(u, (*axes[:-1], k)): slope for k, slope in enumerate(slopes.T)})
        return found[u, axes]

    return torch.stack([derivative(*slot) for slot in slots])


def jet(model: Any, x: Array, slots: Slots) -> Array:
    twin = traced(model)
    return nested(twin.forward, twin.weights.new_tensor(x.T), slots).detach().cpu().numpy()


def gradient(model: Any, x: Array, slots: Slots, c: Array) -> Array:
    twin = traced(model)
    total = (nested(twin.forward, twin.weights.new_tensor(x.T), slots) * twin.weights.new_tensor(c)).sum()
    return torch.autograd.grad(total, twin.weights)[0].cpu().numpy().ravel()
