"""Integrals over a place, each taken to a tolerance by adaptive quadrature on the patches.

A cell's rule is raised in order, and then the cell is halved. Before that, the cells are cut where the
integrand's own formula switches or has a narrow feature, and shapes that it names are treated as walls.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.kernels.budget import on_time
from bumpcli.patches import quadrature
from bumpcli.patches.basis import gauss
from bumpcli.patches.cuts import Cutter
from bumpcli.patches.equations import Equations
from bumpcli.patches.faceted import cutter_of
from bumpcli.patches.features import Features, reaching
from bumpcli.patches.refinement import FINEST, Refiner
from bumpcli.patches.solution import Patches
from bumpcli.problems.expressions.chart import Chart
from bumpcli.problems.expressions.symbols import Within
from bumpcli.problems.geometry.boxes import Box
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.materials import Materials
from bumpcli.problems.problem import Relation

RAISE = 3  # nodes per axis, from one rule to the next
MOST_HALVINGS = 400
FAR = 1 / 8  # of an unbounded axis's length: the last cell is no shorter
SLOW = 10  # where halving is needed, the difference of two rules may be only such a part of the error
Values = Callable[[int, int, Array, Array], Array]  # a slab, a leaf, points and normals to (rows, points)


@dataclass(frozen=True)
class Cell:
    slab: int
    leaf: int
    cutter: Cutter
    box: Box
    count: int  # of its rule's nodes, per axis
    most: int


class Integral(NamedTuple):
    parts: list[Array]  # for each slab, (leaves, rows)
    measure: float
    magnitude: float  # of the first row's absolute value
    error: float


def cells_for(
    equations: Equations, slabs: Sequence[Patches], integrand: Expr, place: Inside
) -> Iterator[Cell]:
    problem, cutters = equations.problem, [[cutter] for cutter in equations.cutters]
    own = replace(problem, equations=(), conditions=(Relation("", "", integrand, problem.symbols, place),))
    refiner = Refiner(equations, Features(own), range(problem.dim))
    if shapes := tuple(node.shape for node in sorted(integrand.atoms(Within), key=lambda node: node.label)):
        known = problem.materials.outlines if problem.materials else ()
        patterns = Materials(problem.region, known + shapes, ()).patterns
        cutters = [
            [cutter_of(problem, known + shapes, p) for p in patterns if p % (1 << len(known)) == zone.pattern]
            for zone in equations.cutters
        ]
    for slab, patches in enumerate(slabs):
        tree, degree = patches.tree, patches.basis.degree
        if not reaching(tree, place).any():
            continue
        finer = refiner.prepared(tree) if refiner.features.any else tree
        leaves = tree.locate((finer.lo + finer.hi).T / 2, finer.zone)
        for k in np.flatnonzero(reaching(finer, place)).tolist():
            yield from (
                Cell(slab, leaves[k], c, finer[k], degree // 2 + 1, degree + 2)
                for c in cutters[finer.zone[k]]
            )


class Integrator:
    def __init__(self, place: Inside, values: Values, levels: Values | None, chart: Chart) -> None:
        """The integrand switches where one of the `levels` changes sign."""
        self.place, self.values, self.levels, self.chart = place, values, levels, chart

    def _sums(self, cell: Cell) -> Array | None:
        """The measure, the magnitude, and each row's integral."""
        on_time()
        x, weight, normal = quadrature.rule(cell.cutter, self.place, cell.box, cell.count)
        if not weight.size:
            return None
        if (levels := self.levels) and self.place.dimension and not isinstance(self.place, Wall):
            x, weight = _split_at_roots(
                x, weight, cell.count, lambda x: levels(cell.slab, cell.leaf, x, 0 * x)
            )
            normal = 0 * x
        rows = self.values(cell.slab, cell.leaf, x, normal)
        return np.r_[weight.sum(), np.abs(rows[0]) @ weight, rows @ weight]

    def _raised(self, cell: Cell, before: Array | None) -> list[tuple[float, Cell, Array]]:
        after = self._sums(cell := replace(cell, count=cell.count + RAISE))
        if after is None:
            return []
        return [
            (
                float(np.nan_to_num(abs(after[2] - (0 if before is None else before[2])), nan=np.inf)),
                cell,
                after,
            )
        ]

    def _halved(self, cell: Cell, whole: Array) -> list[tuple[float, Cell, Array]] | None:
        """Along the axis on which that changes the integral most. None if the cell is too small."""
        box, best, most = cell.box, None, -1.0
        wide = box.size > FINEST * np.maximum(np.abs(box.lo), np.abs(box.hi))
        for axis, own in self.chart.stretches.items():  # nearer infinity, any error is magnified without end
            wide[axis] &= (
                box.size[axis] > FAR * own.length
                or not np.isin(own.ends, [box.lo[axis], box.hi[axis]])[list(own.open)].any()
            )
        for axis in (k for k in np.flatnonzero(wide).tolist() if k not in self.place.fixed):
            middle = (box.lo[axis] + box.hi[axis]) / 2
            lower, ends = cell.count - RAISE, ((box.lo[axis], middle), (middle, box.hi[axis]))
            halves = [replace(cell, box=box.between(axis, *own), count=lower) for own in ends]
            found = [part for half in halves for part in self._raised(half, self._sums(half))]
            if (change := abs(sum(sums[2] for _, _, sums in found) - whole[2])) > most:
                best, most = found, change
        return best and [(max(error, most / SLOW), half, sums) for error, half, sums in best]

    def __call__(self, cells: Iterator[Cell], leaves: Sequence[int], rows: int, tolerance: float) -> Integral:
        """To this share of the integrand's magnitude. `leaves` counts those of each slab."""
        found = [
            part
            for cell in cells
            if (sums := self._sums(cell)) is not None
            for part in self._raised(cell, sums)
        ]
        heap = [(-error, k, cell, sums) for k, (error, cell, sums) in enumerate(found)]
        heapq.heapify(heap)
        total, magnitude = sum(part[0] for part in found), sum(part[2][1] for part in found)
        count, halvings, done = len(heap), 0, []
        while heap and tolerance * magnitude < total < np.inf and halvings < MOST_HALVINGS:
            error, _, cell, sums = entry = heapq.heappop(heap)
            better = self._raised(cell, sums) if cell.count < cell.most else self._halved(cell, sums)
            halvings += cell.count >= cell.most
            done += [] if better else [entry]
            total += error + sum(part[0] for part in better or ())
            for part in better or ():
                heapq.heappush(heap, (-part[0], count := count + 1, *part[1:]))
        parts, whole = [np.zeros((n, rows)) for n in leaves], np.zeros(3)
        for error, _, cell, sums in heap + done:
            parts[cell.slab][cell.leaf] += sums[2:]
            whole += *sums[:2], -error * (SLOW if halvings else 1)
        return Integral(parts, *whole)


