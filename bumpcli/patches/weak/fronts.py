"""Nested dissection for a square system: by Cholesky where a block is positive definite, and else by LU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.kernels import lapack
from bumpcli.patches.dense import add_at
from bumpcli.patches.dissection import Dissection, Node

SYMMETRIC = 1e-12  # of the diagonal


class Pivot:
    """The matrix [A B; C D], with A eliminated."""

    def __init__(self, whole: Array, inner: int, symmetric: bool, places: Sequence[Array] = ()) -> None:
        self.inner, self.size, self.places, self.pivots = inner, len(whole), places, None
        self.factors, self.right = whole[:inner, :inner].copy().T, whole[inner:, :inner].copy().T
        if symmetric and lapack.cholesky(self.factors):
            lapack.solve_triangle(self.factors, self.right, transposed=True)
            self.lower = self.right.T
            self.remainder: Any = self.lower @ self.right
        else:
            self.factors, self.lower = np.array(whole[:inner, :inner], order="F"), self.right.T
            self.pivots, self.right = lapack.lu(self.factors), np.array(whole[:inner, inner:], order="F")
            lapack.solve_lu(self.factors, self.pivots, self.right)
            self.remainder = self.lower @ self.right
        np.subtract(whole[inner:, inner:], self.remainder, out=self.remainder)
        self.symmetric = symmetric

    def _solved(self, b: Array, transposed: bool) -> Array:
        if self.pivots is None:
            lapack.solve_triangle(self.factors, (b := b.copy())[:, None], transposed)
        else:
            lapack.solve_lu(self.factors, self.pivots, b := b.copy(), transposed)
        return b

    def reduce(self, b: Array, transposed: bool = False) -> tuple[Array, Array]:
        if transposed and self.pivots is not None:
            return b[: self.inner], b[self.inner :] - b[: self.inner] @ self.right
        y = self._solved(b[: self.inner], self.pivots is None)
        return y, b[self.inner :] - self.lower @ y

    def up(self, loads: list[Array], transposed: bool = False) -> tuple[Array, Array]:
        whole = np.zeros(self.size)
        for load, where in zip(loads, self.places, strict=True):
            whole[where] += load
        return self.reduce(whole, transposed)

    def down(self, y: Array, outer: Array, transposed: bool = False) -> Any:
        """A front gives each child its part, and a leaf gives the whole."""
        if self.pivots is None:
            y = self._solved(y - self.right @ outer, False)
        else:
            y = self._solved(y - outer @ self.lower, True) if transposed else y - self.right @ outer
        whole = np.concatenate([y, outer])
        return [whole[where] for where in self.places] if self.places else whole


def leaf(
    key: bytes, matrix: Callable[[], Array], inner: int, size: int, tables: float, symmetric: bool
) -> Node:
    """`tables` counts other numbers that the patch holds, and `symmetric` is only a forecast."""

    def make() -> Pivot:
        whole = matrix()
        roots = np.sqrt(np.abs(whole.diagonal()))
        return Pivot(
            whole, inner, bool(np.all(np.abs(whole - whole.T) <= SYMMETRIC * np.outer(roots, roots)))
        )

    return Node(
        key,
        make,
        3 * size**3,
        inner * (size if symmetric else 2 * size - inner) + tables,
        (size - inner) ** 2,
    )


def _front(places: list[Array], inner: int, size: int, *below: Pivot) -> Pivot:
    whole = np.zeros((size, size))
    for part, where in zip(below, places, strict=True):
        add_at(whole, where, part.remainder)
    return Pivot(whole, inner, all(part.symmetric for part in below), places)


class Fronts(Dissection):
    def __init__(self, tree: Any, leaves: Sequence[Node], traces: Sequence[Array], symmetric: bool) -> None:
        self.copies, self.traces = 1 if symmetric else 2, traces
        super().__init__(tree, leaves, traces)

    def front(self, places: list[Array], inner: int, size: int) -> Node:
        flops, outer = self.copies * (inner**3 / 3 + inner * (size - inner) * size), size - inner
        return Node(
            b"", partial(_front, places, inner, size), flops, inner * (inner + self.copies * outer), outer**2
        )

    def solve(self, loads: Sequence[Array], transposed: bool = False) -> list[Array]:
        """Each patch's load on its own unknowns and its traces gives its part of the solution."""
        return self.sweep(
            [self.leaf(k).reduce(b, transposed) for k, b in enumerate(loads)], transposed=transposed
        )[0]
