"""Derivatives by PyTorch's nested autograd: for other devices, and the reference for the fused kernels."""

from collections.abc import Callable

import torch
from torch import Tensor

from bumpcli.arrays import Array
from bumpcli.models.base import Model, Slots
from bumpcli.problems.expressions.symbols import Slot


def traced(model: Model) -> Model:
    """The model with tensors for its arrays, and weights that record gradients."""
    twin = model.converted(lambda array: torch.tensor(array, device=model.device))
    twin.weights.requires_grad_()
    return twin


def nested(function: Callable[[Tensor], Tensor], points: Tensor, slots: Slots) -> Tensor:
    """The derivatives `slots` of a function from points (count, dim) to values (count, outputs)."""
    points = points.detach().requires_grad_()
    found: dict[Slot, Tensor] = {(u, ()): value for u, value in enumerate(function(points).T)}

    def derivative(u: int, axes: tuple[int, ...]) -> Tensor:
        if (u, axes) not in found:
            (slopes,) = torch.autograd.grad(derivative(u, axes[:-1]).sum(), points, create_graph=True)
            found.update({(u, (*axes[:-1], k)): slope for k, slope in enumerate(slopes.T)})
        return found[u, axes]

    return torch.stack([derivative(*slot) for slot in slots])


def jet(model: Model, x: Array, slots: Slots) -> Array:
    twin = traced(model)
    return nested(twin.forward, twin.weights.new_tensor(x.T), slots).detach().cpu().numpy()


def gradient(model: Model, x: Array, slots: Slots, c: Array) -> Array:
    twin = traced(model)
    total = (nested(twin.forward, twin.weights.new_tensor(x.T), slots) * twin.weights.new_tensor(c)).sum()
    return torch.autograd.grad(total, twin.weights)[0].cpu().numpy().ravel()
