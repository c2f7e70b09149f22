"""A finite element solution as values at the nodes of curved simplices. It is evaluated without NGSolve."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.fem.grid import Grid, Spots
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem

BLOCK = 60_000  # points that are evaluated at once


def time_weights(times: Array, t: Array, order: int = 0) -> Array:
    """(times, t): of the polynomial through these times, or of a derivative of it."""
    span = np.ptp(times) or 1.0
    series = np.linalg.inv(np.vander((times - times[0]) / span, increasing=True))
    return (
        np.polynomial.polynomial.polyval(
            (t - times[0]) / span, np.polynomial.polynomial.polyder(series, order)
        )
        / span**order
    )


@dataclass(eq=False)
class Elements:
    """In time, a step's polynomial goes through its own frame and through `orders` earlier ones."""

    grid: Grid
    values: Array  # (frames, rows, nodes). The rows are the unknowns, and then any reactions.
    count: int  # of the unknowns
    times: Array = field(default_factory=lambda: np.zeros(1))
    orders: Array = field(default_factory=lambda: np.zeros(1, int))
    constants: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def n_parameters(self) -> int:
        return self.count * self.values.shape[2]

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def nodal(self, elements: Array, t: Array | float, order: int = 0) -> Array:
        """(rows, elements, nodes of one), at one time, or at one for each element."""
        cells = self.grid.cells[elements]
        if len(self.times) == 1:
            return self.values[0][:, cells] * (not order)
        t = np.broadcast_to(np.clip(t, self.times[0], self.times[-1]), len(elements))
        steps, found = np.searchsorted(self.times, t).clip(1), np.zeros((self.values.shape[1], *cells.shape))
        for step in np.unique(steps):
            frames, own = np.arange(step - self.orders[step], step + 1), np.flatnonzero(steps == step)
            for frame, weight in zip(frames, time_weights(self.times[frames], t[own], order), strict=True):
                found[:, own] += weight[:, None] * self.values[frame][:, cells[own]]
        return found

    def read(self, problem: Problem, spots: Spots, t: Array | float, slots: Slots) -> Array:
        """(slots, elements, points)"""
        found = np.empty((len(slots), len(spots.elements), spots.local.shape[2]))
        for order in {sum(axis == problem.time for axis in axes) for _, axes in slots}:
            nodal, derived = self.nodal(spots.elements, t, order)[: self.count], dict[Any, Array]()
            for k, (u, axes) in enumerate(slots):
                by = tuple(problem.space.index(axis) for axis in axes if axis != problem.time)
                if len(axes) - len(by) != order:
                    continue
                if len(by) > 2:
                    raise InputError("finite elements have no derivatives in space beyond the second.")
                if (key := by if len(by) == 2 else len(by)) not in derived:
                    derived[key] = (spots.combined, spots.gradients, spots.second)[len(by)](
                        nodal, *by * (len(by) == 2)
                    )
                found[k] = derived[key][u, by[0]] if len(by) == 1 else derived[key][u]
        return found

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        found = np.empty((len(slots), x.shape[1]))
        for start in range(0, x.shape[1], BLOCK):
            own = x[:, start : start + BLOCK]
            t = 0.0 if problem.time is None else own[problem.time]
            found[:, start : start + BLOCK] = self.read(
                problem, self.grid.locate(own[problem.space]), t, slots
            )[..., 0]
        return found


@dataclass(eq=False)
class ElementModes(Elements):
    """As a solution, it is its first mode."""

    modes: Array = field(default_factory=lambda: np.zeros(0))  # (count, unknowns, nodes)
    eigenvalues: Array = field(default_factory=lambda: np.zeros(0))

    def mode(self, k: int) -> ElementModes:
        return replace(self, values=self.modes[k : k + 1], constants=self.eigenvalues[k : k + 1])


@dataclass(eq=False)
class Levels:
    """One value for each unknown in each element, such as an estimate of its error."""

    grid: Grid
    values: Array  # (unknowns, elements)

    @property
    def n_parameters(self) -> int:
        return self.values.size

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        return self.values[[u for u, _ in slots]][:, self.grid.locate(x[problem.space]).elements]


@dataclass
class Nothing:
    """What a run has before its first solve."""

    n_parameters = 0

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        return np.full((len(slots), x.shape[1]), np.nan)
