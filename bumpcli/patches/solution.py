"""A function that is one expansion on each leaf of a tree, and a solution made of such functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.numerics.polynomials import BLOCK_NUMBERS, polynomials, products
from bumpcli.patches.basis import Basis, Orders, legendre_basis
from bumpcli.patches.tree import Tree
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import in_windows
from bumpcli.problems.window import Window

REACH = 1.5  # in local coordinates: beyond this, outside the region, a patch is held constant


def orders_of(axes: tuple[int, ...], dim: int) -> Orders:
    return tuple(axes.count(k) for k in range(dim))


@dataclass(frozen=True, eq=False)
class Patches:
    tree: Tree
    basis: Basis
    coefficients: Array  # (leaves, unknowns, functions)

    @staticmethod
    def fitted(tree: Tree, basis: Basis, function: Callable[[Array, Array], Array]) -> Patches:
        """Interpolate a function from points (dim, count) and their zones to values (unknowns, count)."""
        x = tree.at(np.arange(len(tree)), basis.nodes)
        return Patches(
            tree,
            basis,
            _fit(basis, function(x.reshape(len(x), -1), np.repeat(tree.zone, x.shape[2])), len(tree)),
        )

    def values(self, x: Array, zones: Array | None) -> Array:
        return self.jet(x, self.value_slots, zones)

    @property
    def value_slots(self) -> Slots:
        return tuple((u, ()) for u in range(self.coefficients.shape[1]))

    def jet(self, x: Array, slots: Slots, zones: Array | None = None) -> Array:
        leaves = self.tree.locate(x, zones)
        size, basis = self.tree.size[leaves].T, self.basis
        local = np.clip(2 * (x - self.tree.lo[leaves].T) / size - 1, -REACH, REACH)
        jet, step = np.empty((len(slots), x.shape[1])), max(1, BLOCK_NUMBERS // len(basis))
        for start in range(0, x.shape[1], step):
            block = slice(start, start + step)
            coefficients = self.coefficients[leaves[block]]
            for axes in {axes for _, axes in slots}:
                orders = orders_of(axes, len(x))
                tables = [
                    basis.factors(s, k) * (2 / h[:, None]) ** k if k else basis.factors(s)
                    for s, k, h in zip(local[:, block], orders, size[:, block], strict=True)
                ]
                values = np.einsum("nb,nub->un", products(tables, basis.modes), coefficients)
                for row, (u, wanted) in enumerate(slots):
                    if wanted == axes:
                        jet[row, block] = values[u]
        return jet

    def jet_in(self, leaf: int, x: Array, slots: Slots) -> Array:
        """The same for points of one patch, which is much less work."""
        box, dim = self.tree[leaf], len(x)
        tables = polynomials(2 * box.unit(x).ravel() - 1, len(self.basis.series)).reshape(dim, x.shape[1], -1)
        jet = np.empty((len(slots), x.shape[1]))
        for row, (u, axes) in zip(jet, slots, strict=True):
            values = self.basis.at(tables, self.coefficients[leaf, [u]], orders_of(axes, dim))
            row[:] = values[0] * np.prod(2 / box.size[list(axes)])
        return jet

    def on(self, tree: Tree, held: tuple[int, float] | None = None) -> Patches:
        """The same function on another tree. With `held`, an axis and a value, its section there."""
        coefficients, new = np.empty((len(tree), *self.coefficients.shape[1:])), np.arange(len(tree))
        if held is None:
            old, new = matching(self.tree, tree, list(range(self.basis.dim)))
            coefficients[old >= 0] = self.coefficients[old[old >= 0]]
        nodes = self.basis.nodes
        if held is not None:
            nodes = nodes[:, nodes[held[0]] == nodes[held[0], 0]]
        if new.size:
            x = tree.at(new, nodes)
            if held is not None:
                x[held[0]] = held[1]
            values = self.values(x.reshape(len(x), -1), np.repeat(tree.zone[new], x.shape[2]))
            if held is not None:
                count = self.basis.degree + 1
                values = values.reshape(len(values), -1, 1, count ** (len(nodes) - 1 - held[0]))
                values = np.repeat(values, count, axis=2).reshape(len(values), -1)
            coefficients[new] = _fit(self.basis, values, len(new))
        return Patches(tree, self.basis, coefficients)

    def within(self, basis: Basis) -> Patches:
        return Patches(self.tree, basis, self.coefficients @ self.basis.within(basis).T)


def matching(old: Tree, new: Tree, axes: list[int]) -> tuple[Array, Array]:
    """For each new leaf, the old one with the same extent on these axes, or -1; and those with none."""
    known = {key: leaf for leaf, key in enumerate(old.keys(axes))}
    found = np.array([known.get(key, -1) for key in new.keys(axes)])
    return found, np.flatnonzero(found < 0)


def _fit(basis: Basis, values: Array, leaves: int) -> Array:
    """From (unknowns, leaves · nodes) to (leaves, unknowns, functions)."""
    return basis.fit(values.reshape(len(values) * leaves, -1)).reshape(len(values), leaves, -1).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Slabs:
    """One tree for each slab of time; a steady problem has one. Beyond the last, it holds still."""

    parts: list[Patches]
    constants: Array  # those that were fitted; for a mode, its eigenvalue

    @staticmethod
    def level(trees: list[Tree], values: list[Array]) -> Slabs:
        """One value (leaves, unknowns) in each patch."""
        basis = legendre_basis(trees[0].lo.shape[1], 1)
        parts = [
            Patches(t, basis, own[..., None] * np.eye(len(basis))[0])
            for t, own in zip(trees, values, strict=True)
        ]
        return Slabs(parts, np.zeros(0))

    @property
    def n_parameters(self) -> int:
        return sum(part.coefficients.size for part in self.parts)

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    @cached_property
    def _ends(self) -> Array:
        return np.array([part.tree.box.hi for part in self.parts])

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        if isinstance(problem.region, Window):
            return problem.region.jet(self.jet, x, slots)
        fields = [partial(_in_zones, problem, part) for part in self.parts]
        return in_windows(problem, fields, self._ends, x, slots)


def _in_zones(problem: Problem, patches: Patches, x: Array, slots: Slots) -> Array:
    return patches.jet(x, slots, problem.zone(x) if patches.tree.zone.any() else None)


@dataclass(frozen=True, eq=False)
class Modes(Slabs):
    """It evaluates as the first mode."""

    modes: list[Patches]
    eigenvalues: Array  # in the symbol that the equations are linear in

    def mode(self, index: int) -> Modes:
        return Modes([self.modes[index]], self.eigenvalues[[index]], self.modes, self.eigenvalues)