def _split_at_roots(
    x: Array, weight: Array, count: int, levels: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """A rule is Gauss points on chords. Each chord is cut where a level changes sign along it."""
    (nodes, weights), lines = gauss(count), x.reshape(len(x), -1, count)
    half = (lines[:, :, -1] - lines[:, :, 0]) / (2 * nodes[-1])
    middle, samples = lines.mean(axis=2), np.r_[-1, nodes, 1]

    def along(line: Array, t: Array) -> Array:
        return (middle[:, line, None] + half[:, line, None] * t).reshape(len(x), -1)

    every = np.arange(lines.shape[1])
    signs = levels(along(every, samples)).reshape(-1, len(every), len(samples)) > 0
    level, line, k = np.nonzero(signs[:, :, 1:] != signs[:, :, :-1])
    start, width, parts = samples[k], np.diff(samples)[k], np.linspace(0, 1, 65)
    for _ in range(7 if line.size else 0):  # 64⁷ is about 1e13
        found = (
            levels(along(line, start[:, None] + width[:, None] * parts)).reshape(-1, len(line), len(parts))
            > 0
        )
        turned = found[level, np.arange(len(line)), 1:] != signs[level, line, k, None]
        turned[:, -1] = True
        start, width = start + width * parts[turned.argmax(axis=1)], width * parts[1]
    line, start = np.r_[every, line], np.r_[-np.ones(len(every)), start]
    line, start = (a[np.lexsort((start, line))] for a in (line, start))
    length = np.where(np.diff(line, append=-1) == 0, np.roll(start, -1), 1) - start
    points = along(line, start[:, None] + length[:, None] * (nodes + 1) / 2)
    return points, np.outer(weight.reshape(-1, count).sum(axis=1)[line] * length / 2, weights).ravel()
