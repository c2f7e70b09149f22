"""The fronts of both forms, and nested dissection for a square system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from bumpcli.arrays import Array
from bumpcli.numerics import lapack
from bumpcli.patches.linalg.dissection import Dissection, Node
from bumpcli.patches.tree import Tree

STRIP = 128  # columns that are copied at once, so that they stay in the cache


class Blocks(NamedTuple):
    """The matrix [A B; C D], each block in Fortran's order. A symmetric one has no C, and only the upper
    triangles of A and D count."""

    a: Array
    b: Array
    c: Array | None
    d: Array

    @staticmethod
    def zeros(inner: int, outer: int, symmetric: bool) -> Blocks:
        zeros = partial(np.zeros, order="F")
        c = None if symmetric else zeros((outer, inner))
        return Blocks(zeros((inner, inner)), zeros((inner, outer)), c, zeros((outer, outer)))


def _mirrored(matrix: Array) -> Array:
    """Its upper triangle is copied into the lower."""
    for start in range(0, len(matrix), STRIP):
        own, rest = slice(start, start + STRIP), slice(start + STRIP, None)
        matrix[rest, own] = matrix[own, rest].T
        corner = matrix[own, own]
        np.copyto(corner, corner.T, where=np.tri(len(corner), k=-1, dtype=bool))
    return matrix


@dataclass(eq=False)
class Front:
    """[A B; C D] with A eliminated. The remainder is the Schur complement D − CA⁻¹B.

    Without pivots, A = RᵀR: `factors` is R, and `right` is R⁻ᵀB. With them, it is LU, and A⁻¹B."""

    factors: Array
    right: Array
    remainder: Any
    places: Sequence[Array] = ()  # of each child's unknowns among its own
    lower: Array | None = None  # C, where there are pivots
    pivots: Array | None = None
    symmetric: bool = True

    @staticmethod
    def of(blocks: Blocks, places: Sequence[Array] = ()) -> Front:
        """It works in place: by Cholesky if A is positive definite, and else by LU."""
        a, b, c, d = blocks
        if symmetric := c is None:
            if lapack.cholesky(root := a.copy("F")):
                lapack.solve_triangle(root, b)
                lapack.subtract_gram(d, b)
                return Front(root, b, _mirrored(d), places)
            a, c = _mirrored(a), b.T.copy("F")
        assert c is not None
        lapack.solve_lu(a, pivots := lapack.lu(a), b)
        lapack.subtract_product(d, c, b)
        return Front(a, b, _mirrored(d) if symmetric else d, places, c, pivots, symmetric)

    @property
    def inner(self) -> int:
        return len(self.factors)

    @cached_property
    def negatives(self) -> int:
        """The count of a symmetric A's negative eigenvalues. LU hides it, so A is factored again as LDLᵀ."""
        from scipy.linalg import eigvalsh_tridiagonal, ldl

        if self.pivots is None:
            return 0
        a = (np.tril(self.factors, -1) + np.eye(self.inner)) @ np.triu(self.factors)
        for row, other in reversed(list(enumerate(self.pivots - 1))):
            a[[row, other]] = a[[other, row]]
        blocks = ldl(a, check_finite=False)[1]
        return int(np.count_nonzero(eigvalsh_tridiagonal(blocks.diagonal(), blocks.diagonal(1)) < 0))

    def times(self, x: Array, transposed: bool) -> Array:
        """The remainder's product. It is bound by memory, so half of a symmetric one is read."""
        if self.symmetric:
            return lapack.symmetric_product(self.remainder, x)
        return x @ self.remainder if transposed else self.remainder @ x

    def _solved(self, b: Array, transposed: bool) -> Array:
        if self.pivots is None:
            return blas.dtrsv(self.factors, b, trans=transposed) if len(b) else b
        lapack.solve_lu(self.factors, self.pivots, b := b.copy(), transposed)
        return b

    def reduce(self, b: Array, transposed: bool = False) -> tuple[Array, Array]:
        """What the inner unknowns keep of a load, and what they pass on to the outer ones."""
        inner, outer = b[: self.inner], b[self.inner :]
        if transposed and self.pivots is not None:
            return inner, outer - inner @ self.right
        y = self._solved(inner, self.pivots is None)
        return y, outer - (y @ self.right if self.lower is None else self.lower @ y)

    def up(self, loads: list[Array], transposed: bool = False) -> tuple[Array, Array]:
        whole = np.zeros(sum(self.right.shape))
        for load, where in zip(loads, self.places, strict=True):
            whole[where] += load
        return self.reduce(whole, transposed)

    def down(self, y: Array, outer: Array, transposed: bool = False) -> Any:
        """A front gives each child its part, and a leaf gives the whole."""
        if self.pivots is None:
            y = self._solved(y - self.right @ outer, False)
        elif transposed:
            y = self._solved(y - outer @ self.lower, True)
        else:
            y = y - self.right @ outer
        whole = np.concatenate([y, outer])
        return [whole[where] for where in self.places] if self.places else whole


