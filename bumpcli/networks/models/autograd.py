"""Where models meet PyTorch's autograd: for users' modules, for other devices, and as the reference."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slot, Slots

Function = Callable[[Tensor], Tensor]  # from points (count, dim) to values (count, outputs)
MANY_OUTPUTS = 6  # beyond these, it pays to differentiate them all at once


def traced(model: Any) -> Any:
    """The model with tensors for its arrays, and weights that record gradients."""
    twin = model.converted(lambda array: torch.tensor(array, device=model.device))
    twin.weights.requires_grad_()
    return twin


class Plain(nn.Module):
    """One of our models by its plain formula."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = traced(model)
        self.weights = nn.Parameter(self.model.weights.detach())
        for name, value in vars(self.model).items():
            if isinstance(value, Tensor) and name != "weights":
                self.register_buffer(name, value)

    def forward(self, x: Tensor) -> Tensor:
        twin = copy.copy(self.model)
        vars(twin).update(self.named_buffers(), weights=self.weights)
        return twin.forward(x)


def function(model: Any, parameters: list[Tensor], strides: list[Array]) -> Function:
    twin = traced(model)
    frozen = twin.weights.detach()
    places = torch.tensor(np.concatenate(model.groups(), axis=None), device=frozen.device)
    factors = frozen.new_tensor(np.concatenate(strides, axis=None))

    def forward(x: Tensor) -> Tensor:
        trained = torch.cat([own.ravel() for own in parameters]) * factors
        twin.weights = frozen.ravel().index_copy(0, places, trained).view_as(frozen)
        return twin.forward(x)

    return forward


def slope(total: Tensor, by: Tensor) -> Tensor:
    """Zero where one does not depend on the other, as ReLU's slope does not on x."""
    if not total.requires_grad:
        return torch.zeros_like(by)
    return torch.autograd.grad(total, by, create_graph=True, materialize_grads=True)[0]


@torch.enable_grad()
def nested(function: Function, points: Tensor, slots: Slots) -> Tensor:
    """The derivatives `slots` of a function, shape (slots, count)."""
    points = points.clone() if points.requires_grad else points.detach()
    if any(axes for _, axes in slots):
        points.requires_grad_()
    values = function(points)
    if values.shape[1] > MANY_OUTPUTS:
        return _all_at_once(values, points, slots)
    found: dict[Slot, Tensor] = {(u, ()): value for u, value in enumerate(values.unbind(1))}

    def derivative(u: int, axes: tuple[int, ...]) -> Tensor:
        if (u, axes) not in found:
            slopes = slope(derivative(u, axes[:-1]).sum(), points)
            found.update({(u, (*axes[:-1], k)): own for k, own in enumerate(slopes.unbind(1))})
        return found[u, axes]

    return torch.stack([derivative(*slot) for slot in slots])


def _all_at_once(values: Tensor, points: Tensor, slots: Slots) -> Tensor:
    """Jᵀv is linear in v, so its gradient in v is a column of J: forward mode from two reverse sweeps."""
    found: dict[tuple[int, ...], Tensor] = {(): values}

    def derivative(axes: tuple[int, ...]) -> Tensor:
        if axes not in found:
            v = torch.zeros_like(values, requires_grad=True)
            found[axes] = slope(slope((derivative(axes[:-1]) * v).sum(), points)[:, axes[-1]].sum(), v)
        return found[axes]

    columns = {axes: derivative(axes).unbind(1) for axes in {axes for _, axes in slots}}
    return torch.stack([columns[axes][u] for u, axes in slots])


def in_weights(total: Tensor, weights: Tensor) -> Array:
    if not total.requires_grad:
        return torch.zeros_like(weights).cpu().numpy()
    return torch.autograd.grad(total, weights, materialize_grads=True)[0].cpu().numpy()


def jet(model: Any, x: Array, slots: Slots) -> Array:
    twin = traced(model)
    twin.weights.requires_grad_(False)
    return nested(twin.forward, twin.weights.new_tensor(x.T), slots).detach().cpu().numpy()


@torch.enable_grad()
def gradient(model: Any, x: Array, slots: Slots, c: Array) -> Array:
    twin = traced(model)
    tensor = twin.weights.new_tensor
    return in_weights((nested(twin.forward, tensor(x.T), slots) * tensor(c)).sum(), twin.weights).ravel()


@torch.enable_grad()
def squares(model: Any, x: Array, slots: Slots, c: Array, base: Array, weights: Array) -> tuple[Array, Array]:
    twin = traced(model)
    tensor = twin.weights.new_tensor
    residual = tensor(base) + (nested(twin.forward, tensor(x.T), slots) * tensor(c)).sum(dim=0)
    gradient = in_weights((residual * tensor(weights)).square().sum(), twin.weights)
    return residual.detach().cpu().numpy().astype(float), gradient.ravel()


@torch.enable_grad()
def jacobian(model: Any, x: Array, slots: Slots, c: Array) -> Array:
    """Each point gets a copy of the weights, so that one reverse sweep gives each its own gradient."""
    twin = traced(model)
    copies = twin.weights.detach().expand(x.shape[1], *twin.weights.shape).requires_grad_()

    def one(weights: Tensor, point: Tensor) -> Tensor:
        own = copy.copy(twin)
        own.weights = weights
        return own.forward(point[None])[0]

    found = nested(partial(torch.vmap(one), copies), copies.new_tensor(x.T), slots)
    return in_weights((found * copies.new_tensor(c)).sum(), copies).reshape(x.shape[1], -1).T
