"""Find what the problem's own formulas hide from sample points: jumps, kinks, and narrow features.

Both searches bound the formulas over boxes, by interval arithmetic, and subdivide the boxes in doubt.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.shapes import Face
from bumpcli.numerics.polynomials import gauss, tensor_grid
from bumpcli.patches.tree import Tree
from bumpcli.problems.expressions.chart import Stretched
from bumpcli.problems.expressions.intervals import enclose, roots, switching
from bumpcli.problems.expressions.symbols import Choose, Exponential, Formula, Switch
from bumpcli.problems.problem import Problem
from bumpcli.problems.tables.functions import Tabulated

BEAM = 2_048  # boxes that a search follows at once
HALVINGS = 34  # on each axis: a feature narrower than this leaves cannot be resolved anyway
SAMPLES = 9  # per axis: no more than any patch has
UNSEEN = 0.5  # a value this far beyond the samples' range, in units of that range, has been missed
STEEP = 0.7  # of the samples' range: two neighbours that differ so much have not resolved the rise
SLIGHT = 1e-3  # of a function's largest value: such a rise is left to the error indicators
FAINT = 1e-7  # of a function's largest value
EXPLOSIVE = 1e6  # an exponential that grows past this is a part of something else, such as 1/cosh


class Features:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.coordinates = problem, problem.symbols.coordinates

    def _known(self) -> Iterator[tuple[Expr, Inside]]:
        """Every part of a relation that depends on the coordinates alone, with its place."""
        for relation in self.problem.relations:
            for node in sympy.preorder_traversal(relation.residual):
                for part in (node, *node.args[: isinstance(node, Choose)]):
                    curved = part.is_Function or (
                        part.is_Pow and not (part.exp.is_Integer and part.exp < 9 and part.exp > 0)
                    )
                    if (
                        (curved or part is not node)
                        and part.free_symbols
                        and part.free_symbols <= set(self.coordinates)
                    ):
                        yield part, relation.place

    @cached_property
    def breaks(self) -> list[tuple[int, float, Inside]]:
        """Planes at which a formula switches from one branch to another, and the place of each formula."""
        found: dict[tuple[int, float, int], tuple[int, float, Inside]] = {}
        for node, place in self._known():
            if (level := switching(node)) is not None and len(level.free_symbols) == 1:
                axis = self.coordinates.index(*level.free_symbols)
                planes = [
                    (axis, root)
                    for root in roots(level, self.problem.domain.lo[axis], self.problem.domain.hi[axis])
                ]
            elif isinstance(node, Stretched):
                planes = [(self.coordinates.index(node.args[0]), at) for at in node.stretch.core]
            else:
                planes = node.table.breaks if isinstance(node, Tabulated) else []
                planes = [(axis, float(self.problem.chart.inward(axis, at))) for axis, at in planes]
            found |= {(axis, at, id(place)): (axis, at, place) for axis, at in planes}
        for place in (relation.place for relation in self.problem.relations):
            ends = [(axis, at) for axis, span in place.bounds.items() for at in span]
            for shape in place.pickers.values() if isinstance(place, Wall) else ():
                sides = [face for face in shape.surfaces() if isinstance(face, Face)]
                ends += [(face.axis, face.box.lo[face.axis]) for face in sides]
            found |= {(axis, at, id(place)): (axis, at, place) for axis, at in ends}
        return list(found.values())

    @cached_property
    def _shapes(self) -> list[Shape]:
        own = [pair for pair in self._known() if not isinstance(pair[0].as_base_exp()[0], Stretched)]
        shapes = {(node, id(place)): (node, place) for node, place in own}
        return [shape for pair in shapes.values() if (shape := Shape(self.problem, *pair)).axes]

    @property
    def any(self) -> bool:
        return bool(self.breaks or self._shapes)

    def hidden(self, tree: Tree) -> Array:
        """(leaves, dim): the axes along which each patch must be cut before its points see everything."""
        found = np.zeros(tree.lo.shape, bool)
        for shape in self._shapes:
            found |= shape.hidden(tree)
        return found


def reaching(tree: Tree, place: Inside) -> Array:
    """Which patches have the place's fixed coordinates within them."""
    reaches = np.ones(len(tree), bool)
    for axis, value in place.held.items():
        slack = 1e-6 * tree.size[:, axis]
        reaches &= (tree.lo[:, axis] - slack <= value) & (value <= tree.hi[:, axis] + slack)
    for axis, (lo, hi) in place.bounds.items():
        slack = 1e-6 * np.minimum(tree.size[:, axis], hi - lo)
        reaches &= (tree.lo[:, axis] + slack < hi) & (lo < tree.hi[:, axis] - slack)
    if isinstance(place, Wall) and place.region.plain:
        domain, space = place.region.domain, place.region.space
        reaches &= ((tree.lo == domain.lo) | (tree.hi == domain.hi))[:, space].any(axis=1)
    return reaches


