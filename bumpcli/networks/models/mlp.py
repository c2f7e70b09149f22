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
from bumpcli.networks.models.expansion import SCATTERED_WEIGHTS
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
PAIRED = 10.0  # the heights of a pair of neurons, in many coordinates
SPREAD = 0.02  # of the first layer, per radian that the data turn through and root of its width
EVOLVING_SPREAD = 0.3  # per radian. With less, a wave takes heights in the thousands, whose errors grow.
BLOCK_NUMBERS = 64_000  # points times neurons: a block's jets stay in the second-level cache


def count_weights(widths: Sequence[int]) -> int:
    return sum((a + 1) * b for a, b in pairwise(widths))


class Mlp(Model):
    """`weights` holds one matrix (inputs + 1, outputs) per layer; its last row is the bias."""

    def __init__(self, widths: Sequence[int], weights: Array, scattered: bool = False) -> None:
        self.widths, self.dim, self.outputs = list(widths), widths[0], widths[-1]
        self.weights, self.scattered = weights, scattered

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

    def diagonal_jet(self, x: Array, derivatives: bool) -> Array:
        (*hidden, last), slopes, bends = self.matrices(self.weights), np.eye(self.dim)[:, :, None], 0.0
        for matrix in hidden:
            x = np.tanh(matrix[:-1].T @ x + matrix[-1, :, None])
            if derivatives:
                sums = np.tensordot(matrix[:-1].T, slopes, 1)
                bent = np.tensordot(matrix[:-1].T, bends, 1) if np.ndim(bends) else 0
                slopes = (1 - x**2)[:, None] * sums
                bends = (1 - x**2)[:, None] * bent - 2 * x[:, None] * slopes * sums
        values = (last[:-1].T @ x + last[-1, :, None])[:, None]
        return np.hstack(
            [values, *(np.tensordot(last[:-1].T, own, 1) for own in (slopes, bends) if derivatives)]
        )

    def diagonal_jacobian(self, x: Array, factors: Array) -> Array:
        """The gradient goes forward through the layers whole, and b·∇ + Σ dₖ∂ₖₖ as one channel."""
        matrices, n, found = self.matrices(self.weights), self.dim, np.zeros((self.weights.size, x.shape[1]))
        for u, (c, b, d) in enumerate((own[0], own[1 : 1 + n], own[1 + n :]) for own in factors):
            inputs, saved = [(x, np.eye(n)[:, :, None], b)], []
            for matrix in matrices[:-1]:
                value, slopes, summed = (np.tensordot(matrix[:-1].T, own, 1) for own in inputs[-1])
                value, square = np.tanh(value + matrix[-1, :, None]), (d * slopes**2).sum(axis=1)
                saved.append((value, one := 1 - value**2, slopes, summed, square))
                inputs.append((value, one[:, None] * slopes, one * (summed - 2 * value * square)))
            chosen = np.eye(self.outputs)[:, [u]]
            back = chosen * c, np.zeros((self.outputs, n, x.shape[1])), chosen + 0 * c
            for layer, own in reversed(list(enumerate(self.matrices(found)))):
                value, slopes, summed = inputs[layer]
                own[:-1] += value[:, None] * back[0] + summed[:, None] * back[2]
                own[:-1] += (
                    (slopes.transpose(2, 0, 1) @ back[1].T).transpose(1, 2, 0)
                    if layer
                    else back[1].swapaxes(0, 1)
                )
                own[-1] += back[0]
                if layer:
                    by_value, by_slopes, by_sum = (
                        np.tensordot(matrices[layer][:-1], part, 1) for part in back
                    )
                    value, one, slopes, summed, square = saved[layer - 1]
                    bending = (by_slopes * slopes).sum(axis=1) + by_sum * summed
                    back = (
                        one * (by_value - 2 * value * bending - 2 * (3 * one - 2) * square * by_sum),
                        one[:, None] * (by_slopes - 4 * (value * by_sum)[:, None] * d * slopes),
                        one * by_sum,
                    )
        return found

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

    def scattered(self, dim: int, outputs: int, seed: int) -> Mlp:
        widths = [dim, *(self.layers or [max(LAYERS[0], SCATTERED_WEIGHTS // (dim + 1 + outputs))]), outputs]
        model = Mlp.glorot(widths, stream(seed, "weights")).spread(
            np.full(dim, dim**-0.5), stream(seed, "spread")
        )
        # Its last neurons start in pairs that cancel, as bumps do
        *_, hidden, last = model.matrices(model.weights)
        half, model.scattered, last[:] = hidden.shape[1] // 2, True, 0
        hidden[:, half : 2 * half], last[:half], last[half : 2 * half] = hidden[:, :half], PAIRED, -PAIRED
        return model

    def literal(self, design: Design, box: Box, outputs: int, seed: int) -> Mlp:
        return Mlp.glorot(self._widths(len(box.lo), outputs), stream(seed, "weights"))
