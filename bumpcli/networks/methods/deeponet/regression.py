"""An operator from solutions alone, after POD-DeepONet (Lu et al. 2022).

The solutions' leading modes are found by an SVD. The trunk learns to span them, so that they have values
and derivatives everywhere; the branch learns how much of each mode an input calls for.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.methods.deeponet.network import DeepONet
from bumpcli.networks.models.base import Model
from bumpcli.networks.optimizers import projection
from bumpcli.networks.optimizers.objectives import OfWeights
from bumpcli.networks.optimizers.projection import Functional, Projected

MOST_MODES = 128
RIDGE = 1e-5  # on the heights, beside features of unit size: keeps them from cancelling between the points
DECAY = 1e-2  # on the branch's weights, beside the summed loss: a weak prior, which fades with more solutions
REFINE = 1.4  # the factor on the units along one axis
VALUE = ((0, ()),)


@dataclass(frozen=True)
class Modes:
    """solutions ≈ amounts @ shapes. The shapes are orthogonal. The amounts have a mean square of 1, as
    Glorot's start assumes of a network's outputs."""

    amounts: Array  # (functions, modes)
    shapes: Array  # (modes, unknowns, points)

    @staticmethod
    def of(solutions: Array, tolerance: float, count: int | None = None) -> Modes:
        """So many, or as many as leave out no more than the tolerance."""
        flat = solutions.reshape(len(solutions), -1) / np.sqrt(solutions.size)
        left, values, right = np.linalg.svd(flat, full_matrices=False)
        count = count or int(np.clip(np.sum(np.cumsum(values[::-1] ** 2) > tolerance**2), 1, MOST_MODES))
        shapes = right[:count].reshape(count, *solutions.shape[1:]) * np.sqrt(flat.shape[1] / count)
        return Modes(left[:, :count] * values[:count] * np.sqrt(len(flat) * count), shapes)

    @cached_property
    def weighted(self) -> Array:
        """Rows whose summed mean squares are the solutions' mean square."""
        sizes = np.sqrt(np.mean(self.amounts**2, axis=0) / self.shapes.shape[1])
        return (sizes[:, None, None] * self.shapes).reshape(-1, self.shapes.shape[-1])


def heights_for(features: Array, rows: Array) -> Array:
    """(rows, features): those that fit each row best."""
    return projection.heights_for(features, rows, RIDGE * np.sqrt(features.shape[1]))


def values_of(trunk: Model, inputs: Array) -> Array:
    return trunk.basis(inputs, VALUE, np.ones((1, inputs.shape[1])))[: trunk.feature_count]


def unspanned(trunk: Model, inputs: Array, rows: Array) -> float:
    """The share of the rows that no heights can reach."""
    features = values_of(trunk, inputs)
    return float(np.linalg.norm(heights_for(features, rows) @ features - rows) / (np.linalg.norm(rows) or 1))


def enough_units(
    error: Callable[[Sequence[int]], float], counts: Sequence[int], goal: float, most: int
) -> list[int]:
    """Refine the axis that gains most, until the error is within the goal."""
    counts, reached = list(counts), error(counts)
    while reached > goal:
        finer = [
            [int(np.ceil(n * REFINE ** (j == k))) for j, n in enumerate(counts)] for k in range(len(counts))
        ]
        if not (tried := [(error(grid), grid) for grid in finer if np.prod(grid) <= most]):
            break
        reached, counts = min(tried)
    return counts


def spanning(trunk: Model, inputs: Array, modes: Modes) -> Projected:
    """The least mean square by which any heights miss the modes."""
    share = inputs.shape[1] ** -0.5
    values = Functional(inputs, VALUE, np.full((1, inputs.shape[1]), share), slice(None))
    return Projected(trunk, [values], share * modes.weighted, RIDGE)


class Regression(OfWeights):
    """The mean square by which the branch misses the amounts."""

    def __init__(self, net: DeepONet, readings: Array, modes: Modes) -> None:
        super().__init__(net.branch)
        self.net, self.inputs, self.amounts = net, net.inputs(readings).copy(), modes.amounts.T

    def misses(self) -> Array:
        return self.net.branch.jet(self.inputs, self.net.slots) - self.amounts

    def gradient(self) -> tuple[float, Array]:
        branch, misses, count = self.net.branch, self.misses(), self.amounts.size
        loss = np.sum(misses**2) + DECAY * branch.weights @ branch.weights
        gradient = branch.gradient(self.inputs, self.net.slots, misses) + DECAY * branch.weights
        return float(loss) / count, 2 * gradient / count
