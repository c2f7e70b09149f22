"""The least-squares problem on one tree, linearised: its weighted residual, and its Gauss–Newton step."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.forms import Weights
from bumpcli.patches.stencils import LOWEST_WAVE, Quadrature, Scatter, digest
from bumpcli.patches.strong.elimination import Block, Elimination
from bumpcli.patches.strong.iterates import Iterate, Residual, values_at
from bumpcli.patches.strong.layout import Batch, Layout, Side
from bumpcli.patches.strong.rows import FaceRows, PriorRows, RelationRows, Slopes
from bumpcli.problems.sizes import balancing_sizes, completed

LEVER = 0.5  # the power of the leverage that weighs a row: as in the energy norm. More would cost digits.
MOST_LEVERAGE = 1e12
CONSTANT_RIDGE = 1e-5  # on a step in the fitted constants, against the data: it holds those that are free


def _power_of_two(values: Array) -> Array:
    """Scales that move in steps leave most factors as they were."""
    return np.exp2(np.round(np.log2(values)))


class System:
    """Each row is divided by the operator's size on its test function, and each column is relative to the
    size of its unknown in that patch. So a row of 1e-6 stands for a relative error of about 1e-6."""

    def __init__(self, layout: Layout, at: Iterate, sizes: Array, weights: Weights) -> None:
        self.layout, self.weights = layout, weights
        self.slopes = [Slopes(layout, batch, at, weights) for batch in layout.batches]
        self._strengths = self._equation_strengths()
        self.sizes = self.completed(sizes)
        self.scales = self._scales()
        self.leverage = self._leverage()
        self.units = _power_of_two(np.array([abs(g) or 1 for g in layout.problem.guesses.values()]))
        self.row_weights = [
            self._row_weights(*pair) for pair in zip(layout.batches, self.slopes, strict=True)
        ]
        self._share_weights()
        self.side_weights = [self._side_weights(side) for side in layout.sides]
        self.prior = self._prior()
        self.deaf = np.zeros(len(layout.tree), bool)

    def deafen(self, leaves: Array) -> None:
        """Let these patches have no say in the fitted constants. At a step, the last patch's residual never
        shrinks, and the constants would move to lessen that, against the data."""
        self.deaf = leaves
        for batch, slopes in zip(self.layout.batches, self.slopes, strict=True):
            if batch.role == "equation":
                slopes.fitted = [own * ~leaves[batch.leaves, None] for own in slopes.fitted]

    def _equation_strengths(self) -> tuple[Array, Array]:
        """What a unit of each unknown adds to each equation: in each patch, and on the whole tree."""
        layout, count = self.layout, self.layout.equations.count
        local, whole = np.zeros((2, len(layout.tree), len(layout.problem.equations), count))
        for batch, slopes in zip(layout.batches, self.slopes, strict=True):
            if batch.role == "equation" and (count > 1 or len(layout.tree) > 1):
                local[batch.leaves], whole[batch.leaves] = slopes.strengths(layout, batch)
        return local, (layout.volumes[:, None, None] * whole).sum(axis=0)

    def completed(self, sizes: Array) -> Array:
        """With a size for each unknown that is zero."""
        return completed(sizes, self._strengths[1][self.layout.problem.sizing], self.weights.negligible)

    def _scales(self) -> Array:
        steps = _power_of_two(self.sizes)
        if len(steps) == 1:
            return np.full((len(self.layout.tree), 1), steps)
        return _power_of_two(np.maximum(steps, balancing_sizes(self._strengths[0], steps)))

    def _leverage(self) -> Array | None:
        """For each patch, the error that a unit in its lowest row causes across the whole tree; None if that
        is nowhere large. It is large where the order exceeds the dimension: a beam feels a force that is
        lost in a tiny patch, however tiny the patch."""
        layout, (local, whole) = self.layout, self._strengths
        if len(layout.tree) == 1 or not local.size:
            return None
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num((local @ self.sizes) / (whole @ self.sizes), posinf=0)
        leverage = _power_of_two(np.maximum(ratios.max(axis=1) * layout.volumes, 1))
        return np.minimum(leverage, MOST_LEVERAGE) if leverage.max() > 1 else None

    def _levered(self, leaves: Array, degrees: Array) -> Array | float:
        """The factor (leaves, modes) on rows that are moments of these degrees."""
        if self.leverage is None:
            return 1.0
        smallness = (self.layout.tree.size[leaves] / self.layout.tree.box.size).min(axis=1)
        return (
            np.maximum(1, self.leverage[leaves, None] * _power_of_two(smallness)[:, None] ** degrees) ** LEVER
        )

    def _row_weights(self, batch: Batch, slopes: Slopes) -> Array:
        """Shape (relations, leaves, modes)."""
        stencil, scales = batch.stencil, self.scales[batch.leaves]
        operator = np.zeros((len(batch.group.relations), len(scales), stencil.waves.shape[1]))
        for (term, _), size in zip(slopes.terms, slopes.sizes, strict=True):
            operator[term.relation] += (size * scales[:, term.unknown])[:, None] * stencil.symbol(term.orders)
        operator[operator == 0] = 1
        weights = getattr(self.weights, batch.role) * stencil.emphasis / operator
        if self.leverage is not None and batch.role not in ("data", "integral"):
            for k, moment in enumerate(batch.group.moments):
                weights[k] *= self._levered(batch.leaves, moment + stencil.degrees_along)
        return weights

    def _share_weights(self) -> None:
        """The two sides of an interface are weighted alike, and so are all the shares of an integral."""
        places = (
            {id(batch): k for k, batch in enumerate(self.layout.batches)}
            if self.layout.meetings or self.layout.integrals
            else {}
        )
        for first, second in ((places[id(a)], places[id(b)]) for a, b in self.layout.meetings):
            self.row_weights[first] = self.row_weights[second] = np.maximum(
                self.row_weights[first], self.row_weights[second]
            )
        for batches in self.layout.integrals:
            size = 0.0
            for batch in batches:
                slopes, leaf = self.slopes[places[id(batch)]], batch.leaves[0]
                measure = cast(Quadrature, batch.stencil).weight.sum()
                for (term, _), slope in zip(slopes.terms, slopes.sizes, strict=True):
                    share = self.layout.shares(term.orders)[leaf]
                    size += slope[0] * share * self.sizes[term.unknown] * measure
            for batch in batches:
                weight = self.weights.integral * np.sqrt(len(batches)) / (size or 1)
                self.row_weights[places[id(batch)]] = np.full((1, 1, 1), _power_of_two(weight))

    def _side_weights(self, side: Side) -> Array:
        """Shape (leaves, derivatives, rows). Both sides of a face measure with the finer one's length."""
        layout, stencil = self.layout, side.stencil
        unknowns, orders = np.array(layout.equations.continuity[side.axis]).T
        own, other = layout.half[side.leaves, side.axis], layout.half[side.others, side.axis]
        length = (np.minimum(own, other) / own)[:, None, None] / (
            LOWEST_WAVE + stencil.waves[side.axis, : side.count]
        )
        scales = np.maximum(self.scales[side.leaves], self.scales[side.others])[:, unknowns, None]
        weights = length ** orders[:, None] / scales * layout.emphasis_on(side)
        for k, (u, order) in (
            enumerate(layout.equations.continuity[side.axis]) if self.leverage is not None else ()
        ):
            degrees = (
                max(0, layout.problem.order(side.axis, u) - 1 - order) + stencil.degrees_along[: side.count]
            )
            weights[:, k] *= np.maximum(
                self._levered(side.leaves, degrees), self._levered(side.others, degrees)
            )
        return weights

    def _prior(self) -> Array:
        """Weights (leaves with a prior, unknowns, functions) on the size of each mode's third derivatives."""
        layout, basis = self.layout, self.layout.basis
        waves = (layout.tree.box.size / layout.tree.size) ** 2 @ basis.modes**2
        roughness = np.sqrt(layout.volumes)[:, None] * waves**1.5 * np.where(basis.degrees > 1, 1, 1e-3)
        smoothed = layout.equations.regularised | (not self.weights.equation)
        return self.weights.smoothing * roughness[layout.with_prior, None] * smoothed[:, None]

    def residual(self, iterate: Iterate, eigenvalue: float | None = None) -> Residual:
        """With the traces, and the running sums of integrals, that suit the iterate best."""
        given = self.weights if eigenvalue is None else replace(self.weights, eigenvalue=eigenvalue)
        layout, beyond = self.layout, []
        rows = np.empty(layout.starts[-1])
        for batch, weights in zip(layout.batches, self.row_weights, strict=True):
            stencil, points = batch.stencil, np.zeros((*weights.shape[:2], batch.stencil.local.shape[1]))
            if getattr(self.weights, batch.role):
                values = values_at(layout, batch, iterate, given)
                for k, row in enumerate(batch.group.residuals(values)):
                    points[k] = row
                points -= 0 if batch.target is None else batch.target
            modes = stencil.modes(points.reshape(-1, points.shape[2])).reshape(weights.shape) * weights
            rows[batch.rows] = modes[:, :, : stencil.rows]
            beyond.append(modes[:, :, stencil.rows :])
        if (leaves := layout.with_prior).size:
            relative = self.prior * iterate.coefficients[leaves] / self.scales[leaves, :, None]
            rows[layout.prior] = relative.reshape(len(leaves), -1)
        for first, second in layout.meetings:
            gap = (rows[first.rows] - rows[second.rows]) / 2
            rows[first.rows], rows[second.rows] = gap, -gap
        for shares in (np.ravel([batch.rows for batch in batches]) for batches in layout.integrals):
            rows[shares] = rows[shares].mean()
        traces, found = np.zeros(layout.traces), []
        for side, weights in zip(layout.sides, self.side_weights, strict=True):
            own = iterate.coefficients[side.leaves]
            moments = [own[:, u] @ matrix.T for u, matrix in self.face_matrices(side)]
            found.append((np.stack(moments, axis=1) * weights).reshape(len(own), -1))
            traces[side.traces] += found[-1] / 2
        for side, modes_here in zip(layout.sides, found, strict=True):
            rows[side.rows] = modes_here - traces[side.traces]
        return Residual(rows, beyond)

    def face_matrices(self, side: Side) -> list[tuple[int, Array]]:
        dim = self.layout.problem.dim
        return [
            (u, side.stencil.matrix(tuple(order * (k == side.axis) for k in range(dim)))[: side.count])
            for u, order in self.layout.equations.continuity[side.axis]
        ]

    def deviation(self, at: Iterate) -> Array:
        """For each patch, how much the Jacobian at another iterate differs from this one."""
        layout, found = self.layout, np.zeros(len(self.layout.tree))
        for batch, ours, weights in zip(layout.batches, self.slopes, self.row_weights, strict=True):
            if not batch.group.linear:
                theirs = dict(Slopes(layout, batch, at, self.weights).terms)
                for term, slope in ours.terms:
                    change = (
                        np.abs(slope - theirs.get(term, 0)).max(axis=1)
                        * self.scales[batch.leaves, term.unknown]
                    )
                    change *= (
                        weights[term.relation, :, 0]
                        * batch.stencil.symbol(term.orders)[0]
                        / batch.stencil.emphasis[0]
                    )
                    found[batch.leaves] = np.maximum(found[batch.leaves], change)
        return found

    def plan(self, orthogonal: bool) -> Elimination:
        layout = self.layout
        parts: list[list[tuple[Any, int]]] = [[] for _ in range(len(layout.tree))]
        sources: tuple[RelationRows | FaceRows | PriorRows, ...] = (
            *(
                RelationRows(*each, self.scales, self.units, self.weights)
                for each in zip(layout.batches, self.slopes, self.row_weights, strict=True)
            ),
            *(
                FaceRows(side, self.face_matrices(side), weights, self.scales)
                for side, weights in zip(layout.sides, self.side_weights, strict=True)
            ),
            PriorRows(layout, self.prior),
        )
        for part in sources:
            for position, leaf in enumerate(part.leaves.tolist()):
                parts[leaf].append((part, position))
        traces = np.zeros(layout.starts[-1], int)
        for side in layout.sides:
            traces[side.rows] = side.traces
        for batch in (batch for pair in layout.meetings for batch in pair):
            traces[batch.rows] = batch.traces
        blocks, tables = [], np.zeros(len(layout.tree), int)
        placed: list[Batch | Side] = [*layout.batches, *layout.sides]
        for leaves, stencil in ((each.leaves, each.stencil) for each in placed):
            if isinstance(stencil, Scatter):
                tables[leaves] += (
                    stencil.local.shape[1] * len(layout.basis) * (2 if layout.equations.linear else 6)
                )
        for leaf, own in enumerate(parts):
            links = [link for link, _, _ in layout.links[leaf]]
            signs = [sign for _, _, sign in layout.links[leaf]]
            key = digest(repr(signs).encode(), *(part.key(position) for part, position in own))
            faces = traces[layout.starts[leaf] + layout.face_start[leaf] : layout.starts[leaf + 1]]
            blocks.append(
                Block(key, partial(self._matrix, leaf, own), layout.counts[leaf], faces, links, tables[leaf])
            )
        return Elimination(
            layout.tree,
            blocks,
            layout.columns,
            len(self.units),
            orthogonal,
            CONSTANT_RIDGE * self.weights.data,
        )

    def _matrix(self, leaf: int, parts: list[tuple[Any, int]]) -> Array:
        layout = self.layout
        matrix = np.zeros((layout.counts[leaf], layout.columns + len(layout.links[leaf]) + len(self.units)))
        for k, (_, batch, sign) in enumerate(layout.links[leaf]):
            matrix[batch.rows.item() - layout.starts[leaf], layout.columns + k] = sign
        for part, position in parts:
            part.fill(matrix, position, layout.starts[leaf])
        return matrix

    def step(self, elimination: Elimination, residual: Residual) -> Iterate:
        starts, rows = self.layout.starts.tolist(), -residual.rows
        return self.unscaled(*elimination.solve([rows[a:b] for a, b in pairwise(starts)]))

    def unscaled(self, coefficients: Array, constants: Array) -> Iterate:
        return Iterate(
            coefficients.reshape(*self.scales.shape, -1) * self.scales[:, :, None], constants * self.units
        )

    def misfit(self, residual: Residual) -> Array:
        """For each patch, the size of its weighted residual. Data and priors do not count."""
        layout = self.layout
        squares, extra = (residual.rows * layout.plain) ** 2, np.zeros(len(layout.tree))
        for batch, beyond in zip(layout.batches, residual.beyond, strict=True):
            if beyond.size:
                extra[batch.leaves] += (beyond**2).sum(axis=(0, 2))
        return np.sqrt(np.add.reduceat(squares, layout.starts[:-1]) + extra)
