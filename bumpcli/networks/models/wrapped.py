"""Any PyTorch module as a model. It needs only a `forward`; all else comes from autograd."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bumpcli.arrays import Array
from bumpcli.components import Component, ComponentError
from bumpcli.networks.models.base import Design, Model
from bumpcli.plans.parts import Architecture
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.system.clock import off_the_clock

with off_the_clock():
    import torch

    from bumpcli.networks.models import autograd
    from bumpcli.networks.models.adoption import calling, trial_points
    from bumpcli.networks.models.skeleton import Skeleton

BLOCK_NUMBERS = 4_000_000  # points times weights, in one pass: autograd keeps every layer's values
THREADED_WEIGHTS = 3_000  # from about here, a second thread gains more than it costs
NUDGE, AGREEMENT = 1e-6, 1e-3  # of central differences, and how closely they must match autograd
LEAST_BLOCK = 2_048  # points


class Wrapped(Model):
    has_kernels = False

    def __init__(self, skeleton: Skeleton, weights: Array, outputs: int) -> None:
        self.skeleton, self.weights, self.outputs = skeleton, weights, outputs
        self.dim, self.biased = skeleton.inputs, skeleton.biased
        self.vectorises = True  # until vmap has failed on it

    def forward(self, x: Any) -> Any:
        if isinstance(self.weights, np.ndarray):
            return self.skeleton.call(torch.tensor(self.weights), torch.tensor(x, dtype=self._dtype)).numpy()
        return self.skeleton.call(self.weights, x)

    @property
    def _dtype(self) -> torch.dtype:
        return getattr(torch, self.weights.dtype.name)

    def height_places(self) -> Array:
        return np.arange(self.skeleton.hidden_size, self.weights.size).reshape(-1, self.outputs)

    def with_heights(self, heights: Array) -> Self:
        other = copy.copy(self)
        hidden = self.weights[: self.skeleton.hidden_size]
        other.weights = np.concatenate([hidden, heights.ravel()], dtype=hidden.dtype)
        other.outputs = heights.shape[1]
        return other

    def groups(self) -> list[Array]:
        return list(self.skeleton.named(np.arange(self.weights.size)).values())

    def module(self) -> torch.nn.Module:
        tensors = (torch.tensor(self.weights[places], device=self.device) for places in self.groups())
        return self.skeleton.holding([torch.nn.Parameter(tensor.contiguous()) for tensor in tensors])

    def function(self, parameters: list[Any], strides: list[Array]) -> autograd.Function:
        module, dtype = self.skeleton.holding(parameters), self._dtype

        def call(x: torch.Tensor) -> torch.Tensor:
            with calling(dtype):
                return module(x.clone())

        return call

    @contextmanager
    def running(self) -> Iterator[None]:
        """A small module gets one thread: its operations are too short to share, above all on a
        busy machine."""
        before = torch.get_num_threads()
        torch.set_num_threads(before if self.skeleton.hidden_size >= THREADED_WEIGHTS else 1)
        try:
            with self.skeleton.source.blamed():
                yield
        finally:
            torch.set_num_threads(before)

    def jet(self, x: Array, slots: Slots) -> Array:
        size = max(LEAST_BLOCK, BLOCK_NUMBERS // self.weights.size)
        with self.running():
            blocks = [autograd.jet(self, x[:, k : k + size], slots) for k in range(0, x.shape[1], size)]
        return np.hstack([np.zeros((len(slots), 0), self.weights.dtype), *blocks])

    def gradient(self, x: Array, slots: Slots, c: Array) -> Array:
        with self.running():
            return super().gradient(x, slots, c)

    def squares(self, x: Array, slots: Slots, c: Array, base: Array, weights: Array) -> tuple[Array, Array]:
        with self.running():
            return super().squares(x, slots, c, base, weights)

    def basis(self, x: Array, slots: Slots, c: Array) -> Array:
        count, kinds = self.skeleton.features, sorted({axes for _, axes in slots})
        found = np.zeros((count, self.outputs, x.shape[1]))
        if count:
            each = tuple((k, axes) for axes in kinds for k in range(count))
            features = self.with_heights(np.eye(count)).jet(x, each).reshape(len(kinds), count, -1)
            for (u, axes), coefficient in zip(slots, c, strict=True):
                found[:, u] += coefficient * features[kinds.index(axes)]
        return found.reshape(-1, x.shape[1])

    @torch.enable_grad()
    def jacobian(self, x: Array, slots: Slots, c: Array) -> Array:
        """Each point gets a copy of the weights, so that one reverse sweep gives each its own gradient."""
        if self.vectorises:
            copies = torch.tensor(self.weights).expand(x.shape[1], -1).requires_grad_()
            each = torch.vmap(lambda weights, point: self.skeleton.call(weights, point[None])[0])
            try:
                with self.running():
                    jet = autograd.nested(partial(each, copies), copies.new_tensor(x.T), slots)
                    return autograd.in_weights((jet * copies.new_tensor(c)).sum(), copies).T.copy()
            except ComponentError:  # it branches on values, say, or has an autograd.Function of its own
                self.vectorises = False
        return np.stack([self.gradient(x[:, [k]], slots, c[:, [k]]) for k in range(x.shape[1])], axis=1)


@dataclass(frozen=True)
class ModuleArchitecture(Architecture):
    source: Component
    trunk_features: int = 0  # if it is a trunk, how many outputs it is asked for
    _made: dict[tuple[int, ...], Skeleton] = field(default_factory=dict, init=False)

    def _skeleton(self, dim: int, outputs: int, seed: int = 0) -> Skeleton:
        if (key := (dim, self.trunk_features or outputs, seed)) not in self._made:
            self._made[key] = Skeleton(self.source, *key, as_trunk=bool(self.trunk_features))
        return self._made[key]

    def size(self, dim: int, outputs: int, counts: Sequence[int] | None = None) -> int:
        return sum(own.numel() for own in self._skeleton(dim, outputs).trained.values())

    def features(self, dim: int, outputs: int) -> int:
        return self._skeleton(dim, outputs).features

    def as_trunk(self, features: int, supervised: bool) -> Self:
        return replace(self, trunk_features=features)

    def initial(self, design: Design, dim: int, outputs: int, seed: int) -> Wrapped:
        skeleton = self._skeleton(dim, outputs, seed)
        model = Wrapped(skeleton, skeleton.first_weights(), 1 if self.trunk_features else outputs)
        if not _derivatives_hold(model):
            warnings.warn(
                f"{self.source} has derivatives that differ from its differences, so it will train "
                f"badly. Look "
                "for a detach(), a backward of its own, or F.layer_norm, which nn.LayerNorm can replace.",
                stacklevel=1,
            )
        return model

    def scattered(self, dim: int, outputs: int, seed: int) -> Wrapped:
        return self.initial(Design((), ()), dim, outputs, seed)


def _derivatives_hold(model: Wrapped) -> bool:
    """In x, and in the weights. A kink may spoil a point, so most of them must agree."""
    x, slots = trial_points(model.dim).numpy().T, ((0, ()), (0, (0,)), (0, (0, 0)))
    shift, start = NUDGE * np.eye(model.dim)[:, :1], model.vector()
    pairs = [
        (model.jet(x, slots)[1], (model.jet(x + shift, slots) - model.jet(x - shift, slots))[0] / (2 * NUDGE))
    ]
    direction, moved = np.random.default_rng(0).standard_normal(len(start)), copy.copy(model)
    bends = []
    for sign in (1, -1):
        moved.weights = start + sign * NUDGE * direction
        bends.append(moved.jet(x, slots)[2])
    slopes = [direction @ model.gradient(x[:, [k]], slots[2:], np.ones((1, 1))) for k in range(x.shape[1])]
    pairs.append((np.array(slopes), (bends[0] - bends[1]) / (2 * NUDGE)))
    return all(np.isclose(*pair, rtol=AGREEMENT, atol=NUDGE, equal_nan=True).mean() > 0.5 for pair in pairs)
