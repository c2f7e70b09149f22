"""The rows of each patch's matrix, and the keys by which equal matrices are known."""

from __future__ import annotations

from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.equations import Term
from bumpcli.patches.forms import Weights
from bumpcli.patches.stencils import LOWEST_WAVE
from bumpcli.patches.strong.iterates import Iterate, values_at
from bumpcli.patches.strong.layout import Batch, Layout, Side

ROUNDED_BITS = 14  # dropped from a slope, so that patches which differ only by rounding share a factor


class Slopes:
    """One batch's derivatives, in local coordinates. Each is (leaves, points), or (leaves, 1) if uniform."""

    def __init__(self, layout: Layout, batch: Batch, at: Iterate, weights: Weights) -> None:
        group, shape = batch.group, (len(batch.leaves), batch.stencil.local.shape[1])
        known = batch.known | weights.symbols(layout.problem)
        rows = group.slopes(known if group.linear else values_at(layout, batch, at, weights))
        self.terms: list[tuple[Term, Array]] = []
        for term, row in zip(group.terms, rows, strict=False):
            if np.ndim(row) or row:
                self.terms.append((term, _finite(row * layout.per_length(term.orders)[batch.leaves, None])))
        self.fitted = [_finite(np.broadcast_to(row, shape)) for row in rows[len(group.terms) :]]
        self.sizes = [np.abs(slope).mean(axis=1) for _, slope in self.terms]

    def strengths(self, layout: Layout, batch: Batch) -> tuple[Array, Array]:
        """(leaves, relations, unknowns) for the smoothest function on each patch, and on the whole tree."""
        local, whole = np.zeros((2, len(batch.leaves), len(batch.group.relations), layout.equations.count))
        for (term, _), size in zip(self.terms, self.sizes, strict=True):
            size = size * LOWEST_WAVE ** sum(term.orders)
            local[:, term.relation, term.unknown] += size
            whole[:, term.relation, term.unknown] += size * layout.shares(term.orders)[batch.leaves]
        return local, whole


def _finite(values: Array) -> Array:
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, nan=0, posinf=0, neginf=0)


def rounded(values: Array) -> Array:
    bits = np.ascontiguousarray(values).view(np.int64)
    return ((bits + (1 << ROUNDED_BITS - 1)) >> ROUNDED_BITS << ROUNDED_BITS).view(float)


class RelationRows:
    """A batch's part of each patch's matrix, as pure numbers: those alone make the matrix and its key."""

    def __init__(
        self, batch: Batch, slopes: Slopes, weights: Array, scales: Array, units: Array, given: Weights
    ) -> None:
        self.batch, self.leaves, self.count = batch, batch.leaves, len(batch.stencil.basis)
        lead, scales = weights[:, :, :1], scales[batch.leaves]
        self.active = bool(getattr(given, batch.role))
        self.terms = [
            (t, rounded(s * lead[t.relation] * scales[:, t.unknown, None])) for t, s in slopes.terms
        ]
        self.fitted = [
            (k, j, rounded(slope * lead[k] * units[j]))
            for (k, j), slope in zip(batch.group.fitted, slopes.fitted, strict=True)
        ]
        self.taper = rounded(weights[:, :, : batch.stencil.rows] / np.where(lead, lead, 1))
        self.name = batch.stencil.key + repr([term for term, _ in self.terms] + batch.group.fitted).encode()
        self.numbers = np.hstack([*self.taper, *(s for _, s in self.terms), *(s for _, _, s in self.fitted)])

    def key(self, position: int) -> bytes:
        return self.name + self.numbers[position].tobytes()

    def fill(self, matrix: Array, position: int, start: int) -> None:
        stencil, count, first = self.batch.stencil, self.count, self.batch.rows[:, position, 0] - start
        rows = [matrix[k : k + stencil.rows] for k in first.tolist()]
        varying: dict[tuple[int, int], list[tuple[Any, Array]]] = {}
        for (k, u, orders), slope in self.terms if self.active else ():
            if slope.shape[1] == 1:
                rows[k][:, u * count : (u + 1) * count] += slope[position, 0] * stencil.matrix(orders)
            else:
                varying.setdefault((k, u), []).append((orders, slope[position]))
        for (k, u), terms in varying.items():
            rows[k][:, u * count : (u + 1) * count] += stencil.varying(terms)
        constants = matrix.shape[1] - len(self.batch.group.constants)
        for k, j, slope in self.fitted:
            rows[k][:, constants + j] = stencil.modes(slope[position, None])[0, : stencil.rows]
        for block, taper in zip(rows, self.taper[:, position], strict=True):
            block *= taper[:, None]


class PriorRows:
    def __init__(self, layout: Layout, weights: Array) -> None:
        self.leaves, self.rows, self.weights = layout.with_prior, layout.prior, weights

    def key(self, position: int) -> bytes:
        return self.weights[position].tobytes()

    def fill(self, matrix: Array, position: int, start: int) -> None:
        matrix[self.rows[position] - start, np.arange(self.rows.shape[1])] = self.weights[position].ravel()


class FaceRows:
    def __init__(self, side: Side, matrices: list[tuple[int, Array]], weights: Array, scales: Array) -> None:
        self.side, self.leaves, self.matrices = side, side.leaves, matrices
        unknowns = [u for u, _ in self.matrices]
        self.weights = rounded(weights * scales[side.leaves][:, unknowns, None])

    def key(self, position: int) -> bytes:
        return self.side.stencil.key + self.weights[position].tobytes()

    def fill(self, matrix: Array, position: int, start: int) -> None:
        first = self.side.rows[position, 0] - start
        for (u, block), weights in zip(self.matrices, self.weights[position], strict=True):
            rows, count = block.shape
            matrix[first : first + rows, u * count : (u + 1) * count] = weights[:, None] * block
            first += rows
