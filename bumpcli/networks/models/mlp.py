"""A tanh multilayer perceptron, with derivatives carried forward through the layers in closed form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.geometry.boxes import Box
from bumpcli.networks.kernels.channels import Channels
from bumpcli.networks.models.base import Design, Model
from bumpcli.plans.parts import Architecture
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.rules import COUNTS, setting
from bumpcli.system.threads import blas_for

LAYERS = [20, 20, 20]
TRUNK_LAYERS = [
    64,
    64,
    64,
]  # to span solutions: a trunk has only as many features as its last layer has neurons
SPREAD = 0.02  # of the first layer, per radian that the data turn through and root of its width
EVOLVING_SPREAD = 0.3  # per radian. With less, a wave takes heights in the thousands, whose errors grow.
BLOCK_NUMBERS = 64_000  # points times neurons: a block's jets stay in the second-level cache


def count_weights(widths: Sequence[int]) -> int:
    return sum((a + 1) * b for a, b in pairwise(widths))


class Mlp(Model):
    """`weights` holds one matrix (inputs + 1, outputs) per layer; its last row is the bias."""

    def __init__(self, widths: Sequence[int], weights: Array) -> None:
        self.widths, self.dim, self.outputs = list(widths), widths[0], widths[-1]
        self.weights = weights

    @classmethod
    def glorot(cls, widths: Sequence[int], rng: np.random.Generator) -> Mlp:
        model = cls(widths, np.zeros(count_weights(widths)))
        for matrix in model.matrices(model.weights):
            matrix[:-1] = rng.normal(0, np.sqrt(2 / (sum(matrix.shape) - 1)), matrix[:-1].shape)
        return model

    def spread(self, waves: Array, rng: np.random.Generator) -> Self:
        """Make the first layer vary about as fast as the data do, each neuron around its own point."""
        first = self.matrices(self.weights)[0]
        first[:-1] = rng.standard_normal(first[:-1].shape) * waves[:, None]
        first[-1] = (rng.uniform(-1, 1, first[:-1].shape) * first[:-1]).sum(axis=0)
        return self

    def matrices(self, flat: Any) -> list[Any]:
        """Views of an array or tensor whose first axis runs over the weights."""
        ends = [count_weights(self.widths[: k + 1]) for k in range(len(self.widths))]
        shapes = zip(pairwise(ends), pairwise(self.widths), strict=True)
        return [flat[i:j].reshape(a + 1, b, *flat.shape[1:]) for (i, j), (a, b) in shapes]

    def forward(self, x: Any) -> Any:
        *hidden, last = self.matrices(self.weights)
        for matrix in hidden:
            x = self.xp.tanh(x @ matrix[:-1] + matrix[-1])
        return x @ last[:-1] + last[-1]

    def height_places(self) -> Array:
        return self.matrices(np.arange(self.weights.size))[-1]

    def groups(self) -> list[Array]:
        return [part for m in self.matrices(np.arange(self.weights.size)) for part in (m[:-1].T, m[-1])]

    def with_heights(self, heights: Array) -> Self:
        hidden = self.vector()[: count_weights(self.widths[:-1])]
        weights = np.concatenate([hidden, heights.ravel()], dtype=hidden.dtype)
        return type(self)([*self.widths[:-1], heights.shape[1]], weights).to(
            self.device, 8 * weights.itemsize
        )

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        from bumpcli.networks.kernels.fused import sweep  # Numba loads only when a kernel runs

        if c is None:
            return sweep(self.widths, self.weights, x, Channels.of(slots))[0]
        if mode == "gradient":
            return sweep(
                self.widths, self.weights, x, Channels.of(slots, c), np.outer([1, 0], np.ones(x.shape[1]))
            )[1]
        size = max(64, BLOCK_NUMBERS // max(self.widths))
        blocks = (slice(start, start + size) for start in range(0, x.shape[1], size))
        with blas_for(6 * self.weights.size * x.shape[1] * len({axes for _, axes in slots})):
            return np.hstack([self._jacobian(x[:, b], slots, c[:, b], mode == "basis") for b in blocks])

    def squares(self, x: Array, slots: Slots, c: Array, base: Array, weights: Array) -> tuple[Array, Array]:
        """In one pass, where the jet and then the gradient would go forward twice."""
        from bumpcli.networks.kernels.fused import sweep

        if not self.has_kernels:
            return super().squares(x, slots, c, base, weights)
        channels, slope = Channels.of(slots, c), 2 * weights**2
        read, gradient = sweep(self.widths, self.weights, x, channels, np.array([slope * base, slope]))
        return base + np.einsum("sn,sn->n", channels.c, read), gradient

    def _jacobian(self, x: Array, slots: Slots, c: Array, heights_only: bool) -> Array:
        """A layer's jet has shape (channels, neurons, points)."""
        from bumpcli.networks.kernels.fused import tanh_layer

        channels, matrices = Channels.of(slots), self.matrices(self.weights)
        inputs = [channels.inputs(x, self.weights.dtype).mT.copy()]
        sums = [_affine(inputs[0], matrices[0])]
        for matrix in matrices[1:]:
            inputs.append(tanh_layer(channels.slots, sums[-1]))
            sums.append(_affine(inputs[-1], matrix))
        adjoint, parts = np.zeros_like(sums[-1]), []
        adjoint[*channels.reads.T] = c
        for layer in reversed(range(len(matrices))):
            parts += [adjoint[0], np.einsum("kin,kon->ion", inputs[layer], adjoint).reshape(-1, c.shape[1])]
            if heights_only or layer == 0:
                break
            adjoint = tanh_layer(channels.slots, sums[layer - 1], matrices[layer][:-1] @ adjoint)
        return np.concatenate(parts[::-1])


def _affine(jet: Array, matrix: Array) -> Array:
    result = matrix[:-1].T @ jet
    result[0] += matrix[-1, :, None]
    return result


@dataclass(frozen=True)
class MlpArchitecture(Architecture):
    adam_rate = 0.006

    layers: list[int] | None = setting(COUNTS)

    def _widths(self, dim: int, outputs: int) -> list[int]:
        return [dim, *(self.layers or LAYERS), outputs]

    def size(self, dim: int, outputs: int, counts: Sequence[int] | None = None) -> int:
        return count_weights(self._widths(dim, outputs))

    def features(self, dim: int, outputs: int) -> int:
        return self._widths(dim, outputs)[-2]

    def as_trunk(self, features: int, supervised: bool) -> Self:
        return replace(self, layers=self.layers or TRUNK_LAYERS) if supervised else self

    def initial(self, design: Design, dim: int, outputs: int, seed: int) -> Mlp:
        model = Mlp.glorot(self._widths(dim, outputs), stream(seed, "weights"))
        per_radian = EVOLVING_SPREAD if design.evolves else SPREAD * np.sqrt(model.widths[1])
        return model.spread(per_radian * np.array(design.radians or np.ones(dim)), stream(seed, "spread"))

    def literal(self, design: Design, box: Box, outputs: int, seed: int) -> Mlp:
        return Mlp.glorot(self._widths(len(box.lo), outputs), stream(seed, "weights"))