def leaf(key: bytes, blocks: Callable[[], Blocks], inner: int, size: int, more: int, symmetric: bool) -> Node:
    """`more` counts the other numbers that the patch holds, and `symmetric` is only a forecast."""
    numbers = inner * (size if symmetric else 2 * size - inner) + more
    return Node(key, lambda: Front.of(blocks()), 3 * size**3, numbers, (size - inner) ** 2)


def _gather(target: Array, source: Array, rows: Array, columns: Array, upper: bool = False) -> None:
    """target += source[rows, columns]; with `upper`, at least its upper triangle."""
    for start in range(0, len(columns), STRIP):
        own = slice(start, start + STRIP)
        height = own.stop if upper else len(rows)
        target[:height, own] += source.T[columns[own]].take(rows[:height], axis=1).T


def assembled(
    remainders: Sequence[Array],
    orders: Sequence[Array],
    inner: int,
    size: int,
    symmetric: bool,
    common: int = 0,
) -> Blocks:
    """Each order lists a child's unknowns: all the inner ones, those that it has alone, and a few `common`
    ones. The outer unknowns are the first child's, then the second's, and then the common ones."""
    a, b, c, d = blocks = Blocks.zeros(inner, size - inner, symmetric)
    start, last = 0, slice(len(d) - common, None)
    for remainder, order in zip(remainders, orders, strict=True):
        shared, alone, ending = np.split(order, [inner, len(order) - common])
        own, start = slice(start, start + len(alone)), start + len(alone)
        _gather(a, remainder, shared, shared, symmetric)
        _gather(b[:, own], remainder, shared, alone)
        _gather(d[own, own], remainder, alone, alone, symmetric)
        if c is not None:
            _gather(c[own], remainder, alone, shared)
        for target, rows in ((b, shared), (d[own], alone), (d[last], ending)) if common else ():
            _gather(target[:, last], remainder, rows, ending)
    return blocks


def _front(places: list[Array], subsets: list[Array | None], inner: int, size: int, *below: Front) -> Front:
    orders = [
        np.argsort(where) if subset is None else subset[np.argsort(where)]
        for where, subset in zip(places, subsets, strict=True)
    ]
    symmetric = all(part.symmetric for part in below)
    return Front.of(assembled([part.remainder for part in below], orders, inner, size, symmetric), places)


class Fronts(Dissection):
    def __init__(
        self,
        tree: Tree,
        leaves: Sequence[Node],
        traces: Sequence[Array],
        symmetric: bool,
        kept: Array | None = None,
    ) -> None:
        """`kept` marks the traces that take part, if not all do."""
        self.copies = 1 if symmetric else 2
        self.subsets = {} if kept is None else {k: np.flatnonzero(kept[own]) for k, own in enumerate(traces)}
        super().__init__(tree, leaves, [own if kept is None else own[kept[own]] for own in traces])

    def front(self, children: tuple[int, ...], places: list[Array], inner: int, size: int) -> Node:
        subsets, outer = [self.subsets.get(child) for child in children], size - inner
        key = b"".join(own.tobytes() for own in subsets if own is not None)
        flops = self.copies * (inner**3 / 3 + inner * outer * size)
        make = partial(_front, places, subsets, inner, size)
        return Node(key, make, flops, inner * (inner + self.copies * outer), outer**2)

    @property
    def negatives(self) -> int | None:
        """The whole matrix has as many negative eigenvalues as all its pivot blocks (Haynsworth, 1968).
        None if it is not symmetric."""
        pivots = [self.made[node.key] for node in self.nodes]
        return sum(own.negatives for own in pivots) if all(own.symmetric for own in pivots) else None

    def solve_traces(self, loads: Sequence[Array], transposed: bool, rough: bool) -> list[Array]:
        return self.traces_for(loads, transposed=transposed)

    def solve(self, loads: Sequence[Array], transposed: bool = False, rough: bool = False) -> list[Array]:
        """Each patch's load on its own unknowns and its traces gives its part of the solution."""
        kept, passed = zip(*(self.leaf(k).reduce(b, transposed) for k, b in enumerate(loads)), strict=True)
        traces = self.solve_traces(passed, transposed, rough)
        return [self.leaf(k).down(kept[k], own, transposed) for k, own in enumerate(traces)]
