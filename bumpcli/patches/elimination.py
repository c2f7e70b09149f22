"""Sparse least squares by dense elimination along the tree, which is a nested dissection.

Patch K has rows A c + C t ≈ b in its own coefficients c and in the shared unknowns t: the traces on its
faces, and any fitted constants. A local QR eliminates c. Each fork then eliminates the traces between
its two halves, by Cholesky or, where that would lose too many digits, by QR. Every factor is named by
a digest of what it was made from, so equal patches and unchanged subtrees are factored once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from bumpcli.arrays import Array
from bumpcli.kernels.threads import WIDE_FLOPS, blas_for, blas_threads
from bumpcli.patches.dense import add_at, orthonormalised, triangle
from bumpcli.patches.memo import Memo
from bumpcli.patches.stencils import digest
from bumpcli.patches.tree import Tree

SHIFT = 1e-14  # of the diagonal, against rounding; it also fixes what the equations leave open
FAINT = 1e-2  # the least diagonal that it is reckoned from
RIDGE = 1e-12  # the same for QR
LEAF_RIDGE = 1e-10  # on a patch's step: it only settles what nothing else does
CONDITION, STRICT_CONDITION = 1e4, 10  # that one Cholesky pass may meet in a patch; the second under QR
THREADED_FLOPS = 4e7  # smaller factors spend most of their time in Python, where threads only collide


class Indefinite(ArithmeticError):
    """Cholesky has run out of digits."""


class Block(NamedTuple):
    """One patch. Its last rows match its traces, one each."""

    key: bytes  # equal for equal matrices
    matrix: Callable[[], Array]  # [A, the links' columns, the constants']
    rows: int
    traces: Array
    links: Sequence[int] = ()  # further unknowns that it shares with one other patch, each with a column
    flops: float = 0.0  # to make the matrix, where that is not negligible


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


class Front:
    """Its unknowns are the `inner` ones, which it eliminates, and then the outer ones."""

    def __init__(
        self, parts: list[Array], places: list[Array], inner: int, size: int, orthogonal: bool, ridge: float
    ) -> None:
        self.places, self.inner, self.size = places, inner, size
        if orthogonal:
            rows, first = np.zeros((max(size, inner + sum(map(len, parts))), size), order="F"), inner
            rows[np.diag_indices(inner)] = max(RIDGE, ridge)
            for part, where in zip(parts, places, strict=True):
                rows[first : first + len(part), where] = part
                first += len(part)
            whole = triangle(rows)
            self.r, self.coupling = np.asfortranarray(whole[:inner, :inner]), whole[:inner, inner:].copy()
            self.remainder = whole[inner:, inner:].copy()
            return
        gram = np.zeros((size, size))
        for part, where in zip(parts, places, strict=True):
            add_at(gram, where, part)
        self.r, self.coupling, self.remainder = np.zeros((0, 0)), np.zeros((0, size)), gram
        if inner:
            gram[np.diag_indices(inner)] += SHIFT * (gram.diagonal()[:inner] + FAINT) + ridge**2
            self.r, failed = lapack.dpotrf(gram[:inner, :inner], clean=False)
            if failed:
                raise Indefinite
            self.coupling = (
                blas.dtrsm(1.0, self.r, gram[inner:, :inner].T, trans_a=1) if size > inner else gram[:, size:]
            )
            self.remainder = self.coupling.T @ self.coupling
            np.subtract(gram[inner:, inner:], self.remainder, out=self.remainder)

    def up(self, slopes: list[Array]) -> tuple[Array, Array]:
        whole = np.zeros(self.size)
        for slope, where in zip(slopes, self.places, strict=True):
            whole[where] += slope
        y = blas.dtrsv(self.r, whole[: self.inner], trans=1) if self.inner else whole[:0]
        return y, whole[self.inner :] - y @ self.coupling

    def down(self, y: Array, outer: Array) -> list[Array]:
        whole = np.concatenate([blas.dtrsv(self.r, y - self.coupling @ outer) if self.inner else y, outer])
        return [whole[where] for where in self.places]


class Node(NamedTuple):
    key: bytes
    make: Callable[[], Any]
    children: tuple[int, ...]
    height: int
    flops: float
    numbers: float  # that its factor holds


class Elimination:
    def __init__(
        self,
        tree: Tree,
        blocks: Sequence[Block],
        columns: int,
        constants: int,
        orthogonal: bool,
        ridge: float = 0.0,
    ) -> None:
        """Plans the work. `columns` counts one patch's coefficients; `ridge` is on the constants."""
        self.constants, self.orthogonal, self.leaves = constants, orthogonal, len(blocks)
        self.columns = columns
        self.factors: list[Any] = []
        self.nodes = [self._leaf(block, columns) for block in blocks]
        outer = [
            np.concatenate([block.traces, block.links]) if block.links else block.traces for block in blocks
        ]
        place = np.full(sum(map(len, outer)), -1)
        for left, right in tree.forks.children.tolist():
            ours, theirs = outer[left], outer[right]
            place[ours] = np.arange(len(ours))
            twins = place[theirs]
            place[ours] = -1
            shared, alone = twins >= 0, np.ones(len(ours), bool)
            alone[twins[shared]] = False
            outer.append(np.concatenate([ours[alone], theirs[~shared]]))
            inner, kept = len(ours) - np.count_nonzero(alone), np.count_nonzero(alone)
            size = inner + len(outer[-1])
            first = np.where(alone, inner + np.cumsum(alone), np.cumsum(~alone)) - 1
            second = inner + kept + np.cumsum(~shared) - 1
            second[shared] = first[twins[shared]]
            places = [np.concatenate([p, size + np.arange(constants)]) for p in (first, second)]
            self.nodes.append(self._front((left, right), places, int(inner), int(size + constants)))
        if constants:
            self.nodes.append(
                self._front((len(self.nodes) - 1,), [np.arange(constants)], constants, constants, ridge)
            )
        self.distinct = {node.key: node for node in self.nodes}
        self.numbers = sum(node.numbers for node in self.distinct.values())
        self.flops = sum(node.flops for node in self.distinct.values())
        self.read = sum(node.numbers for node in self.nodes)  # by one solve

    def _leaf(self, block: Block, columns: int) -> Node:
        faces, key = len(block.traces), block.key + bytes([self.orthogonal])
        flops = block.flops + 4 * block.rows * columns**2
        flops += faces**2 * (4 * block.rows if self.orthogonal else columns)
        numbers = columns * (block.rows + columns) + faces**2
        return Node(
            key,
            partial(Leaf, block, len(block.links) + self.constants, self.orthogonal),
            (),
            0,
            flops,
            numbers,
        )

    def _front(
        self, children: tuple[int, ...], places: list[Array], inner: int, size: int, ridge: float = 0.0
    ) -> Node:
        def make() -> Front:
            parts = [self.made[self.nodes[child].key].remainder for child in children]
            return Front(parts, places, inner, size, self.orthogonal, ridge)

        below, outer = [self.nodes[child] for child in children], size - inner
        key = digest(
            *(node.key for node in below), *(where.tobytes() for where in places), np.float64(ridge).tobytes()
        )
        flops = (
            2 * size**2 * (size + inner)
            if self.orthogonal
            else inner**3 / 3 + inner * outer * size + 100 * size**2
        )
        return Node(
            key, make, children, 1 + max(node.height for node in below), flops, inner * size + outer**2
        )

    def factor(self, memo: Memo) -> None:
        """Level by level: small factors side by side on the threads, and large ones on all of them."""
        memo.turn()
        kept = (node for node in self.distinct.values() if node.key in memo)
        self.made: dict[Hashable, Any] = {node.key: memo.get(node.key, node.make) for node in kept}
        memo.before = {}
        levels: dict[int, list[Node]] = {}
        for node in self.distinct.values():
            if node.key not in self.made:
                levels.setdefault(node.height, []).append(node)
        for nodes in (levels[height] for height in sorted(levels)):
            for node in (node for node in nodes if node.flops >= WIDE_FLOPS):
                with blas_for(node.flops):
                    self.made[node.key] = node.make()
            small = [node for node in nodes if node.flops < WIDE_FLOPS]
            self.made |= zip((node.key for node in small), _side_by_side(small), strict=True)
        memo.now = self.made
        self.factors = [self.made[node.key] for node in self.nodes]
        self.nodes = [node._replace(make=tuple) for node in self.nodes]  # so that no cycle keeps the factors
        self.distinct = {node.key: node for node in self.nodes}

    def solve(self, rows: list[Array]) -> tuple[Array, Array]:
        """The coefficients (patches, columns) and the constants that best give these right sides."""
        return self._solve([leaf.up(b) for leaf, b in zip(self.factors, rows, strict=False)])

    def solve_normal(self, slopes: Array, constants: Array) -> tuple[Array, Array]:
        """The same for the normal equations, with this right side on the coefficients and constants."""
        found = [leaf.up_normal(slope) for leaf, slope in zip(self.factors, slopes, strict=False)]
        found[0][1][len(found[0][1]) - self.constants :] += constants
        return self._solve(found)

    def _solve(self, found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """`found` holds each leaf's reduced right side, and its slope in its outer unknowns."""
        nodes, factors = self.nodes, self.factors
        for k in range(self.leaves, len(nodes)):
            found.append(factors[k].up([found[child][1] for child in nodes[k].children]))
        outer = [np.zeros(0)] * len(nodes)
        for k in reversed(range(self.leaves, len(nodes))):
            for child, values in zip(nodes[k].children, factors[k].down(found[k][0], outer[k]), strict=True):
                outer[child] = values
        coefficients = np.array([factors[k].down(found[k][0], outer[k]) for k in range(self.leaves)])
        return coefficients, outer[0][len(outer[0]) - self.constants :]


def _side_by_side(nodes: list[Node]) -> list[Any]:
    """The threads end with the call, so a process can be forked safely afterwards."""
    threads = min(blas_threads(), len(nodes))
    if threads < 2 or sum(node.flops for node in nodes) < THREADED_FLOPS * len(nodes):
        return [node.make() for node in nodes]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda node: node.make(), nodes))
