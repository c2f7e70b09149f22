"""What the methods need from a model: its jet, and that jet's derivatives in the weights."""

from __future__ import annotations

import copy
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.arrays import Array
from bumpcli.problems.symbols import Slot

Slots = tuple[Slot, ...]


class Model(nn.Module):
    """u = features(x) @ heights, with every trainable number in the one tensor `weights`.

    `forward` is plain torch on points (count, dim). The other methods work on arrays with the points
    along the last axis: x is (dim, count), and c holds a coefficient per slot and point.
    """

    weights: nn.Parameter
    dim: int
    outputs: int
    biased: ClassVar[bool] = True  # whether the last feature is the constant 1

    def arguments(self) -> dict[str, Any]:
        """Numbers and arrays from which `restore` rebuilds the model."""
        raise NotImplementedError

    @classmethod
    def restore(cls, **arguments: Any) -> Self:
        raise NotImplementedError

    def height_places(self) -> Array:
        """Where the heights stand in `vector`, shape (features, outputs)."""
        raise NotImplementedError

    def with_heights(self, heights: Array) -> Self:
        """The same features under other heights (features, outputs), for any number of outputs."""
        raise NotImplementedError

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        """One of the modes of `kernels.loops`."""
        raise NotImplementedError

    def strides(self) -> Array:
        """For each weight, a change that alters the model about as much as any other's."""
        return np.ones(self.weights.numel())

    @property
    def n_parameters(self) -> int:
        return self.weights.numel()

    def vector(self) -> Array:
        return self.weights.detach().cpu().numpy().flatten()

    def assign(self, vector: Array) -> None:
        if self.weights.is_cpu:
            self.weights.detach().numpy()[...] = vector.reshape(self.weights.shape)
        else:
            self.weights.data.copy_(torch.from_numpy(vector).view_as(self.weights))

    def height_values(self) -> Array:
        return self.vector()[self.height_places()]

    def snapshot(self) -> Self:
        """A copy in float64 on the CPU."""
        return copy.deepcopy(self).to("cpu", torch.float64)

    def jet(self, x: Array, slots: Slots) -> Array:
        """Shape (slots, count)."""
        if self.weights.is_cpu:
            return self.fused("jet", x, slots, None)
        return self.plain_jet(x, slots).detach().cpu().numpy()

    def gradient(self, x: Array, slots: Slots, c: Array) -> Array:
        """∂/∂θ of Σ c · jet."""
        if self.weights.is_cpu:
            return self.fused("gradient", x, slots, c).ravel()
        return self.plain_gradient(x, slots, c)

    def jacobian(self, x: Array, slots: Slots, c: Array) -> Array:
        """The gradient point by point, shape (weights, count)."""
        return self.fused("jacobian", x, slots, c)

    def basis(self, x: Array, slots: Slots, c: Array) -> Array:
        """The Jacobian's rows for the heights, in the order of `height_places`."""
        return self.fused("basis", x, slots, c)

    def plain_jet(self, x: Array, slots: Slots) -> Tensor:
        """The jet by nested autograd: for other devices, and the reference for the fused path."""
        points = self.weights.new_tensor(x.T).requires_grad_()
        found: dict[Slot, Tensor] = {(u, ()): value for u, value in enumerate(self(points).T)}

        def derivative(u: int, axes: tuple[int, ...]) -> Tensor:
            if (u, axes) not in found:
                lower = derivative(u, axes[:-1]).sum()
                (slopes,) = torch.autograd.grad(lower, points, create_graph=True)
                found.update({(u, (*axes[:-1], k)): slope for k, slope in enumerate(slopes.T)})
            return found[u, axes]

        return torch.stack([derivative(*slot) for slot in slots])

    def plain_gradient(self, x: Array, slots: Slots, c: Array) -> Array:
        functional = (self.plain_jet(x, slots) * self.weights.new_tensor(c)).sum()
        return torch.autograd.grad(functional, self.weights)[0].cpu().numpy().ravel()
