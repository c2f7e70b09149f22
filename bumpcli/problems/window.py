"""A solved problem as its user wrote it: in their own coordinates, and with their own unknowns alone."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.problems.expressions.symbols import Slot
from bumpcli.problems.problem import ADDED, Problem

Jet = Callable[[Problem, Array, Any], Array]  # a solution's
ENDS_MEET = "the domain's two ends meet, and there is no solution beyond that time."
SHOWN = 2  # lengths of an unbounded axis, beyond its core


def _values(problem: Problem, jet: Jet, expressions: Sequence[Expr], x: Array) -> Array:
    slots = tuple(sorted({slot for e in expressions for slot in problem.symbols.slots_in(e)}))
    jets = zip(map(problem.symbols.jet, slots), jet(problem, x, slots) if slots else (), strict=True)
    values = problem.known(x) | dict(jets)
    return np.array([problem.formula(e)(values, x.shape[1])[0] for e in expressions])


@dataclass(frozen=True)
class Window(Region):
    """Its domain is the part that is shown. An unbounded region goes on beyond that."""

    solved: Problem = field(kw_only=True)
    solution: Jet = field(kw_only=True)

    def inward(self, x: Array) -> Array:
        """The solver's coordinates."""
        chart = self.solved.chart
        x = np.array([chart.inward(axis, row) for axis, row in enumerate(x)])
        if chart.ends:
            (axis,), box = self.solved.space, self.solved.domain
            lo, hi = ends_at(self.solved, self.solution, x.clip(box.lo[:, None], box.hi[:, None]))
            near = 10 * HAIR * self.domain.size[axis]
            x[axis] = np.where(np.abs(x[axis] - hi) < near, 1, (x[axis] - lo) / np.maximum(hi - lo, 1e-300))
        return x

    def contains(self, x: Array) -> Array:
        return self.solved.region.contains(self.inward(x))

    def touches(self, x: Array, slack: float = 10 * HAIR) -> Array:
        return self.solved.region.touches(self.inward(x), slack)

    def jet(self, jet: Jet, x: Array, slots: Sequence[Slot]) -> Array:
        symbols = self.solved.symbols
        along = partial(self.solved.chart.derivative, symbols.derivative)
        return _values(
            self.solved, jet, [reduce(along, axes, symbols.jet((u, ()))) for u, axes in slots], self.inward(x)
        )


def ends_at(problem: Problem, jet: Jet, x: Array) -> Array:
    """(2, points): where the ends of a moving domain are, at the times of these points of the solver's."""
    assert problem.chart.ends
    return _values(problem, jet, problem.chart.ends, x)


def ends_cross(problem: Problem, jet: Jet, box: Box, error: float) -> bool:
    """Whether a moving end passes the other in the second half of the box's time, by more than this share."""
    if not problem.chart.ends:
        return False
    lo, hi = ends_at(problem, jet, box.at(np.tile(np.linspace(0.5, 1, 9), (problem.dim, 1))))
    return bool((hi - lo).min() < -error * np.abs(hi - lo).max())


def as_written(problem: Problem, jet: Jet) -> Problem:
    """`jet` is that of its solution, which knows where a moving end has been."""
    chart, symbols, box = problem.chart, copy.copy(problem.symbols), problem.domain
    if not chart.mapped and not problem.coupled:
        return problem
    symbols.unknowns = symbols.named
    for axis, own in chart.stretches.items():
        box = box.between(axis, *own.core + SHOWN * own.length * np.array([-1, 1]) * own.open)
    if chart.ends:
        ends = ends_at(problem, jet, box.at(np.tile(np.linspace(0, 1, 257), (problem.dim, 1))))
        lo, hi = np.nan_to_num([ends[0].min(), ends[1].max()])
        box = box.between(problem.space, lo, hi if hi > lo else lo + 1)
    region = problem.region
    if chart.mapped:
        region = Window(box, region.shapes, region.program, region.slits, solved=problem, solution=jet)
    return replace(
        problem,
        symbols=symbols,
        region=region,
        equations=tuple(e for e in problem.equations if e.label != ADDED),
    )
