"""A tanh multilayer perceptron, with derivatives carried forward through the layers in closed form."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.kernels.threads import blas_for
from bumpcli.models.base import Design, Model, Slots
from bumpcli.settings import ModelSettings

LAYERS = [20, 20, 20]
BLOCK_NUMBERS = 64_000  # points times neurons: a block's jets stay in the second-level cache
KEPT_NUMBERS = 40_000_000  # of forward passes, held for the gradient that follows
KEPT_CALLS = 16  # more than an objective has terms
_KEPT: WeakKeyDictionary[Mlp, dict[Any, tuple[Array, Array, list[Pass]]]] = WeakKeyDictionary()


def count_weights(widths: Sequence[int]) -> int:
    return sum((a + 1) * b for a, b in pairwise(widths))


class Mlp(Model):
    """`weights` holds one matrix (inputs + 1, outputs) per layer; its last row is the bias."""

    adam_rate, adam_momentum = 0.006, 0.9

    def __init__(self, widths: Sequence[int], weights: Array) -> None:
        self.widths, self.dim, self.outputs = list(widths), widths[0], widths[-1]
        self.weights = weights

    @classmethod
    def size(cls, settings: ModelSettings, dim: int, outputs: int) -> int:
        return count_weights([dim, *(settings.layers or LAYERS), outputs])

    @classmethod
    def initial(cls, settings: ModelSettings, design: Design, dim: int, outputs: int, seed: int) -> Mlp:
        return cls.glorot([dim, *(settings.layers or LAYERS), outputs], stream(seed, "weights"))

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

    def with_heights(self, heights: Array) -> Self:
        hidden = self.vector()[: count_weights(self.widths[:-1])]
        weights = np.concatenate([hidden, heights.ravel()], dtype=hidden.dtype)
        return type(self)([*self.widths[:-1], heights.shape[1]], weights).to(
            self.device, 8 * weights.itemsize
        )

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        with blas_for(6 * self.weights.size * x.shape[1] * len({axes for _, axes in slots})):
            return self._in_blocks(mode, x, slots, c)

    def _in_blocks(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        """In blocks of points, which stay in the cache. A gradient reuses the passes of its jet."""
        weights = self.weights
        size = max(64, BLOCK_NUMBERS // max(self.widths))
        blocks = [slice(start, start + size) for start in range(0, x.shape[1], size)]
        passes: Iterable[Pass] = (Pass(self.matrices(weights), x[:, block], slots) for block in blocks)
        kept = _KEPT.setdefault(self, {})
        if c is None:
            if x.shape[1] * sum(self.widths) * len(slots) < KEPT_NUMBERS:
                if len(kept) > KEPT_CALLS:
                    kept.clear()
                passes = list(passes)
                kept[id(x), slots] = x.copy(), weights.copy(), passes
            return np.hstack([one.jet() for one in passes])
        last = kept.pop((id(x), slots), None)
        if last and np.array_equal(last[0], x) and np.array_equal(last[1], weights):
            passes = last[2]
        parts = [one.back(mode, c[:, block]) for one, block in zip(passes, blocks, strict=True)]
        return np.sum(parts, axis=0) if mode == "gradient" else np.hstack(parts)


class Pass:
    """One forward pass. A layer's jet has shape (derivatives, neurons, points), the value first."""

    def __init__(self, matrices: list[Array], x: Array, slots: Slots) -> None:
        from bumpcli.kernels.fused import tanh_layer  # Numba loads only when a kernel runs

        lower = {part for _, a in slots for k in range(len(a) + 1) for part in combinations(a, k)}
        self.derivatives: tuple[tuple[int, ...], ...] = tuple(sorted(lower))
        self.places = [(self.derivatives.index(axes), u) for u, axes in slots]
        self.matrices = matrices
        jet = np.zeros((len(lower), *x.shape), matrices[0].dtype)
        jet[0] = x
        for k, axes in enumerate(self.derivatives):
            if len(axes) == 1:
                jet[k, axes[0]] = 1
        self.inputs, self.sums = [jet], [_affine(jet, matrices[0])]
        for matrix in matrices[1:]:
            self.inputs.append(tanh_layer(self.derivatives, self.sums[-1]))
            self.sums.append(_affine(self.inputs[-1], matrix))

    def jet(self) -> Array:
        return np.stack([self.sums[-1][place] for place in self.places])

    def back(self, mode: str, c: Array) -> Array:
        from bumpcli.kernels.fused import tanh_layer

        adjoint, parts = np.zeros_like(self.sums[-1]), []
        for place, row in zip(self.places, c, strict=True):
            adjoint[place] = row
        for layer in reversed(range(len(self.matrices))):
            inputs = self.inputs[layer]
            if mode == "gradient":
                parts += [adjoint[0].sum(axis=1), (inputs @ adjoint.mT).sum(axis=0).ravel()]
            else:
                parts += [adjoint[0], np.einsum("kin,kon->ion", inputs, adjoint).reshape(-1, c.shape[1])]
            if mode == "basis" or layer == 0:
                break
            adjoint = tanh_layer(self.derivatives, self.sums[layer - 1], self.matrices[layer][:-1] @ adjoint)
        return np.concatenate(parts[::-1])


def _affine(jet: Array, matrix: Array) -> Array:
    result = matrix[:-1].T @ jet
    result[0] += matrix[-1, :, None]
    return result
