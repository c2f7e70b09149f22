"""Integrals over a place, each taken to a tolerance by adaptive quadrature on the patches.

A cell's rule is raised in order, and then the cell is halved.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches import quadrature
from bumpcli.patches.estimates.cells import Cell, Values
from bumpcli.patches.estimates.thresholds import Thresholds
from bumpcli.patches.refinement import FINEST
from bumpcli.problems.expressions.chart import Chart
from bumpcli.system.budget import on_time

RAISE = 3  # nodes per axis, from one rule to the next
MOST_HALVINGS = 400
MOST_IN_A_VOLUME = 16  # of those, with thresholds in three coordinates or more, where each costs far more
FAR = 1 / 8  # of an unbounded axis's length: the last cell is no shorter
SLOW = 10  # where halving is needed, the difference of two rules may be only such a part of the error


class Integral(NamedTuple):
    parts: list[Array]  # for each slab, (leaves, rows)
    measure: float
    magnitude: float  # of the first row's absolute value
    error: float


class Integrator:
    def __init__(self, place: Inside, values: Values, thresholds: Thresholds | None, chart: Chart) -> None:
        """`thresholds` are those at which the integrand switches."""
        self.place, self.values, self.thresholds, self.chart = place, values, thresholds, chart

    def _sums(self, cell: Cell) -> Array | None:
        """The measure, the magnitude, and each row's integral."""
        on_time()
        if self.thresholds:
            x, weight, normal = self.thresholds.rule(cell)
        else:
            x, weight, normal = quadrature.rule(cell.cutter, self.place, cell.box, cell.count)
        if not weight.size:
            return None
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
            if self.thresholds:
                halves = [part for half in halves for part in self.thresholds.at_exits(half)]
            found = [part for half in halves for part in self._raised(half, self._sums(half))]
            if (change := abs(sum(sums[2] for _, _, sums in found) - whole[2])) > most:
                best, most = found, change
        smooth = self.thresholds and self.place.dimension < 3  # each part then is, and its own rules tell
        return best and [
            (error if smooth else max(error, most / SLOW), half, sums) for error, half, sums in best
        ]

    def __call__(self, cells: Iterator[Cell], leaves: Sequence[int], rows: int, tolerance: float) -> Integral:
        """To this share of the integrand's magnitude. `leaves` counts those of each slab."""
        if self.thresholds:
            cells = (part for cell in cells for part in self.thresholds.parts(cell))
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
        most = MOST_IN_A_VOLUME if self.thresholds and self.place.dimension > 2 else MOST_HALVINGS
        while heap and tolerance * magnitude < total < np.inf and halvings < most:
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
