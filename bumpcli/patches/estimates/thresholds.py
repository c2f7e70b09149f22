"""Quadrature for an integrand that switches where a *level* changes sign, as where(u > 1, 1, 0) does.

It is by dimension reduction (Saye, 2015). A cell is halved until each level keeps clear of zero, or is steep
along one family of lines, so that no island or tip can lie between them. Each line is cut at its roots. The
integral across the lines has a kink where a threshold leaves through their ends, and is cut there too.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import Inside, Wall
from bumpcli.numerics.polynomials import gauss, tensor_grid
from bumpcli.patches import quadrature
from bumpcli.patches.estimates.cells import Cell, Values
from bumpcli.patches.estimates.lines import Levels, Lines
from bumpcli.patches.quadrature import Rule
from bumpcli.system.budget import on_time

GRID = 9  # points on each axis, at which a level is judged
STEEP = 0.1  # of a level's range: the least that it must change along a whole line, at its slope anywhere
HIDDEN = 0.1  # of that range: how far it may stray beyond a rule's outermost lines
MOST_PARTS = 256  # of one cell: a level that needs more is noise, or zero all over
SLIVER = 1e-10  # of a cell: no thinner part is cut off
MOST_EXITS = 8  # on one axis of a cell: more are the roots of noise


@dataclass
class Thresholds:
    place: Inside
    levels: Values  # `count` rows for each solution
    count: int

    def rule(self, cell: Cell) -> Rule:
        levels = partial(self.levels, cell.slab, cell.leaf)
        if flats := self._flats(cell):
            return Rule(*map(np.hstack, zip(*(self._reduced(cell, *flat) for flat in flats), strict=True)))
        rule = quadrature.rule(cell.cutter, self.place, cell.box, cell.count)
        lines = Lines.of(rule, cell.count) if self.place.dimension else None
        return lines.cut(*lines.roots(levels)) if lines else rule

    def _flats(self, cell: Cell) -> list[tuple[Box, Array]]:
        """If no shape cuts the cell: its part of the place as boxes, each with a normal (dim, 1)."""
        box, place = quadrature.section(self.place, cell.box), self.place
        if box is None or place.dimension < 2 or not cell.cutter.clear(box):
            return []
        if not isinstance(place, Wall):
            return [(box, np.zeros((len(box.lo), 1)))]
        sides = []
        for piece in (own for own in cell.cutter.walls(box, 1, exact=True) if own.on(place).any()):
            axis = int(np.abs(piece.normal[:, 0]).argmax())
            sides.append((box.between(axis, piece.x[axis, 0], piece.x[axis, 0]), piece.normal[:, :1]))
        return sides

    def _steepness(self, cell: Cell, box: Box, normal: Array) -> dict[int, float]:
        """Along each axis, that of the least steep level which may have a root. Infinite if none may."""
        axes = np.flatnonzero(box.size > 0).tolist()
        x = box.at(tensor_grid([np.linspace(0, 1, GRID if size else 1) for size in box.size]))
        values = self.levels(cell.slab, cell.leaf, x, normal * np.ones_like(x))[: self.count]
        found = dict.fromkeys(axes, np.inf)
        for level in values.reshape(-1, *[GRID] * len(axes)):
            bends = sum(np.abs(np.diff(level, 2, axis=k)).max() for k in range(len(axes)))
            for k, axis in enumerate(axes if level.min() - bends < 0 < level.max() + bends else ()):
                found[axis] = min(found[axis], _one_way(np.diff(level, axis=k) * (GRID - 1) / np.ptp(level)))
        return found

    def _reduced(self, cell: Cell, box: Box, normal: Array) -> Rule:
        """One axis after another, the steepest last. Each is cut at the roots on the later ones' ends."""
        steepness = self._steepness(cell, box, normal)
        order = sorted(steepness, key=steepness.__getitem__)
        rule = Rule(box.lo[:, None], np.ones(1), normal)
        for k, axis in enumerate(order, 1):
            lines = Lines(_extruded(rule, box, axis, cell.count), cell.count)
            levels = partial(self._at_the_ends, cell, box, order[k:])
            rule = lines.rule if steepness[axis] == np.inf else lines.cut(*lines.roots(levels))
        return rule

    def _at_the_ends(self, cell: Cell, box: Box, axes: list[int], x: Array, normal: Array) -> Array:
        """The levels at each corner of these axes. The solutions' kinks are too close to need a cut each."""
        if not axes:
            return self.levels(cell.slab, cell.leaf, x, normal)
        corners = tensor_grid([np.array([box.lo[axis], box.hi[axis]]) for axis in axes])
        points, normals = (np.tile(own, corners.shape[1]) for own in (x, normal))
        points[axes] = np.repeat(corners, x.shape[1], axis=1)
        return self.levels(cell.slab, cell.leaf, points, normals)[: self.count].reshape(-1, x.shape[1])

    def _simple(self, cell: Cell) -> bool:
        """Whether its rule's lines see all of each threshold."""
        if flats := self._flats(cell):
            return all(max(self._steepness(cell, *flat).values()) > STEEP for flat in flats)
        rule = quadrature.rule(cell.cutter, self.place, cell.box, GRID)
        if not rule.weight.size:
            return True
        if lines := Lines.of(rule, GRID):
            rule = lines.at(
                every := np.arange(len(rule.weight) // GRID), np.linspace(-1 + 0 * every, 1, GRID).T
            )
        for level in self.levels(cell.slab, cell.leaf, rule.x, rule.normal)[: self.count]:
            if not level.min() - HIDDEN * np.ptp(level) < 0 < level.max() + HIDDEN * np.ptp(level):
                continue
            if not lines:  # an island that some point has met is left to the adaptive quadrature
                if level.min() > 0 or level.max() < 0:
                    return False
                continue
            steps = np.linalg.norm(np.diff(cell.box.unit(rule.x).reshape(len(rule.x), -1, GRID)), axis=0)
            slopes = np.diff(level.reshape(-1, GRID)) / np.ptp(level) / (steps + SLIVER)
            if np.any(np.ptp(np.sign(slopes), axis=1)) or np.abs(slopes).min() < STEEP:
                return False
        return True

    def parts(self, cell: Cell) -> Iterator[Cell]:
        """The cell, divided until each part is simple. A straight line has no islands or tips."""
        straight = self.place.dimension < (2 if cell.cutter.clear(cell.box) else 1)
        waiting, made = deque([cell]), 1
        while waiting:
            on_time()
            part = waiting.popleft()
            if straight or made > MOST_PARTS or self._simple(part):
                yield from self.at_exits(part)
            else:
                halves = self._cut(part, (part.box.lo + part.box.hi)[:, None] / 2)
                waiting += halves
                made += len(halves)

    def at_exits(self, cell: Cell) -> list[Cell]:
        """In the plane, a cell that a shape cuts is divided where a threshold crosses a side or a wall."""
        box = quadrature.section(self.place, cell.box)
        if box is None or np.count_nonzero(box.size) != 2 or self.place.dimension != 2 or self._flats(cell):
            return [cell]
        rules = [_edges(box, axis, cell.most) for axis in np.flatnonzero(box.size).tolist()]
        if np.count_nonzero(box.size[cell.cutter.space]) == 2:
            rules += [Rule(*piece[:3]) for piece in cell.cutter.walls(box, cell.most, exact=True)]
        levels: Levels = partial(self.levels, cell.slab, cell.leaf)
        exits = []
        for lines in filter(None, (Lines.of(rule, cell.most) for rule in rules)):
            line, at = lines.roots(lambda x, normal: levels(x, normal)[: self.count])
            exits.append(lines.at(line, at[:, None]).x)
        return self._cut(cell, np.hstack(exits))

    def _cut(self, cell: Cell, points: Array) -> list[Cell]:
        """By the planes through these points (dim, count)."""
        boxes = [cell.box]
        for axis in (axis for axis in range(len(points)) if axis not in self.place.fixed):
            lo, hi, cuts = cell.box.lo[axis], cell.box.hi[axis], np.sort(points[axis])
            apart = np.minimum(np.diff(cuts, prepend=lo), np.minimum(cuts - lo, hi - cuts)) > SLIVER * (
                hi - lo
            )
            ends = np.r_[lo, cuts[apart][:MOST_EXITS], hi]
            boxes = [box.between(axis, *pair) for box in boxes for pair in pairwise(ends)]
        return [replace(cell, box=box) for box in boxes]


def _one_way(slopes: Array) -> float:
    """The least in size, if all have one sign. Otherwise it is not positive."""
    return float(np.nan_to_num(max(slopes.min(), -slopes.max())))


def _extruded(rule: Rule, box: Box, axis: int, count: int) -> Rule:
    """Each point becomes a line across the box."""
    nodes, weights = gauss(count)
    x, normal = (np.repeat(own, count, axis=1) for own in (rule.x, rule.normal))
    x[axis] = np.resize(box.lo[axis] + box.size[axis] * (nodes + 1) / 2, x.shape[1])
    return Rule(x, np.outer(rule.weight, box.size[axis] * weights).ravel(), normal)


def _edges(box: Box, axis: int, count: int) -> Rule:
    """Those that run along this axis."""
    start = box.between(axis, box.lo[axis], box.lo[axis])
    corners = np.array(sorted(set(product(*zip(start.lo, start.hi, strict=True))))).T
    return _extruded(Rule(corners, np.ones(corners.shape[1]), 0 * corners), box, axis, count)
