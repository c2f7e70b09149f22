"""The numbers that a problem asks for, read from solutions of three degrees on one mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.convergence import observed, still_to_come
from bumpcli.fem.corners import is_sharp
from bumpcli.fem.extremes import Search
from bumpcli.fem.fluxes import Fluxes
from bumpcli.fem.grid import Spots
from bumpcli.fem.solution import Elements
from bumpcli.fem.survey import placed
from bumpcli.fem.system import Writer
from bumpcli.geometry.places import Inside, Wall
from bumpcli.plans.bars import SAFETY, Bar, chained, read_in_time
from bumpcli.problems.expressions.symbols import Below, Switch
from bumpcli.problems.problem import Quantity
from bumpcli.system.budget import on_time

ROUNDING = 1e-10  # of a quantity's terms
STEADY = 1e-5  # a value that changes by a smaller share with the degree is finite, even on a sharp edge
CHANCE = 2.0  # times the spread of three values: the most that they may all be off by
PLACE_DIGITS = 7  # of the region's size


class Reading(NamedTuple):
    values: Array  # from each solution, the finest last
    guard: float  # what the last difference might have been, were it not small by chance
    shares: Array  # each element's part in the error
    scale: float  # what its terms amount to
    place: dict[str, float] | None = None
    settles: bool = True


@dataclass
class Reader:
    writer: Writer
    ladder: list[Elements]
    contraction: float  # of the last difference between solutions against the one before, in the energy norm
    amplification: float  # from the last difference to the error
    sizes: Array  # of the unknowns
    energies: Array  # each element's share of the last difference
    defect: float  # of the geometry, as a relative error
    errors: Array  # of the unknowns, in their own units
    stepping: float  # the relative error of a step in time, which two marches may share

    def __post_init__(self) -> None:
        self.problem, self.survey, self.grid = self.writer.problem, self.writer.survey, self.ladder[-1].grid
        self.gradients = [s for own in self.writer.balance.operands for s in own[1:]]

    def _at(self, expression: Expr, solution: Elements, spots: Spots, t: float, more: Any = None) -> Array:
        values = reading.values_at(self.survey, solution, spots, t, [expression])
        values.update(more or {})
        return np.broadcast_to(values[expression], spots.x.shape[1:])

    def _typical(self, expression: Expr, spots: Spots, t: float, more: Any = None) -> float:
        """Its size, were each unknown to vary by its own size across the domain."""
        problem, some = self.problem, spots.first()
        return sum(
            np.nan_to_num(
                np.abs(
                    self._at(expression.diff(problem.symbols.jet(slot)), self.ladder[-1], some, t, more)
                ).mean()
            )
            * self.sizes[slot[0]]
            / problem.domain.size[list(slot[1])].prod()
            for slot in problem.symbols.slots_in(expression)
        )

    def _integral(self, integrand: Expr, place: Inside, mean: bool) -> Reading:
        """Each degree has a rule of its own, so the differences show the quadrature's error too."""
        parts, stepped = [], bool(integrand.atoms(Switch) - set(self.survey.inside))
        for solution in self.ladder:
            count = solution.grid.degree + (
                4 if stepped else solution.grid.dim < 3 or isinstance(place, Wall)
            )
            spots, weight = reading.rule(self.survey, solution.grid, place, count)
            by_fluxes = isinstance(place, Wall) and integrand.has(*self.gradients)
            fluxes = Fluxes(self.writer, solution, count) if by_fluxes else None
            each, magnitude, measure = np.zeros(len(spots.elements)), 0.0, 0.0
            for t, span in reading.instants(self.problem, solution, place):
                on_time()
                values = self._at(integrand, solution, spots, t)
                values = values + fluxes.correction(integrand, place, t) if fluxes else values
                each += span * (values * weight).sum(axis=1)
                magnitude = magnitude + span * np.vdot(np.abs(values), weight)
                measure = measure + span * weight.sum()
            divisor = measure if mean else 1
            parts.append(each / divisor)
        gaps = np.abs(parts[-1] - parts[-2])
        shares = np.bincount(spots.elements, gaps, len(self.energies))
        scale = max(magnitude, measure * self._typical(integrand, spots, t)) / divisor
        totals, guard = np.sum(parts, axis=1), float(np.linalg.norm(gaps)) * stepped
        if stepped:
            guard = max(guard, self._shifted(integrand, place, spots, weight) / divisor)
        if by_fluxes:  # the elements' changes cancel by a balance of forces, or else by chance
            guard = max(guard, min(float(np.linalg.norm(gaps)), CHANCE * np.ptp(totals)))
        if not integrand.is_polynomial(*self.problem.symbols.coordinates):  # it may have a pole
            before, last = np.diff(totals)
            guard = max(guard, still_to_come(before, last, count))
        return Reading(totals, guard, shares, scale)

    def _shifted(self, integrand: Expr, place: Inside, spots: Spots, weight: Array) -> float:
        """What a threshold may gain or lose if the unknowns are off, though no solution may have met it;
        and by lying anywhere between two points of the rule."""
        symbols, finest = self.problem.symbols, self.ladder[-1]
        changes, between = np.zeros(2), 0.0
        fields = {symbols.jet(slot): slot[0] for slot in symbols.slots_in(integrand) if not slot[1]}
        for t, span in reading.instants(self.problem, finest, place):
            ours = self._at(integrand, finest, spots, t)
            values = {s: self._at(s, finest, spots, t) for s in fields}
            for k, side in enumerate((-SAFETY, SAFETY)):
                moved = {s: values[s] + side * self.errors[u] for s, u in fields.items()}
                changes[k] += span * np.sum(weight * (self._at(integrand, finest, spots, t, moved) - ours))
            tests = [np.ptp(self._at(own, finest, spots, t), axis=1) for own in integrand.atoms(Below)]
            steps = np.any(tests, axis=0) * np.ptp(ours, axis=1) * weight.max(axis=1)
            between += span * float(np.linalg.norm(steps)) / 2
        return float(np.abs(changes).max()) + between

    def _point(self, expression: Expr, element: int, local: Array, t: float, more: Any = None) -> Reading:
        """The guard is the root mean square of the last difference over the point's element."""
        elements, around = np.array([element]), simplices.gauss(self.grid.dim, 3)[0]
        points = np.c_[local, around][:, None]
        rows = [
            self._at(expression, own, Spots(own.grid, elements, points), t, more)[0] for own in self.ladder
        ]
        guard = float(np.sqrt(np.nanmean((rows[-1] - rows[-2])[1:] ** 2)))
        shares = np.zeros(len(self.energies))
        pressure = any(u in self.problem.multipliers for u, _ in self.problem.symbols.slots_in(expression))
        shares[element] = guard = SAFETY * guard * (SAFETY if pressure else 1)  # its gauge is one point more
        return Reading(
            np.array(rows)[:, 0],
            guard,
            shares,
            self._typical(expression, Spots(self.grid, elements, points), t, more),
        )

    def _extreme(self, integrand: Expr, place: Inside, sign: int) -> Reading:
        """It does not settle if it lies, or nearly so, on a sharp edge where it rises with the degree."""
        searches = [Search(self.survey, own, sign * integrand, place) for own in self.ladder]
        peaks = [own.highest() for own in searches]
        peak, settles = peaks[-1], True
        for rival in searches[-1].rivals() if integrand.has(*self.gradients) else ():
            if self._diverges(integrand, rival.element, rival.local, rival.t):
                peak, settles = rival, False
                break
        there = self._point(integrand, peak.element, peak.local, peak.t)
        x = Spots(self.grid, np.array([peak.element]), peak.local[:, None, None]).x[:, 0]
        x = placed(self.problem, x.round(PLACE_DIGITS - math.ceil(math.log10(self.survey.size))) + 0, peak.t)
        where = dict(zip(self.problem.coordinates, x[:, 0].tolist(), strict=True))
        guard = max(there.guard, SAFETY * abs(there.values[-1] - there.values[-2]))
        values = sign * np.array([own.value for own in peaks])
        return Reading(values, guard, there.shares, there.scale, where, settles)

    def _diverges(self, expression: Expr, element: int, local: Array, t: float, more: Any = None) -> bool:
        if not is_sharp(self.writer, self.grid, element, local):
            return False
        found = self._point(expression, element, local, t, more)
        return bool(np.ptp(found.values) > STEADY * abs(found.values[-1]) + ROUNDING * found.scale)

    def _error(self, found: Reading) -> float:
        before, last = np.diff(found.values)
        slowly = observed(before, last, self.grid.degree)
        return (
            max(self.amplification * max(abs(last), self.contraction * abs(before), found.guard), slowly)
            + (ROUNDING + self.stepping) * found.scale
            + self.defect * abs(found.values[-1])
        )

    def bars(self) -> dict[str, Bar]:
        return read_in_time(self.problem.quantities, self._bar)

    def _bar(self, quantity: Quantity, earlier: Mapping[str, Bar]) -> Bar:
        problem, place, expression = self.problem, quantity.place, quantity.expression
        parts: dict[Symbol, Bar] = {Quantity.symbol_of(name): own for name, own in earlier.items()}
        for symbol, (kind, integrand, _) in quantity.aggregates.items():
            sign = {"maximum": 1, "minimum": -1}.get(kind)
            if sign:
                read = self._extreme(integrand, place, sign)
            else:
                read = self._integral(integrand, place, kind == "mean")
            error = self._error(read) if read.settles else math.inf
            parts[symbol] = Bar(read.values[-1], error, read.scale, read.shares, read.place)
        parts = {symbol: own for symbol, own in parts.items() if expression.has(symbol)}
        numbers, t = {symbol: own.value for symbol, own in parts.items()}, reading.span_of(problem, place)[0]
        spots = Spots(self.grid, np.zeros(1, int), simplices.gauss(self.grid.dim, 1)[0][:, None])
        if set(problem.space) <= set(place.fixed):
            spots = self.grid.locate(np.array([[place.fixed[axis]] for axis in problem.space]))
        whole = self._point(expression, int(spots.elements[0]), spots.local[:, 0, 0], t, numbers)
        error = self._error(whole) if problem.symbols.slots_in(expression) else 0.0
        if expression.has(*self.gradients) and self._diverges(
            expression, spots.elements[0], spots.local[:, 0, 0], t, numbers
        ):
            error = math.inf
        places = [own.place for symbol, own in parts.items() if own.place and symbol in quantity.aggregates]
        slopes = (self._at(expression.diff(s), self.ladder[-1], spots, t, numbers).item() for s in parts)
        found = chained(
            Bar(
                float(whole.values[-1]),
                error,
                whole.scale,
                whole.shares,
                places[0] if len(places) == 1 else None,
            ),
            zip(slopes, parts.values(), strict=True),
        )
        shares = (found.shares / (found.shares.sum() or 1) + self.energies) / 2
        return found._replace(shares=np.nan_to_num(found.error * shares, nan=0, posinf=0))
