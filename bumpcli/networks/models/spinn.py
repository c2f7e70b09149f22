"""SPINN (Ramabathiran and Ramachandran): u = b + Σ wᵢ exp(-‖x - xᵢ‖² / 2hᵢ²)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.geometry.boxes import Box
from bumpcli.networks.models.base import Design
from bumpcli.networks.models.expansion import Expansion, GridArchitecture
from bumpcli.networks.models.layouts import extents, grid_points

SCATTER, JITTER = 0.7, 0.2  # the deviations of scattered nodes' centres, and of their log widths
PAIRED = 20.0  # the heights of a scattered pair
RIDGE_LENGTH = 1e5  # such a node falls by less than 1e-10 from the middle of the box to its end


class Spinn(Expansion):
    """A row is (shift of the centre, log width, weights); its frame is (1/cell, home, whether it moves).

    Nodes on the walls do not move. The bias b is the last node, which is infinitely wide.
    """

    unit = "gaussian"

    @classmethod
    def on_grid(
        cls, counts: Sequence[int], lo: Array, hi: Array, outputs: int, width: Array | None = None
    ) -> Spinn:
        """A grid of free nodes, and its shadow on each wall. `width` is per axis, in spacings."""
        dim = len(counts)
        free, spacing = grid_points(counts, lo, hi, inset=1)
        walls = []
        for axis in range(dim):
            shadow = free[free[:, axis] == free[0, axis]]
            walls += [np.where(np.arange(dim) == axis, end, shadow) for end in (lo, hi)]
        homes = np.vstack([free, *walls])
        authors = np.full(dim, (hi - lo)[0] / len(homes) ** (1 / dim))
        return cls.placed(homes, authors if width is None else width * spacing, len(free), outputs)

    @classmethod
    def ridges(cls, design: Design, outputs: int) -> Spinn:
        """As many nodes, side by side across a turned chart, and so long that they are constant along it."""
        free = math.prod(design.counts)
        count = free + 2 * sum(design.counts)
        extent = extents([count], design.overhang)
        across, spacing = grid_points([count], -extent, extent, inset=0)
        fixed = np.linspace(0, count - 1, count - free).round().astype(int)
        homes = np.pad(np.r_[np.delete(across, fixed, axis=0), across[fixed]], ((0, 0), (0, 1)))
        return cls.placed(homes, np.r_[design.widths[0] * spacing, RIDGE_LENGTH], free, outputs)

    @classmethod
    def placed(cls, homes: Array, widths: Array, free: int, outputs: int) -> Spinn:
        """Nodes at homes (nodes, dim), of which the first `free` may move."""
        nodes = np.column_stack([np.ones_like(homes) / widths, homes, np.arange(len(homes)) < free])
        frame, dim = np.pad(nodes, ((0, 1), (0, 0))), homes.shape[1]
        weights = np.zeros((len(frame), dim + 1 + outputs))
        return cls(weights, np.ascontiguousarray(frame), dim, outputs)

    @property
    def n_parameters(self) -> int:
        """Only those that have an effect: fixed nodes have no centre, and the bias has no width."""
        return len(self) * (1 + self.outputs) - 1 + self.dim * int(self.frame[:, -1].sum())

    @property
    def centres(self) -> Any:
        return self.frame[:, self.dim : -1] + self.frame[:, -1:] * self.weights[:, : self.dim]

    @property
    def densities(self) -> Any:
        """1/h on each axis."""
        return self.frame[:, : self.dim] * self.xp.exp(-self.weights[:, self.dim, None])

    def features(self, x: Any) -> Any:
        return self.xp.exp(-(((x[:, None] - self.centres) * self.densities) ** 2).sum(axis=2) / 2)

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """Each node's value (nodes, points), its logarithm's gradient (nodes, dim, points), and 1/h²."""
        squares, offsets = self.densities[..., None] ** 2, x - self.centres[..., None]
        slopes = -squares * offsets
        return np.exp(np.einsum("bkn,bkn->bn", slopes, offsets) / 2), slopes, squares

    def diagonal_jet(self, x: Array, derivatives: bool) -> Array:
        values, slopes, squares = self._parts(x)
        weighed = self.heights.T[..., None] * values
        factors = (slopes, slopes**2 - squares) if derivatives else ()
        return np.hstack(
            [
                weighed.sum(axis=1, keepdims=True),
                *(np.einsum("ubn,bkn->ukn", weighed, own) for own in factors),
            ]
        )

    def diagonal_jacobian(self, x: Array, factors: Array) -> Array:
        values, slopes, squares = self._parts(x)
        found, n = np.zeros((*self.weights.shape, x.shape[1])), self.dim
        for u, (c, b, d) in enumerate((own[0], own[1 : 1 + n], own[1 + n :]) for own in factors):
            drift, bend, shift = (b * slopes).sum(axis=1), (d * slopes**2).sum(axis=1), squares[..., 0] @ d
            row, height = c + drift + bend - shift, self.heights[:, [u]] * values
            found[:, :n] += (height * self.frame[:, -1:])[:, None] * (
                squares * (b + 2 * d * slopes) - row[:, None] * slopes
            )
            found[:, n] += height * (2 * (shift - drift - 2 * bend) - row * 2 * np.log(values + 1e-300))
            found[:, n + 1 + u] = values * row
        return found.reshape(self.weights.size, -1)

    def strides(self) -> Array:
        strides = np.ones(self.weights.shape)
        strides[:-1, : self.dim] = 1 / self.frame[:-1, : self.dim]
        return strides.ravel()

    def reach(self) -> Array:
        return np.eye(self.dim) / self.densities.clip(min=1 / RIDGE_LENGTH)[:, None]

    def moved(self, shifts: Array, factors: Array) -> Spinn:
        return Spinn.placed(self.centres + shifts, factors / self.densities, len(self), self.outputs)

    def joined(self, other: Self) -> Self:
        """With one bias, which stays the last."""
        nodes, others = self.only(self.removable()), other.only(other.removable())
        return Expansion.joined(Expansion.joined(nodes, others), self.only(np.array([-1])))

    def removable(self) -> Array:
        return np.arange(len(self) - 1)


@dataclass(frozen=True)
class SpinnArchitecture(GridArchitecture):
    def size(self, dim: int, outputs: int, counts: Sequence[int] | None = None) -> int:
        free = math.prod(counts := self.counts(dim, counts))
        return free and (free + 2 * sum(free // k for k in counts)) * (dim + 1 + outputs)

    def initial(self, design: Design, dim: int, outputs: int, seed: int) -> Spinn:
        if design.along:
            return Spinn.ridges(design, outputs)
        return Spinn.on_grid(design.counts, -np.ones(dim), np.ones(dim), outputs, np.array(design.widths))

    def scattered(self, dim: int, outputs: int, seed: int) -> Spinn:
        """Each is about as wide as two points of the box are apart."""
        count, rng = self.units(dim + 1 + outputs), stream(seed, "nodes")
        widths = math.sqrt(dim / 2) * np.exp(JITTER * rng.standard_normal((count, 1)))
        found = Spinn.placed(SCATTER * rng.standard_normal((count, dim)), widths, count, outputs)
        found.scattered = True
        found.pair(PAIRED)
        return found

    def literal(self, design: Design, box: Box, outputs: int, seed: int) -> Spinn:
        return Spinn.on_grid(design.counts, box.lo, box.hi, outputs)

    def placed(self, centres: Array, widths: Array, outputs: int, slopes: Array | float = 0.0) -> Spinn:
        return Spinn.placed(centres, widths, len(centres), outputs)
