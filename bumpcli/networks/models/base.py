"""What the methods need from a model: its jet, and that jet's derivatives in the weights."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.geometry.boxes import Box
from bumpcli.settings import ModelSettings


@dataclass(frozen=True)
class Design:
    """How a model's units are laid out at the start."""

    counts: tuple[int, ...]
    widths: tuple[float, ...]  # per axis, in spacings
    overhang: float = 0.0  # rows beyond each wall
    jitter: float = 0.0  # in the log widths
    stretch: float = 0.0  # of the time map
    along: tuple[float, ...] | None = None  # the direction of transport, in the chart's inputs
    for_linear_solves: bool = True  # as opposed to first-order optimizers


class Model:
    """u = features(x) @ heights, with every trainable number in the one array `weights`.

    `forward` is the model's plain formula, on points (count, dim). It is written on `xp`, so it serves
    NumPy and PyTorch alike. The other methods work on arrays with the points along the last axis: x is
    (dim, count), and c holds a coefficient per slot and point.
    """

    weights: Any
    dim: int
    outputs: int
    xp: Any = property(lambda self: np if isinstance(self.weights, np.ndarray) else _torch())
    device = "cpu"  # on any other, derivatives come from autograd
    biased: ClassVar[bool] = True  # whether the last feature is the constant 1
    on_patches: ClassVar[bool] = False  # whether grow=on has a basis of its kind
    alone: ClassVar[bool] = True  # whether it can be a single network
    turns: ClassVar[bool] = False  # whether its units can turn along a transport; if not, its chart does
    adam_rate: ClassVar[float]  # tuned on the paper's problems
    adam_momentum: ClassVar[float]

    @classmethod
    def initial(cls, settings: ModelSettings, design: Design, dim: int, outputs: int, seed: int) -> Self:
        """An untrained model for inputs in [-1, 1]."""
        raise NotImplementedError

    @classmethod
    def literal(cls, settings: ModelSettings, design: Design, box: Box, outputs: int, seed: int) -> Self:
        """The start as the paper prints it, in the problem's own units."""
        return cls.initial(settings, design, len(box.lo), outputs, seed)

    @classmethod
    def size(cls, settings: ModelSettings, dim: int, outputs: int) -> int:
        """How many weights it would hold, worked out before any is made; 0 if that is left open."""
        raise NotImplementedError

    def forward(self, x: Any) -> Any:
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
        return np.ones(self.weights.size)

    @property
    def n_parameters(self) -> int:
        return self.weights.size

    def vector(self) -> Array:
        return self.weights.flatten()

    def assign(self, vector: Array) -> None:
        self.weights[...] = vector.reshape(self.weights.shape)

    def height_values(self) -> Array:
        return self.vector()[self.height_places()]

    def converted(self, convert: Callable[[Array], Any]) -> Self:
        """A copy with each of its arrays converted."""
        other = copy.copy(self)
        vars(other).update({k: convert(v) for k, v in vars(self).items() if isinstance(v, np.ndarray)})
        return other

    def to(self, device: str, bits: int) -> Self:
        other = self.converted(lambda array: array.astype(f"float{bits}"))
        other.device = device
        return other

    def snapshot(self) -> Self:
        """A copy in float64 on the CPU."""
        return self.to("cpu", 64)

    def jet(self, x: Array, slots: Slots) -> Array:
        """Shape (slots, count)."""
        if self.device == "cpu":
            return self.fused("jet", x, slots, None)
        from bumpcli.networks.models import autograd

        return autograd.jet(self, x, slots)

    def gradient(self, x: Array, slots: Slots, c: Array) -> Array:
        """∂/∂θ of Σ c · jet."""
        if self.device == "cpu":
            return self.fused("gradient", x, slots, c).ravel()
        from bumpcli.networks.models import autograd

        return autograd.gradient(self, x, slots, c)

    def squares(self, x: Array, slots: Slots, c: Array, base: Array, weights: Array) -> tuple[Array, Array]:
        """r = base + Σ c · jet, and ∂/∂θ of Σ (weights · r)²."""
        residual = base + np.einsum("sn,sn->n", c, self.jet(x, slots))
        return residual, self.gradient(x, slots, c * (2 * (residual * weights) * weights))

    def jacobian(self, x: Array, slots: Slots, c: Array) -> Array:
        """The gradient point by point, shape (weights, count)."""
        return self.fused("jacobian", x, slots, c)

    def basis(self, x: Array, slots: Slots, c: Array) -> Array:
        """The Jacobian's rows for the heights, in the order of `height_places`."""
        return self.fused("basis", x, slots, c)


def _torch() -> Any:
    """Loading PyTorch takes longer than most solves, so it waits until a tensor is met."""
    import torch

    return torch