class Shape:
    """One function of the coordinates, within a relation."""

    def __init__(self, problem: Problem, node: Expr, place: Inside) -> None:
        self.problem, self.node, self.place, self.held = problem, node, place, place.held
        coordinates = problem.symbols.coordinates
        self.axes = [k for k, s in enumerate(coordinates) if s in node.free_symbols and k not in self.held]
        least, most = (end[0] for end in self._bounds(*self._flat(Tree.of(problem.domain))))
        self.top = max(abs(least), abs(most))
        self.ceiling = EXPLOSIVE if node.func in (sympy.exp, Exponential, sympy.cosh, sympy.sinh) else np.inf
        rooted = any(not power.exp.is_Integer for power in node.atoms(sympy.Pow))
        self.smooth = self.top < self.ceiling and not rooted and not node.has(Switch, sympy.atan2)
        self.top = self.top if self.top < self.ceiling else 1.0

    @cached_property
    def formula(self) -> Formula:
        return Formula(self.node)

    def _flat(self, tree: Tree) -> tuple[Array, Array]:
        lo, hi = tree.lo.T.copy(), tree.hi.T.copy()
        for axis, value in self.held.items():
            lo[axis] = hi[axis] = value
        return lo, hi

    def _bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        ends = enclose(
            self.node, dict(zip(self.problem.symbols.coordinates, zip(lo, hi, strict=True), strict=True))
        )
        return np.broadcast_to(ends[0], lo.shape[1:]), np.broadcast_to(ends[1], lo.shape[1:])

    def _at(self, x: Array) -> Array:
        return self.formula(dict(zip(self.problem.symbols.coordinates, x, strict=True)), *x.shape[1:])[0]

    def _boxes(self, tree: Tree) -> tuple[Array, Array, Array]:
        """The parts of the patches in which the place lies, and whose each is."""
        leaves, (lo, hi) = np.flatnonzero(reaching(tree, self.place)), self._flat(tree)
        if not isinstance(self.place, Wall):
            return leaves, lo[:, leaves], hi[:, leaves]
        found = []
        for surface, _ in self.place.pieces:
            box: Box = surface.bounds(self.problem.domain)
            a, b = np.maximum(lo[:, leaves], box.lo[:, None]), np.minimum(hi[:, leaves], box.hi[:, None])
            meets = (a <= b).all(axis=0)
            found.append((leaves[meets], a[:, meets], b[:, meets]))
        leaves, lo, hi = map(np.hstack, zip(*found, strict=True))
        return leaves, lo, hi

    def hidden(self, tree: Tree) -> Array:
        found, (leaves, lo, hi) = np.zeros(tree.lo.shape, bool), self._boxes(tree)
        if not leaves.size:
            return found
        nodes = (gauss(SAMPLES)[0] + 1) / 2
        unit = tensor_grid([nodes if k in self.axes else np.full(1, 0.5) for k in range(len(lo))])
        samples = self._at(lo[:, :, None] + (hi - lo)[:, :, None] * unit[:, None])
        least, most = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
        margin = UNSEEN * (most - least) + FAINT * self.top
        search = self._rows_of_a_table if isinstance(self.node, Tabulated) else self._witnesses
        for box, x in search(lo, hi, least - margin, most + margin).items():
            found[leaves[box]] |= self._narrow(x, lo[:, box], hi[:, box], nodes, margin[box])
        if self.smooth:
            grid = samples.reshape(len(samples), *[SAMPLES] * len(self.axes))
            for k, axis in enumerate(self.axes):
                rise = np.abs(np.diff(grid, axis=1 + k)).reshape(len(grid), -1).max(axis=1)
                found[leaves[rise > np.maximum(STEEP * (most - least), SLIGHT * self.top)], axis] = True
        return found

    def _witnesses(self, lo: Array, hi: Array, least: Array, most: Array) -> dict[int, Array]:
        """For each box that has one, a point of the place whose value lies outside least to most.

        Poles and explosive growth are left alone: their long flanks cannot be missed.
        """
        boxes = np.arange(lo.shape[1])
        found: dict[int, Array] = {}
        for level in range(HALVINGS * len(self.axes)):
            below, above = self._bounds(lo, hi)
            excess = np.fmax(least[boxes] - below, above - most[boxes])
            doubt = (
                (excess > 0) & (above < self.ceiling) & (below > -self.ceiling) & ~np.isin(boxes, list(found))
            )
            if not doubt.any():
                break
            kept = np.flatnonzero(doubt)[np.argsort(-excess[doubt], kind="stable")[:BEAM]]
            boxes, lo, hi = boxes[kept], lo[:, kept], hi[:, kept]
            middle = (lo + hi) / 2
            values = self._at(middle)
            seen = (values < least[boxes]) | (values > most[boxes])
            if seen.any():
                seen[seen] = self._near_place(middle[:, seen], (hi - lo)[:, seen])
                found |= dict(zip(boxes[seen].tolist(), middle[:, seen].T, strict=True))
            axis, count = self.axes[level % len(self.axes)], len(boxes)
            boxes, lo, hi = np.tile(boxes, 2), np.tile(lo, 2), np.tile(hi, 2)
            hi[axis, :count] = lo[axis, count:] = middle[axis]
        return found

    def _rows_of_a_table(self, lo: Array, hi: Array, least: Array, most: Array) -> dict[int, Array]:
        """A table's own rows are all the witnesses that it has."""
        table, found = self.node.table, {}
        free = [k for k, axis in enumerate(table.axes) if axis in self.axes]
        for box in range(lo.shape[1]) if not any(self.node.orders) and len(free) == len(table.axes) else ():
            inside = np.all((lo[table.axes, box] < table.x.T) & (hi[table.axes, box] > table.x.T), axis=1)
            excess = np.where(inside, np.maximum(least[box] - table.values, table.values - most[box]), 0)
            if excess.max() > SLIGHT * np.abs(table.values).max():
                found[box] = (lo[:, box] + hi[:, box]) / 2
                found[box][table.axes] = table.x[:, excess.argmax()]
        return found

    def _near_place(self, x: Array, size: Array) -> Array:
        if not isinstance(self.place, Wall):
            return self.problem.region.touches(x)
        gaps = [
            np.abs(surface.nearest(x)[0] - x) <= size + 1e-12 * self.problem.domain.size[:, None]
            for surface, _ in self.place.pieces
        ]
        return np.any(np.all(gaps, axis=1), axis=0)

    def _narrow(self, x: Array, lo: Array, hi: Array, nodes: Array, margin: float) -> Array:
        """The axes along which moving the witness to the nearest sample changes its value most."""
        moved, size = np.repeat(x[:, None], len(x), axis=1), hi - lo
        for axis in self.axes:
            line = lo[axis] + size[axis] * nodes
            moved[axis, axis] = line[np.abs(line - x[axis]).argmin()]
        change = np.nan_to_num(np.abs(self._at(moved) - self._at(x[:, None])))
        return (change >= change.max() / 4) & np.isin(np.arange(len(x)), self.axes) & (size > 0)
