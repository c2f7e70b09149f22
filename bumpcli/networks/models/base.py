"""What the methods need from a model: its jet, and that jet's derivatives in the weights."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.models import diagonal
from bumpcli.problems.expressions.symbols import Slots

PullBack = Callable[[Array], Array]


@dataclass(frozen=True)
class Design:
    """How a model's units are laid out at the start."""

    counts: tuple[int, ...]
    widths: tuple[float, ...]  # per axis, in spacings
    overhang: float = 0.0  # rows beyond each wall
    jitter: float = 0.0  # in the log widths
    stretch: float = 0.0  # of the time map
    along: tuple[float, ...] | None = None  # the direction of transport, in the chart's inputs
    radians: tuple[float, ...] = ()  # that the data turn through, along each of those
    confined: bool = False  # whether the units' centres must stay inside
    evolves: bool = False  # whether all its weights will, so that they must not cancel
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
    device = "cpu"
    scattered = False  # whether it is for many coordinates, and takes the diagonal kernels
    biased = True  # whether the last feature is the constant 1

    def forward(self, x: Any) -> Any:
        raise NotImplementedError

    def height_places(self) -> Array:
        """Where the heights stand in `vector`, shape (features, outputs). There may be no features."""
        raise NotImplementedError

    def with_heights(self, heights: Array) -> Self:
        """The same features under other heights (features, outputs), for any number of outputs."""
        raise NotImplementedError

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        """One of the modes of `kernels.loops`."""
        raise NotImplementedError

    def diagonal_jet(self, x: Array, derivatives: bool) -> Array:
        """(outputs, 2n + 1, points), as `diagonal.py` has it; without `derivatives`, one row will do."""
        raise NotImplementedError

    def diagonal_jacobian(self, x: Array, factors: Array) -> Array:
        """(weights, points), of the sum of the diagonal jet times these factors."""
        raise NotImplementedError

    def _kernel(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        if not self.scattered:
            return self.fused(mode, x, slots, c)
        if all(len(axes) < 3 for _, axes in slots):
            return diagonal.fused(self, mode, x, slots, c)
        if c is None:
            return _autograd().jet(self, x, slots)
        return (_autograd().gradient if mode == "gradient" else _autograd().jacobian)(self, x, slots, c)

    def strides(self) -> Array:
        """For each weight, a change that alters the model about as much as any other's; 0 if it is frozen."""
        return np.ones(self.weights.size)

    def groups(self) -> list[Array]:
        """Where the trainable weights stand in `vector`, in the shapes that PyTorch would give them."""
        raise NotImplementedError

    def function(self, parameters: list[Any], strides: list[Array]) -> Any:
        """Its `forward` in PyTorch, where the weights of each group are a parameter times its strides."""
        return _autograd().function(self, parameters, strides)

    def running(self) -> AbstractContextManager[None]:
        """Around any work on it in PyTorch."""
        return nullcontext()

    def module(self) -> Any:
        """A copy as a PyTorch module, on its device."""
        return _autograd().Plain(self)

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

    def measured_by_peak(self, by_peak: bool = True) -> Self:
        """The same function, with its heights in either measure. Only bumps have two."""
        return self

    def snapshot(self) -> Self:
        """A copy in float64 on the CPU."""
        return self.to("cpu", 64)

    @property
    def has_kernels(self) -> bool:
        """Otherwise its derivatives come from autograd."""
        return self.device == "cpu"

    def jet(self, x: Array, slots: Slots) -> Array:
        """Shape (slots, count)."""
        return self._kernel("jet", x, slots, None) if self.has_kernels else _autograd().jet(self, x, slots)

    def gradient(self, x: Array, slots: Slots, c: Array) -> Array:
        """∂/∂θ of Σ c · jet."""
        if not self.has_kernels:
            return _autograd().gradient(self, x, slots, c)
        return self._kernel("gradient", x, slots, c).ravel()

    def squares(self, x: Array, slots: Slots, c: Array, base: Array, weights: Array) -> tuple[Array, Array]:
        """r = base + Σ c · jet, and ∂/∂θ of Σ (weights · r)²."""
        if not self.has_kernels:
            return _autograd().squares(self, x, slots, c, base, weights)
        residual = base + np.einsum("sn,sn->n", c, self.jet(x, slots))
        return residual, self.gradient(x, slots, c * (2 * (residual * weights) * weights))

    @property
    def feature_count(self) -> int:
        """Without the constant one."""
        return len(self.height_places()) - self.biased

    def feature_jets(self, x: Array, slots: Slots) -> tuple[Array, PullBack]:
        """For a model with one output: each feature's jet, (slots, features, points), and a ↦ ∂/∂θ
        of Σ a · jet.

        The heights get no gradient."""
        count, places = self.feature_count, self.height_places()
        wide = self.with_heights(np.eye(len(places), count))
        each = tuple((k, axes) for _, axes in slots for k in range(count))

        def pull_back(a: Array) -> Array:
            hidden = wide.gradient(x, each, a.reshape(len(each), -1))[: places.min()]
            return np.r_[hidden, np.zeros(places.size)]

        return wide.jet(x, each).reshape(len(slots), count, -1), pull_back

    def of_features(self, x: Array, slots: Slots, c: Array) -> tuple[Array, PullBack]:
        """The same for Σ c · jet of each feature, shape (features, points)."""
        jets, pull_back = self.feature_jets(x, slots)
        return np.einsum("sn,sfn->fn", c, jets), lambda a: pull_back(c[:, None] * a)

    def jacobian(self, x: Array, slots: Slots, c: Array) -> Array:
        """The gradient point by point, shape (weights, count)."""
        return self._kernel("jacobian", x, slots, c)

    def basis(self, x: Array, slots: Slots, c: Array) -> Array:
        """The Jacobian's rows for the heights, in the order of `height_places`."""
        return self.fused("basis", x, slots, c)


def _torch() -> Any:
    """Loading PyTorch takes longer than most solves, so it waits until a tensor is met."""
    import torch

    return torch


def _autograd() -> Any:
    from bumpcli.networks.models import autograd

    return autograd
