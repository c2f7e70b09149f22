"""Sparse least squares, by nested dissection.

Patch K has rows A c + C t ≈ b in its own coefficients c and in the shared unknowns t: the traces on its
faces, and any fitted constants. A local QR eliminates c. The fronts eliminate the traces by Cholesky or,
where that would lose too many digits, by QR.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.numerics.dense import orthonormalised, triangle
from bumpcli.patches.linalg.dissection import Dissection, Node
from bumpcli.patches.linalg.fronts import Front, assembled
from bumpcli.patches.tree import Tree

SHIFT = 1e-14  # of the diagonal, against rounding; it also fixes what the equations leave open
LEAST_DIAGONAL = 1e-2  # that it is reckoned from
RIDGE = 1e-12  # the same for QR
LEAF_RIDGE = 1e-10  # on a patch's step: it only settles what nothing else does
CONDITION, STRICT_CONDITION = 1e4, 10  # that one Cholesky pass may meet in a patch; the second under QR


class Indefinite(ArithmeticError):
    """Cholesky has run out of digits."""


class Block(NamedTuple):
    """One patch. Its last rows match its traces, one each."""

    key: bytes  # equal for equal matrices
    matrix: Callable[[], Array]  # [A, the links' columns, the constants']
    rows: int
    traces: Array
    links: Sequence[int] = ()  # further unknowns that it shares with one other patch, each with a column
    tables: int = 0  # numbers in the tables that its own points need


class Leaf:
    """C is [-I on the last rows, `columns`]."""

    def __init__(self, block: Block, constants: int, orthogonal: bool) -> None:
        whole, faces = block.matrix(), len(block.traces)
        rows, count = len(whole), whole.shape[1] - constants
        q, self.inverse = orthonormalised(
            whole[:, :count], STRICT_CONDITION if orthogonal else CONDITION, LEAF_RIDGE
        )
        self.q, self.columns, self.first = q[:rows], whole[:, count:].copy(), rows - faces
        self.on_faces, self.on_columns = self.q[self.first :], self.columns.T @ self.q  # -CᵀQ and CᵀQ
        if not faces + constants:
            self.remainder = np.zeros((0, 0))
            return
        coupling = np.vstack([-self.on_faces, self.on_columns]) if constants else -self.on_faces
        if orthogonal:
            outer = -q @ coupling.T
            outer[self.first + np.arange(faces), np.arange(faces)] -= 1
            outer[:rows, faces:] += self.columns
            self.remainder = triangle(outer)
            return
        self.remainder = coupling @ coupling.T
        self.remainder *= -1
        self.remainder[np.diag_indices(faces)] += 1
        if constants:
            self.remainder[:faces, faces:] -= self.columns[self.first :]
            self.remainder[faces:, :faces] -= self.columns[self.first :].T
            self.remainder[faces:, faces:] += self.columns.T @ self.columns

    def up(self, b: Array) -> tuple[Array, Array]:
        """Qᵀb, and what is left of b, as a slope in the outer unknowns."""
        y = b @ self.q
        outer = self.on_faces @ y - b[self.first :]
        return y, np.concatenate(
            [outer, b @ self.columns - self.on_columns @ y]
        ) if self.columns.size else outer

    def up_normal(self, slope: Array) -> tuple[Array, Array]:
        y = slope @ self.inverse
        return y, np.concatenate([self.on_faces @ y, -self.on_columns @ y])

    def down(self, y: Array, outer: Array) -> Array:
        if self.columns.size:
            y, outer = y - outer[len(self.on_faces) :] @ self.on_columns, outer[: len(self.on_faces)]
        return self.inverse @ (y + outer @ self.on_faces)


def _by_qr(places: list[Array], inner: int, size: int, ridge: float, *below: Any) -> Front:
    """Here a remainder holds rows, and not their Gram matrix."""
    parts = [part.remainder for part in below]
    rows, first = np.zeros((max(size, inner + sum(map(len, parts))), size), order="F"), inner
    rows[np.diag_indices(inner)] = max(RIDGE, ridge)
    for part, where in zip(parts, places, strict=True):
        rows[first : first + len(part), where] = part
        first += len(part)
    r = triangle(rows)
    return Front(r[:inner, :inner].copy("F"), r[:inner, inner:].copy(), r[inner:, inner:].copy(), places)


def _by_cholesky(
    constants: int, places: list[Array], inner: int, size: int, ridge: float, *below: Any
) -> Front:
    remainders = [part.remainder if part.remainder.flags.f_contiguous else part.remainder.T for part in below]
    orders, common = [np.argsort(where) for where in places], min(constants, size - inner)
    blocks = assembled(remainders, orders, inner, size, True, common)
    blocks.a[np.diag_indices(inner)] += SHIFT * (blocks.a.diagonal() + LEAST_DIAGONAL) + ridge**2
    if (front := Front.of(blocks, places)).pivots is not None:
        raise Indefinite
    return front


class Elimination(Dissection):
    def __init__(
        self,
        tree: Tree,
        blocks: Sequence[Block],
        columns: int,
        constants: int,
        orthogonal: bool,
        ridge: float = 0.0,
    ) -> None:
        """`columns` counts one patch's coefficients; `ridge` is on the constants."""
        self.orthogonal = orthogonal
        traces = [np.concatenate([b.traces, b.links]) if b.links else b.traces for b in blocks]
        super().__init__(tree, [self._leaf(block, columns, constants) for block in blocks], traces, constants)
        if constants:
            places = [np.arange(constants)]
            self.join(
                root := (len(self.nodes) - 1,), places, self.front(root, places, constants, constants, ridge)
            )

    def _leaf(self, block: Block, columns: int, constants: int) -> Node:
        faces, make = len(block.traces), partial(Leaf, block, len(block.links) + constants, self.orthogonal)
        flops = 4 * block.rows * columns**2 + faces**2 * (4 * block.rows if self.orthogonal else columns)
        numbers = columns * (block.rows + columns) + block.tables
        return Node(block.key + bytes([self.orthogonal]), make, flops, numbers, faces**2)

    def front(
        self, children: tuple[int, ...], places: list[Array], inner: int, size: int, ridge: float = 0.0
    ) -> Node:
        method = _by_qr if self.orthogonal else partial(_by_cholesky, self.constants)
        make, outer = partial(method, places, inner, size, ridge), size - inner
        flops = 2 * size**2 * (size + inner) if self.orthogonal else inner**3 / 3 + inner * outer * size
        return Node(np.float64(ridge).tobytes(), make, flops, inner * size, outer**2)

    def solve(self, rows: list[Array]) -> tuple[Array, Array]:
        """The coefficients (patches, columns) and the constants that best give these right sides."""
        return self._solve([self.leaf(k).up(b) for k, b in enumerate(rows)])

    def solve_normal(self, slopes: Array, constants: Array) -> tuple[Array, Array]:
        """The same for the normal equations, with this right side on the coefficients and constants."""
        found = [self.leaf(k).up_normal(slope) for k, slope in enumerate(slopes)]
        found[0][1][len(found[0][1]) - self.constants :] += constants
        return self._solve(found)

    def _solve(self, found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        outer = self.traces_for([load for _, load in found])
        coefficients = [self.leaf(k).down(found[k][0], own) for k, own in enumerate(outer)]
        return np.array(coefficients), outer[0][len(outer[0]) - self.constants :]
