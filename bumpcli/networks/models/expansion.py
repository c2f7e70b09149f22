"""A sum of local units, one row of weights each: what BumpNet and SPINN share."""

from __future__ import annotations

import copy
import math
from typing import Any, ClassVar, Self

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.networks.models.base import Model
from bumpcli.problems.expressions.symbols import Slots


class Expansion(Model):
    """A row of `weights` is a unit's shape, then its heights. A row of `frame` is what stays fixed."""

    unit: ClassVar[str]
    adam_rate, adam_momentum = 0.01, 0.99

    def __init__(self, weights: Any, frame: Any, dim: int, outputs: int) -> None:
        self.weights, self.frame, self.dim, self.outputs = weights, frame, dim, outputs

    def _changed(self, weights: Array, frame: Array) -> Self:
        other = copy.copy(self)
        other.weights, other.frame = (np.array(a, self.weights.dtype, order="C") for a in (weights, frame))
        other.outputs += weights.shape[1] - self.weights.shape[1]
        return other

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def heights(self) -> Any:
        """Shape (units, outputs)."""
        return self.weights[:, -self.outputs :]

    def features(self, x: Any) -> Any:
        """Each unit's value without its height, shape (count, units)."""
        raise NotImplementedError

    def forward(self, x: Any) -> Any:
        return self.features(x) @ self.heights

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        from bumpcli.networks.kernels.fused import expand  # Numba loads only when a kernel runs

        return expand(mode, self.unit, self.weights, self.frame, x, slots, c)

    def height_places(self) -> Array:
        return np.arange(self.weights.size).reshape(len(self), -1)[:, -self.outputs :]

    def with_heights(self, heights: Array) -> Self:
        return self._changed(np.hstack([self.weights[:, : -self.outputs], heights]), self.frame)

    def only(self, units: Array) -> Self:
        return self._changed(self.weights[units], self.frame[units])

    def joined(self, other: Self) -> Self:
        return self._changed(np.vstack([self.weights, other.weights]), np.vstack([self.frame, other.frame]))

    def removable(self) -> Array:
        """The units that pruning may take."""
        return np.arange(len(self))


def grid_units(grid: list[int] | None, dim: int) -> int:
    """0 if the grid is left open."""
    if grid is not None and len(grid) != dim:
        raise InputError(f"model.grid needs {dim} count(s) for this problem and method, not {grid}.")
    return math.prod(grid or [0])
