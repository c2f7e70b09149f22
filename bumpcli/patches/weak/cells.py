"""A patch's functions, made orthonormal on its part of the region, at the points of its volume and walls.

Weights are per unit of the volume of the patch's box. All of it depends on the patch's extent in space alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import Cutter, Piece
from bumpcli.numerics.dense import orthonormalised
from bumpcli.numerics.polynomials import gauss, polynomials
from bumpcli.patches.basis import Basis
from bumpcli.patches.solution import orders_of
from bumpcli.patches.stencils import digest
from bumpcli.patches.weak.laws import Law
from bumpcli.problems.divergence import Balance
from bumpcli.system import budget

RIDGE = 1e-9  # a function that is smaller than this on a patch's part, beside its size in the box, is damped
CACHED_NUMBERS = 30_000  # of a table: a few blocks of this size stay in the second-level cache
COPIES = 4  # of a table are held at once, while it is made orthonormal
WITHIN = 1e-13  # of the coordinates: well clear of rounding, and below any error bar, since data move too
CONDITION = 300  # the functions are orthonormal to about its square times rounding


def node_count(basis: Basis) -> int:
    return basis.degree + 2


def functions(basis: Basis, local: Array, axes: tuple[int, ...] = ()) -> Array:
    """A derivative of each function, in local coordinates. Shape (points, functions)."""
    budget.on_time()
    budget.require_room(8 * COPIES * len(basis) * local.shape[1])
    found, step = np.empty((len(basis), local.shape[1])), CACHED_NUMBERS // len(basis)
    series = [basis.series_of(k).T for k in orders_of(axes, len(local))]
    values = polynomials(local.ravel(), len(basis.series)).reshape(*local.shape, -1)
    for start in range(0, local.shape[1], step):
        first, *others = (
            (own @ v[start : start + step].T)[k]
            for own, v, k in zip(series, values, basis.modes, strict=True)
        )
        for table in others:
            first *= table
        found[:, start : start + step] = first
    return found.T


@dataclass(eq=False)
class Points:
    local: Array  # (dim, count)
    weight: Array
    basis: Basis
    change: Array | None = None  # from a cut patch's orthonormal coefficients to the basis's

    @staticmethod
    def of(
        basis: Basis,
        box: Box,
        space: list[int],
        x: Array,
        weight: Array,
        held: dict[int, float] | None = None,
    ) -> Points:
        """From points in space: each at every Gauss node of the other axes, but for those that are held."""
        local = 2 * box.unit(x) - 1
        weight = weight / box.size[space].prod()
        nodes, weights = gauss(node_count(basis))
        for axis in (axis for axis in range(basis.dim) if axis not in space):
            if axis not in (held or {}):
                local, weight = np.repeat(local, len(nodes), axis=1), np.outer(weight, weights).ravel()
            local[axis] = (held or {}).get(axis, np.resize(nodes, len(weight)))
        return Points(local, weight, basis)

    @cached_property
    def table(self) -> Array:
        raw = functions(self.basis, self.local)
        return raw if self.change is None else raw @ self.change

    def release(self) -> None:
        vars(self).pop("table", None)

    def tested(self, values: Any) -> Array:
        """∫ f φ for each function φ, from f (..., points)."""
        return (values * self.weight) @ self.table

    def gram(self, values: Any, rows: int | None = None, columns: int | None = None) -> Array:
        return (self.table[:, :rows].T * (values * self.weight)) @ self.table[:, :columns]


class Volume(Points):
    """`low` counts the functions below the top degree, in which gradients and pressures are written."""

    def prepare(self, axes: list[int], cut: bool) -> Volume:
        basis, roots = self.basis, np.sqrt(self.weight)[:, None]
        self.low, self.root = int(np.searchsorted(basis.degrees, basis.degree)), None
        self.beyond: Array | None = None  # what each pair of functions has of its mass outside the region
        if cut:
            raw = functions(basis, self.local)
            found, self.change = orthonormalised(roots * raw, CONDITION, RIDGE * np.sqrt(self.weight.sum()))
            self.table = found[: len(roots)] / roots
            self.root = np.triu(np.linalg.inv(self.change))
            if len(outside := found[len(roots) :]):
                self.beyond = outside.T @ outside
        tests = self.table[:, : self.low].T * self.weight
        slopes = np.array([tests @ functions(basis, self.local, (axis,)) for axis in axes])
        self.slopes = slopes @ self.change if self.change is not None else slopes  # (axes, low, functions)
        self.one = self.tested(1.0)
        self.key = digest(self.slopes.tobytes(), self.one.tobytes())
        return self


class Boundary(NamedTuple):
    law: Law
    points: Points
    normal: Array  # (dim, points), or (dim, 1) on a flat wall
    owners: frozenset[str]


class Held(NamedTuple):
    """For a pair of unknowns, with q their entry in the projector onto the held components."""

    mass: Array  # ∮ q φφ nᵢ², for each axis i of space
    lifts: Array  # ∮ q ψφ nᵢ, ψ being the low functions


class Cell:
    def __init__(
        self,
        balance: Balance,
        cutter: Cutter,
        box: Box,
        whole: Volume,
        law_of: Callable[[Piece], list[tuple[Law, Array]]],
        parts: list[Box],
    ) -> None:
        """`whole` is the volume of a patch that is not cut. `law_of` gives the laws on a wall, with their
        points. The box's `parts` are those in which the conditions do not switch."""
        basis, space, count = whole.basis, balance.space, node_count(whole.basis)
        self.balance, self.box, self.cut = balance, box, cutter.is_cut(box)
        filling = cutter.filling(box, count, exact=True) if self.cut or balance.time is not None else None
        self.volume = whole
        if filling and self.cut:
            points = Points.of(basis, box, space, *filling)
            self.volume = Volume(points.local, points.weight, basis).prepare(balance.axes, cut=True)
        self.ends = (
            [Points.of(basis, box, space, *filling, {balance.time: end}) for end in (-1, 1)]
            if filling and balance.time is not None
            else []
        )
        self.boundaries: list[Boundary] = []
        for piece in (piece for part in parts for piece in cutter.walls(part, count, exact=True)):
            for law, keep in law_of(piece) if piece.beyond < 0 else ():
                points = Points.of(basis, box, space, piece.x[:, keep], piece.weight[keep])
                normal = piece.normal[:, keep]
                flat = not np.ptp(normal, axis=1).any()
                normal = (
                    normal[:, :1]
                    if flat
                    else np.repeat(normal, len(points.weight) // normal.shape[1], axis=1)
                )
                self.boundaries.append(Boundary(law, points, normal, piece.owners))
        for points in (*self.ends, *(boundary.points for boundary in self.boundaries)):
            points.change = self.volume.change
        self.held = self._held()

    def known(self, box: Box, points: Points, normal: Array | None = None) -> dict[Any, Any]:
        """Between materials, a wall's coefficients are read just within the patch."""
        problem, x = self.balance.problem, box.at((points.local + 1) / 2)
        if normal is not None and problem.materials:
            x = (
                x
                - WITHIN * np.maximum(np.abs(problem.domain.lo), np.abs(problem.domain.hi))[:, None] * normal
            )
        return problem.known(x, normal if normal is None or normal.shape[1] > 1 else normal[:, 0])

    def _held(self) -> dict[tuple[int, int], Held]:
        found: dict[tuple[int, int], Held] = {}
        for law, points, normal, _ in (boundary for boundary in self.boundaries if boundary.law.holds):
            projector, made = law.held(self.known(self.box, points, normal))[0], dict[bytes, Held]()
            for k, u in np.argwhere(np.abs(projector).max(axis=0) > 1e-14).tolist():
                if (key := (q := projector[:, k, u]).tobytes()) not in made:
                    normals, empty = normal[self.balance.space], np.zeros((len(points.basis),) * 2)
                    mass = [points.gram(q * n**2) if n.any() else empty for n in normals]
                    lifts = [
                        points.gram(q * n, self.volume.low) if n.any() else empty[: self.volume.low]
                        for n in normals
                    ]
                    made[key] = Held(np.array(mass), np.array(lifts))
                found[k, u] = (
                    Held(*(a + b for a, b in zip(found[k, u], made[key], strict=True)))
                    if (k, u) in found
                    else made[key]
                )
        return found

    def release(self) -> None:
        """Forget a cut patch's tables, which are large."""
        for points in (self.volume, *self.ends, *(b.points for b in self.boundaries)) if self.cut else ():
            points.release()

    @property
    def numbers(self) -> int:
        """That it holds, or may."""
        every = [self.volume] * self.cut + [*self.ends, *(b.points for b in self.boundaries)]
        return sum(points.local.size + np.size(vars(points).get("table", 0)) for points in every)
