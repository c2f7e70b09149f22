"""The maximum of an expression over a place: on a lattice in each element, then closely in the best."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.grid import Spots
from bumpcli.fem.solution import Elements
from bumpcli.fem.survey import Survey
from bumpcli.geometry.places import Inside
from bumpcli.system.budget import on_time

CANDIDATES = 6  # elements that are searched closely
ZOOMS = 10  # each halves the simplex that is searched
BETWEEN = 65  # times that are tried in the two steps around the best frame
RIVALS, NEARLY = 40, 0.75  # so many elements, whose values reach this share of the range, rival the best


class Peak(NamedTuple):
    value: float
    element: int
    local: Array
    t: float


class Search:
    def __init__(self, survey: Survey, solution: Elements, expression: Expr, place: Inside) -> None:
        self.survey, self.solution, self.expression = survey, solution, expression
        problem, grid = survey.problem, solution.grid
        self.lattice = simplices.nodes(grid.dim - reading.lies_on_sides(problem, place), grid.degree + 1)
        self.rows = reading.rows_of(survey, grid, place)
        if any(axes for _, axes in problem.symbols.slots_in(expression)):
            sound = grid.sound[reading.spots_of(grid, self.rows, self.lattice).elements]
            self.rows = self.rows[sound | ~sound.any()]
        self.spots = reading.spots_of(grid, self.rows, self.lattice)
        lo, hi = reading.span_of(problem, place)
        self.times = np.unique(np.r_[lo, solution.times.clip(lo, hi), hi])
        self.step = int(np.argmax([self._at(self.spots, t).max() for t in self.times])) if lo < hi else 0
        self.values = self._at(self.spots, self.times[self.step])
        self.ranked = np.argsort(-self.values.max(axis=1))

    def _at(self, spots: Spots, t: float) -> Array:
        on_time()
        values = reading.values_at(self.survey, self.solution, spots, t, [self.expression])[self.expression]
        return np.broadcast_to(np.where(np.isnan(values), -np.inf, values), spots.x.shape[1:])

    def highest(self) -> Peak:
        return max(map(self._zoomed, self.ranked[:CANDIDATES]), key=lambda peak: peak.value)

    def _zoomed(self, row: int) -> Peak:
        lattice, t = self.lattice, float(self.times[self.step])
        for _ in range(ZOOMS):
            spots = reading.spots_of(self.solution.grid, self.rows[[row]], lattice)
            best = int(self._at(spots, t).argmax())
            lattice = (lattice + lattice[:, [best]]) / 2
        around = self.times[max(self.step - 1, 0) : self.step + 2]
        times = np.unique(np.r_[t, np.linspace(around[0], around[-1], BETWEEN)])
        values = [self._at(spots, own)[0, best] for own in times]
        return Peak(
            float(max(values)),
            int(spots.elements[0]),
            spots.local_of(0, best),
            float(times[np.argmax(values)]),
        )

    def rivals(self) -> Iterator[Peak]:
        """The best point of each of the best elements."""
        least, most = self.values[np.isfinite(self.values)].min(), self.values.max()
        for row in self.ranked[:RIVALS]:
            if (value := self.values[row].max()) >= least + NEARLY * (most - least):
                local = self.spots.local_of(row, int(self.values[row].argmax()))
                yield Peak(float(value), int(self.spots.elements[row]), local, float(self.times[self.step]))
