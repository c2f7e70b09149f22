"""Where models meet PyTorch's autograd: nested, for other devices and as the reference; or fused."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from bumpcli.arrays import Array
from bumpcli.models.base import Model, Slots
from bumpcli.models.bump import Bumps
from bumpcli.problems.expressions.symbols import Slot


def traced(model: Model) -> Model:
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


def jet(model: Model, x: Array, slots: Slots) -> Array:
    twin = traced(model)
    return nested(twin.forward, twin.weights.new_tensor(x.T), slots).detach().cpu().numpy()


def gradient(model: Model, x: Array, slots: Slots, c: Array) -> Array:
    twin = traced(model)
    total = (nested(twin.forward, twin.weights.new_tensor(x.T), slots) * twin.weights.new_tensor(c)).sum()
    return torch.autograd.grad(total, twin.weights)[0].cpu().numpy().ravel()


class FusedJet(torch.autograd.Function):
    """The bumps' jet (slots, count) at points (count, dim), with the kernels in both directions."""

    @staticmethod
    def forward(context: Any, weights: Tensor, frame: Tensor, x: Tensor, slots: Slots) -> Tensor:
        context.save_for_backward(weights, frame, x)
        context.slots = slots
        return torch.from_numpy(_bumps(weights, frame).jet(x.detach().numpy().T, slots))

    @staticmethod
    def backward(context: Any, c: Tensor) -> tuple[Tensor | None, ...]:
        (weights, frame, x), slots = context.saved_tensors, context.slots
        by_weights, _, by_points, _ = context.needs_input_grad
        if torch.is_grad_enabled():  # create_graph: the gradient is to be differentiated in its turn
            jet = nested(_bumps(weights, frame, traced=True).forward, x, slots)
            inputs = [tensor for tensor in (weights, x) if tensor.requires_grad]
            found = torch.autograd.grad(jet, inputs, c, create_graph=True)
            return found[0] if by_weights else None, None, found[-1] if by_points else None, None
        model, points, in_weights, in_points = _bumps(weights, frame), x.detach().numpy().T, None, None
        if by_weights:
            in_weights = torch.from_numpy(model.gradient(points, slots, c.numpy())).view_as(weights)
        if by_points:
            higher = tuple((u, tuple(sorted((*axes, k)))) for k in range(model.dim) for u, axes in slots)
            in_points = (torch.from_numpy(model.jet(points, higher)).view(model.dim, *c.shape) * c).sum(1).T
        return in_weights, None, in_points, None


def _bumps(weights: Tensor, frame: Tensor, traced: bool = False) -> Bumps:
    dim, arrays = (
        frame.shape[1] // 3,
        (t if traced else t.detach().contiguous().numpy() for t in (weights, frame)),
    )
    return Bumps(next(arrays), next(arrays), dim, weights.shape[1] - 3 * dim)
