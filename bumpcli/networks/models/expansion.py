"""A sum of local units, one row of weights each: what BumpNet and SPINN share."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.networks.models.base import Model, PullBack
from bumpcli.plans.parts import Architecture
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.rules import COUNTS, setting, whole

SCATTERED_WEIGHTS = 1_200  # a Gauss–Newton step then takes about a quarter of a second
FEWEST_SCATTERED = 8


class Expansion(Model):
    """A row of `weights` is a unit's shape, then its heights. A row of `frame` is what stays fixed."""

    unit: str  # its kernel's name
    by_peak = False  # whether each height is its unit's greatest value

    def __init__(self, weights: Any, frame: Any, dim: int, outputs: int, scattered: bool = False) -> None:
        self.weights, self.frame, self.dim, self.outputs = weights, frame, dim, outputs
        self.scattered = scattered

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

    @property
    def centres(self) -> Any:
        raise NotImplementedError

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

    def groups(self) -> list[Array]:
        places = np.arange(self.weights.size).reshape(len(self), -1)
        return [places[:, self.strides().reshape(places.shape).any(axis=0)]]

    def with_heights(self, heights: Array) -> Self:
        return self._changed(np.hstack([self.weights[:, : -self.outputs], heights]), self.frame)

    def of_features(self, x: Array, slots: Slots, c: Array) -> tuple[Array, PullBack]:
        """A unit's rows of the Jacobian involve no other unit."""
        count = self.feature_count
        rows = self.with_heights(np.ones((len(self), 1))).jacobian(x, slots, c)
        rows = rows.reshape(len(self), -1, x.shape[1])[:count]

        def pull_back(a: Array) -> Array:
            gradient = np.zeros(self.weights.shape)
            gradient[:count, :-1] = np.einsum("uwn,un->uw", rows[:, :-1], a)
            return gradient.ravel()

        return rows[:, -1], pull_back

    def feature_jets(self, x: Array, slots: Slots) -> tuple[Array, PullBack]:
        jets, pulls = zip(*(self.of_features(x, (s,), np.ones((1, x.shape[1]))) for s in slots), strict=True)
        return np.array(jets), lambda a: np.sum(
            [pull(own) for pull, own in zip(pulls, a, strict=True)], axis=0
        )

    def pair(self, height: float) -> None:
        """Make the units into equal pairs, with heights that cancel. The sum stays zero, but is now nearly
        linear in the shapes too, so Gauss–Newton can take long steps in them (Chizat et al., 2019)."""
        first, second = self.removable()[: len(self.removable()) // 2 * 2].reshape(2, -1)
        self.weights[second], self.frame[second] = self.weights[first], self.frame[first]
        self.heights[first], self.heights[second] = height, -height

    def only(self, units: Array) -> Self:
        return self._changed(self.weights[units], self.frame[units])

    def joined(self, other: Self) -> Self:
        return self._changed(np.vstack([self.weights, other.weights]), np.vstack([self.frame, other.frame]))

    def reach(self) -> Array:
        """Vectors from each centre to where the unit has fallen by 40%, shape (units, side, dim)."""
        raise NotImplementedError

    def moved(self, shifts: Array, factors: Array) -> Expansion:
        """Each unit shifted, stretched along the axes, and of height 0. Both have the shape (units, dim)."""
        raise NotImplementedError

    def removable(self) -> Array:
        """The units that pruning may take."""
        return np.arange(len(self))


@dataclass(frozen=True)
class GridArchitecture(Architecture):
    has_units = True
    adam_rate, adam_momentum = 0.01, 0.99

    grid: list[int] | None = setting(COUNTS)
    count: int | None = setting(whole(1, limits.PARAMETERS))

    def units(self, each: int) -> int:
        """How many start scattered, if each has so many weights."""
        return self.count or max(FEWEST_SCATTERED, SCATTERED_WEIGHTS // each)

    def counts(self, dim: int, counts: Sequence[int] | None = None) -> Sequence[int]:
        """Those given, or else its own; [0] if they are left open."""
        if self.grid is not None and len(self.grid) != dim:
            raise InputError(f"model.grid needs {dim} count(s) for this problem and method, not {self.grid}.")
        return counts or self.grid or [0]

    def features(self, dim: int, outputs: int) -> int:
        return math.prod(self.counts(dim))

    def placed(self, centres: Array, widths: Array, outputs: int, slopes: Array | float = 0.0) -> Expansion:
        """Bells at centres (units, dim), whose widths are standard deviations. Not all can take slopes."""
        raise NotImplementedError
