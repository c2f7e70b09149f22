"""A user's PyTorch module without its weights: it can be called with any weights, on any device."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.arrays import Array
from bumpcli.components import Component
from bumpcli.errors import InputError
from bumpcli.networks.models.adoption import ROUNDING, calling, copied, made, trial_points

DRIFT = 1e-5  # of a module's values between machines, if it holds constants in single precision


@dataclass(eq=False)
class Skeleton:
    """The vector of weights holds each parameter in turn. If the module ends in a linear layer, that layer
    comes last, as one matrix (features and the bias, outputs): these are the heights."""

    source: Component
    inputs: int
    outputs: int  # that the module was asked for
    seed: int
    as_trunk: bool
    shapes: dict[str, list[int]] | None = None  # of its parameters, as they were saved
    fixed: dict[str, Array] | None = None  # its buffers and frozen parameters, as they were saved
    fingerprint: Array | None = None  # its values under some arbitrary weights, as they were saved

    def __post_init__(self) -> None:
        self.template = made(self.source, self.inputs, self.outputs, self.seed, self.as_trunk)
        tensors = dict(self.template.named_parameters()) | dict(self.template.named_buffers())
        shapes = {name: list(own.shape) for name, own in tensors.items()}
        if self.shapes is not None and self.shapes != shapes:
            name = next(n for n in {**shapes, **self.shapes} if shapes.get(n) != self.shapes.get(n))
            raise InputError(
                f"{self.source} does not fit the saved weights: its {name} has the shape {shapes.get(name)}, "
                f"and the run's has {self.shapes.get(name)}."
            )
        self.trained = {name: own for name, own in tensors.items() if own.requires_grad}
        for name, saved in (self.fixed or {}).items():
            tensors[name].data = torch.tensor(saved).reshape(shapes[name])
        self.shapes = shapes
        self.fixed = {
            name: own.numpy().ravel().copy() for name, own in tensors.items() if not own.requires_grad
        }
        self._copies: dict[tuple[Any, Any], nn.Module] = {}
        self._check_fingerprint()

    def _check_fingerprint(self) -> None:
        """Another function with the same shapes would turn the saved weights into a wrong answer."""
        weights = torch.tensor(np.random.default_rng(0).uniform(0.05, 0.3, len(self.first_weights())))
        weights[::2] *= -1
        with self.source.blamed():
            found = self.call(weights, trial_points(self.inputs)).detach().numpy()
        if self.fingerprint is not None and not np.allclose(found, self.fingerprint, DRIFT, ROUNDING, True):
            raise InputError(f"{self.source} is not the function that the run's weights were trained in.")
        self.fingerprint = found

    @cached_property
    def last(self) -> tuple[str, nn.Linear] | None:
        """The prefix of that linear layer's names, and the layer.
        Its output must be the module's, untouched."""
        calls: list[tuple[nn.Linear, Tensor, Tensor]] = []

        def note(layer: nn.Linear, _: Any, output: Tensor) -> None:
            calls.append((layer, output, output.clone()))

        layers = {own: name for name, own in self.template.named_modules() if type(own) is nn.Linear}
        hooks = [layer.register_forward_hook(note) for layer in layers]
        with calling(torch.float64):
            values = self.template(trial_points(self.inputs))
        for hook in hooks:
            hook.remove()
        if not calls:
            return None
        layer, output, before = calls[-1]
        prefix, once = f"{layers[layer]}.".lstrip("."), [call[0] for call in calls].count(layer) == 1
        everywhere = [id(own) for _, own in self.template.named_parameters(remove_duplicate=False)]
        own = {prefix + name: tensor for name, tensor in layer.named_parameters()}
        alone = all(
            name in self.trained and everywhere.count(id(tensor)) == 1 for name, tensor in own.items()
        )
        plain = output is values and torch.equal(before, values) and f"{prefix}weight" in own
        return (prefix, layer) if plain and once and alone else None

    @cached_property
    def hidden(self) -> dict[str, Tensor]:
        """The trained parameters, but for the heights."""
        heights = [id(own) for own in self.last[1].parameters()] if self.last else []
        return {name: own for name, own in self.trained.items() if id(own) not in heights}

    @cached_property
    def hidden_size(self) -> int:
        return sum(own.numel() for own in self.hidden.values())

    @property
    def biased(self) -> bool:
        return self.last is not None and self.last[1].bias is not None

    @property
    def features(self) -> int:
        return self.last[1].in_features + self.biased if self.last else 0

    def first_weights(self) -> Array:
        parts = [own.detach().ravel() for own in self.hidden.values()]
        if self.last:
            parts += [own.detach().t().ravel() for own in self.last[1].parameters()]
        return torch.cat(parts).numpy()

    def named(self, weights: Any) -> dict[str, Any]:
        """Views of a vector, which is a tensor or an array, in the parameters' shapes."""
        sizes = [*(math.prod(own.shape) for own in self.hidden.values()), len(weights) - self.hidden_size]
        parts = (
            weights.split(sizes) if isinstance(weights, Tensor) else np.split(weights, np.cumsum(sizes[:-1]))
        )
        found = {
            name: part.reshape(own.shape)
            for (name, own), part in zip(self.hidden.items(), parts, strict=False)
        }
        if self.last:
            prefix, layer = self.last
            heights = parts[-1].reshape(self.features, -1)
            found[f"{prefix}weight"] = heights[: layer.in_features].T
            found |= {f"{prefix}bias": heights[-1]} if self.biased else {}
        return found

    def call(self, weights: Tensor, x: Tensor) -> Tensor:
        if (key := (weights.dtype, weights.device)) not in self._copies:
            self._copies[key] = copied(self.template).to(weights.device, weights.dtype)
        with calling(weights.dtype):
            return torch.func.functional_call(self._copies[key], self.named(weights), x.clone())

    def holding(self, parameters: list[nn.Parameter]) -> nn.Module:
        """A copy whose trained parameters are these very ones, in the order of `named`."""
        theirs = [*self.hidden.values(), *(self.last[1].parameters() if self.last else ())]
        memo: dict[int, Any] = {id(old): new for old, new in zip(theirs, parameters, strict=True)}
        device, dtype = parameters[0].device, parameters[0].dtype
        for own in (*self.template.parameters(), *self.template.buffers()):
            if id(own) not in memo:
                moved = own.to(device, dtype if own.is_floating_point() else own.dtype, copy=True)
                memo[id(own)] = nn.Parameter(moved, False) if isinstance(own, nn.Parameter) else moved
        return copied(self.template, memo)
